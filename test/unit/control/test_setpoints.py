"""What is commanded for each kind of model, and what the tracker says about it."""

import numpy as np
import pytest

from brt_planner import Plan, Tracker, parse_scenario
from brt_planner.control.commands import Command
from brt_planner.control.open_loop_brake import OpenLoopBrake
from brt_planner.estimation.acceleration import acceleration_from
from brt_planner.estimation.prediction import Flow
from brt_planner.world.kinematics import Bounds
from support import document, scenario
from support.conditions import as_linear


def line(A, B):
    """A linear model on one axis."""
    return parse_scenario(
        {
            "model": {"type": "linear", "axes": 1, "dt": 0.1, "A": A, "B": B, "noise_std": 0.001},
            "horizon": 20,
            "goal": {"center": 0, "radii": 0.5, "std": 0.1},
            "start": {"position": 5, "std": 0.05},
            "limits": {"input": 10},
            "risk": {"state": 0.01, "input": 0.01},
        }
    )


def first_command(problem, state):
    """Of the stop and the hold that follow a plan of no steps, 2 cm from that state."""
    tracker, (n, m) = Tracker(problem), problem.dynamics.B.shape
    state, nothing = np.array(state, float), np.zeros((0, m))
    tracker.observe(0.0, state + 0.02 * np.eye(n)[0])
    tracker.follow(
        Plan(0.1, np.zeros((0, m, n)), nothing, state[None], np.zeros((1, n, n)), ()), 0, 0
    )
    return tracker, tracker.command(0.0)


def test_a_damped_model_commands_its_input_less_its_drag():
    damped = line([[1, 0.095], [0, 0.9]], [[0.01], [0.2]])
    tracker, command = first_command(damped, [0.2, 0.3])
    assert command.acceleration == pytest.approx(2 * command.input - 0.3)
    assert not tracker.warnings


def test_a_model_that_tilts_commands_the_integral_of_its_input():
    tilting = line([[1, 0.1, 0.05], [0, 1, 0.98], [0, 0, 1]], [[0], [0.049], [0.1]])
    _, first = first_command(tilting, [0.2, 0, 0.01])
    assert abs(first.input[0]) > 0.01
    assert first.acceleration == pytest.approx(0.098 + 0.49 * first.input)


@pytest.mark.parametrize(
    ("A", "B"),
    [
        pytest.param([[1]], [[0.1]], id="the input is the velocity"),
        pytest.param((np.eye(4) + 0.1 * np.eye(4, k=1)).tolist(), [[0]] * 3 + [[0.1]], id="snap"),
        pytest.param([[0.9, 0.5], [0, 0.8]], [[0], [1]], id="no velocity"),
    ],
)
def test_where_no_acceleration_carries_the_input_it_says_so_and_gives_none(A, B):
    tracker, command = first_command(line(A, B), [0.2] + [0] * (len(A) - 1))
    assert command.acceleration is None
    assert abs(command.input[0]) > 0
    assert "no acceleration command" in tracker.warnings[0]
    assert tracker.kinematics.by_velocity == (len(A) == 1)
    assert len(A) > 1 or command.velocity == pytest.approx(command.input)


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (document("room_v1"), "discretization: exact"),
        (document("planar_benchmark"), "discretization: exact"),
        (as_linear(document("room_v1")), "zero-order hold"),
        (document("room_v1", model__discretization="exact"), None),
        (document("offices"), None),
    ],
)
def test_euler_steps_are_warned_of_with_their_mend(values, advice):
    warnings = Tracker(parse_scenario(values)).warnings
    assert [advice in text for text in warnings] == [True] * (advice is not None)


def test_between_steps_an_exact_model_moves_as_a_polynomial():
    flow, t = Flow(scenario("starter", model__axes=3).dynamics), 0.237
    state = flow.after(t, np.repeat([1.0, 2, 3], 3), np.full(3, 6.0))
    assert state[::3] == pytest.approx(
        [1 + 2 * t + 1.5 * t**2 + t**3, 2 + 3 * t + 3 * t**2, 3 + 6 * t], abs=1e-5
    )


def test_clipping_keeps_to_slanted_faces_and_spares_the_axes_that_fit():
    limits = scenario("offices").input_limits
    bounds = Bounds.on(limits, slice(None))
    assert bounds.clip(np.array([9.0, 1.0])) == pytest.approx([4, 1])
    for u in np.random.default_rng(0).normal(size=(200, 2)) * 1e3:
        assert (limits.normals @ bounds.clip(u) <= limits.offsets).all()


@pytest.mark.parametrize("name", ["warehouse_exact", "forest"])
def test_the_last_resort_takes_away_the_speed_of_the_last_command(name):
    resort, velocity, now = OpenLoopBrake(scenario(name)), np.array([3.0, -2, 1]), 0.0
    command = Command(np.zeros(3), np.zeros(3), velocity, np.zeros(3))
    resort.begin(command, now)
    while command is not None:
        assert (np.abs(command.acceleration) <= 6).all()
        velocity, now = velocity + 0.02 * command.acceleration, now + 0.02
        command = resort.command(now)
    assert np.abs(velocity).max() < 0.1


def test_the_acceleration_in_a_turn_comes_from_velocities_and_better_with_the_commands():
    times, rng, errors = np.arange(-0.3, 0.001, 0.02), np.random.default_rng(0), []
    velocities = 3 * np.column_stack((np.cos(times), np.sin(times)))
    commands = times, 3 * np.column_stack((-np.sin(times), np.cos(times))) + 0.7
    for _ in range(100):
        noisy = velocities + 0.04 * rng.normal(size=velocities.shape)
        bare, variance = acceleration_from(times, noisy)
        helped, _ = acceleration_from(times, noisy, commands)
        errors.append(
            [np.sum((bare - [0, 3]) ** 2), variance.sum(), np.sum((helped - [0, 3]) ** 2)]
        )
    bare, stated, helped = np.mean(errors, axis=0)
    assert helped < bare / 2
    assert bare < stated < 4 * bare
    assert acceleration_from(times[-1:], velocities[-1:]) is None
