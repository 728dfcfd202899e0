"""The fit, on flights whose noise is known. test_identify_command.py goes through real bags."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov
from scipy.spatial.transform import Rotation

from brt_planner import Belief, InputError, Tracker, parse_scenario
from brt_planner.identification import identify
from brt_planner.identification.air import Air
from brt_planner.identification.headroom import with_headroom
from brt_planner.identification.response import fit_response
from brt_planner.identification.samples import usable_samples
from brt_planner.io.bag import FlightLog
from brt_planner.io.odometry import Odometry
from brt_planner.model.dynamics import BLOCKS
from support import scenario
from support.conditions import routing_planner
from support.known_flights import NOISE, hall, known_flight, leaning
from support.slow_vehicle import SlowVehicle, filter_errors, swept, swept_by_the_bridge, track


def log(flight):
    count = len(flight.stamps)
    odometry = Odometry(
        stamps=flight.stamps,
        receipts=flight.receipts,
        frames=frozenset(flight.frames[:1]),
        positions=flight.positions,
        orientations=flight.orientations,
        twists=flight.twists,
        covariances=np.tile(np.multiply.outer(flight.variances, np.eye(3)), (count, 1, 1, 1)),
        child_is_world=np.zeros(count, bool),
        marked_down=np.zeros(count, bool),
    )
    return FlightLog(odometry, flight.input_times, flight.inputs)


def estimates(flight, rows):
    names = "stamps", "receipts", "positions", "twists", "orientations"
    return replace(flight, **{name: getattr(flight, name)[rows] for name in names})


def fitted(flight, order=2, exact=True, **options):
    return identify(parse_scenario(hall(order, exact)), log(flight), **options)


def assert_near_truth(found):
    ratios = found.noise / NOISE.ravel()[: len(found.noise)]
    assert ((ratios >= 0.9) & (ratios <= 1.4)).all(), ratios


@pytest.fixture(scope="module")
def flight():
    return known_flight(NOISE[:2], True, seconds=200, per_step=2)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("jitter", [(0.0, 0.0), (0.02, 0.03)])
def test_ten_minutes_give_each_states_noise_apart_from_the_jitter(order, exact, jitter):
    found = fitted(known_flight(NOISE[:order], exact, jitter=jitter, delay=0.1), order, exact)
    assert_near_truth(found)
    assert found.jitter == pytest.approx(np.repeat(jitter, 3), rel=0.1)
    assert found.holdout.holds
    assert found.holdout.one_step == pytest.approx(1, abs=0.1)
    assert found.delays == pytest.approx(0.1)


@pytest.mark.parametrize("every", [2, 3, 10], ids=["25 Hz", "16.7 Hz", "5 Hz"])
def test_rates_need_not_match_the_step_nor_come_in_order(every):
    rng, flight = np.random.default_rng(0), known_flight(NOISE, True, per_step=5)
    rows = np.arange(1, len(flight.stamps), every)
    flight = estimates(flight, rows[np.argsort(rows + rng.uniform(0, 15, len(rows)))])
    late = flight.input_times + rng.uniform(0, 0.005, len(flight.inputs))
    assert_near_truth(fitted(replace(flight, input_times=late), 3))


def test_errors_that_persist_get_the_white_noise_that_moves_a_feedback_loop_as_far():
    kept, noise = 0.9, NOISE[:2] * [[0.1], [1]]
    found = fitted(known_flight(noise, True, persistence=kept))
    loop = np.array([[1, 0.1], [0, 1]]) - np.outer([0.005, 0.1], [4.0, 4.0])
    both = np.block([[loop, np.eye(2)], [np.zeros((2, 2)), kept * np.eye(2)]])
    for true, white in zip(noise.T, found.noise.reshape(2, 3).T, strict=True):
        real = solve_discrete_lyapunov(both, np.diag([0, 0, *(1 - kept**2) * true**2]))[0, 0]
        assert solve_discrete_lyapunov(loop, np.diag(true**2))[0, 0] < 0.2 * real
        assert 0.9 < np.sqrt(solve_discrete_lyapunov(loop, np.diag(white**2))[0, 0] / real) < 1.5


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("lag", [0.0, 0.15])
def test_the_lag_is_found_under_feedback_and_stays_in_the_noise(order, lag):
    found = fitted(known_flight(NOISE[:order], True, lag=lag, sway=2.0), order)
    assert [axis.seconds for axis in found.lags] == pytest.approx([lag] * 3, abs=0.04)
    assert (found.noise[-3:] > 1.25 * NOISE[order - 1]).tolist() == [lag > 0] * 3


def test_noise_that_enters_with_the_input_is_not_taken_for_independent():
    flight = known_flight(0 * NOISE[:2], True)
    pushes = np.random.default_rng(0).normal(size=flight.inputs.shape)
    found = fitted(replace(flight, inputs=flight.inputs + pushes))
    ratios = found.noise / np.repeat([0.1**2 / 2, 0.1], 3)
    assert ((ratios > 1.25) & (ratios < 1.45)).all(), ratios


def test_a_hover_with_much_noise_is_not_taken_for_a_wrong_twist():
    noise = NOISE[:2] * [[20], [1]]
    found = fitted(known_flight(noise, True, seconds=200, sway=0))
    assert found.noise / noise.ravel() == pytest.approx(1.15, abs=0.25)


def test_a_real_filters_slow_error_of_velocity_is_not_taken_for_a_wrong_twist():
    flight = swept(drag=0.9)
    wander = 0.45 * np.sin(2 * np.pi * np.outer(flight.stamps, [0.04, 0.05, 0.03]))
    commands = replace(log(replace(flight, twists=flight.twists + wander)), commands=True)
    best = identify(parse_scenario(hall(3, True)), commands).response.best
    assert best.lag + best.delay == pytest.approx([0.22, 0.22, 0.06], rel=0.25)


def test_a_log_without_noise_or_motion_gives_next_to_none():
    for sway in 0.0, 1.0:
        found = fitted(known_flight(0 * NOISE, True, seconds=60, sway=sway), 3)
        assert found.noise.max() < 1e-4


def test_an_end_that_is_noisier_fails_the_check_and_raises_the_noise():
    calm, rough = (known_flight(size * NOISE[:2], True, seconds=200) for size in (1, 3))
    names, end = ("positions", "twists", "inputs"), (calm.stamps > 150)[:, None]
    mixed = replace(calm, **{n: np.where(end, getattr(rough, n), getattr(calm, n)) for n in names})
    found = fitted(mixed)
    assert not found.holdout.holds
    assert found.holdout.one_step == pytest.approx(3, rel=0.2)
    assert (found.noise > 2.6 * NOISE[:2].ravel()).all()


def test_the_ground_utm_a_reset_and_lost_messages_do_not_count_as_noise(flight):
    rng, flying = np.random.default_rng(0), flight.input_times > 20
    positions = flight.positions + np.array([5e5, 4e6, 0]) + 2.0 * (flight.stamps > 90)[:, None]
    positions[flight.stamps < 20], positions[1001] = [5e5, 4e6, 0], np.nan
    flying &= rng.random(len(flying)) > 0.005
    inputs = {"input_times": flight.input_times[flying], "inputs": flight.inputs[flying]}
    changed = replace(flight, positions=positions, **inputs)
    found = fitted(estimates(changed, rng.random(len(positions)) > 0.005))
    assert_near_truth(found)
    assert [word for word in ("not finite", "resets") if word not in " ".join(found.notes)] == []


def test_stamps_from_another_clock_leave_the_delay_unknown(flight):
    found = fitted(replace(flight, stamps=flight.stamps - 1e6))
    assert_near_truth(found)
    assert found.delays is None
    assert "use-sim-time" in found.notes[0]


def test_a_gap_is_refused_unless_it_may_be_skipped(flight):
    broken = estimates(flight, np.abs(flight.stamps - 100) > 2.5)
    with pytest.raises(InputError, match=r"gaps.*odometry, for 5.1 s from 97.5 s"):
        fitted(broken)
    assert_near_truth(fitted(broken, skip_gaps=True))


def test_a_linear_model_on_two_axes(flight):
    values = hall(2, True)
    A, B = np.kron([[1, 0.1], [0, 1]], np.eye(2)), np.kron([[0.005], [0.1]], np.eye(2))
    model = {"type": "linear", "axes": 2, "dt": 0.1, "A": A, "B": B, "noise_std": 1}
    sets = {"goal": {"center": 0, "radii": 1, "std": 1}, "start": {"position": 1, "std": 1}}
    planar = parse_scenario({"model": model, "horizon": 20, "risk": values["risk"], **sets})
    found = identify(planar, log(replace(flight, inputs=flight.inputs[:, :2])))
    assert found.noise / NOISE[:2, :2].ravel() == pytest.approx(1.15, abs=0.25)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: replace(f, frames=("odom", "base_link")), "frame is 'odom'.*'map'"),
        (lambda f: estimates(f, f.stamps < 20), "too short: it has 19.8 s"),
        (lambda f: estimates(f, slice(1)), "too short"),
        (lambda f: estimates(f, slice(None, None, 40)), "gaps throughout"),
        (lambda f: replace(f, input_times=f.input_times + 500), "never recorded at the same time"),
        (lambda f: replace(f, input_times=f.input_times + 9 * (f.input_times > 50)), "gaps.*input"),
        (lambda f: replace(f, twists=0 * f.twists), "twist is always zero"),
        (lambda f: replace(f, twists=-f.twists), "twist disagrees"),
        (lambda f: replace(f, orientations=0 * f.orientations), "zero orientation"),
        (lambda f: replace(f, inputs=np.nan * f.inputs), "input messages are not finite"),
        (lambda f: replace(f, receipts=1.1 * f.receipts), "drift"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(flight, change, words):
    with pytest.raises(InputError, match=words):
        fitted(change(flight))


def test_the_drag_and_the_winds_push_are_read_from_the_lean():
    air = fitted(leaning(0.4, np.array([1.5, -2.0])), 3).air
    assert (air.drag, air.push) == pytest.approx((0.4, 0.4 * 2.5), rel=0.1)
    assert fitted(leaning(0.0, 0.0), 3).air == Air(0.0, 0.0)


def test_an_orientation_that_is_not_the_rotors_tells_no_drag(flight):
    assert fitted(flight).air is None
    level = replace(flight, orientations=np.tile([0.0, 0, 0, 1], (len(flight.stamps), 1)))
    level = replace(level, twists=Rotation.from_quat(flight.orientations).apply(flight.twists))
    assert fitted(level).air is None


def test_headroom_is_left_only_where_the_tracker_clips_and_is_never_loosened():
    values, air = hall(3, True), Air(0.5, 1.0)
    own = {"a": {"position": [1, 1, 0]}, "b": 45}
    values["limits"]["state_halfspaces"] = [own]
    values["limits"]["state_halfspaces"] = with_headroom(parse_scenario(values), air)
    problem = parse_scenario(values)
    limits = problem.state_limits
    for speed, acceleration, allowed in (3, 2.4, True), (3, 2.6, False), (-3, 4.9, True):
        for axis, sign in (0, 1), (0, -1), (1, 1), (1, -1):
            state = problem.goal.means.center.copy()
            state[[3 + axis, 6 + axis]] = sign * speed, sign * acceleration
            assert (limits.normals @ state <= limits.offsets).all() == allowed
    again = with_headroom(problem, Air(0.3, 9.0))
    assert (again[0]["b"], [face["b"] for face in again[1:]]) == (45, [3.0] * 4)
    assert again[1]["a"]["velocity"] == [0.5, 0, 0]
    del values["limits"]["acceleration"]
    for other in values, hall(2, True):
        assert with_headroom(parse_scenario(other), air) is None
    assert with_headroom(problem, Air(0.0, 0.0)) is None


def test_the_bridges_sweep_shows_the_drag_through_an_estimate_that_wanders():
    room = scenario("starter")
    flights = [log(swept_by_the_bridge(1.0, seed)) for seed in range(4)]
    drags = [fit_response(usable_samples(room, each, "auto"))[0].best.drag for each in flights]
    # The level axes damp their own acceleration by a fifth, which hides as much of the drag.
    errors = np.array(drags) / [1 / 1.2, 1 / 1.2, 1] - 1
    assert np.sqrt(np.mean(errors**2)) < 0.2


def test_a_hover_on_a_drifting_filter_is_no_wider_than_its_sweeps_noise_says():
    field = scenario("px4_sih")
    sweeps = [replace(log(swept_by_the_bridge(1.0, seed)), commands=True) for seed in range(4)]
    noise = np.sqrt(np.mean([identify(field, each).noise ** 2 for each in sweeps], axis=0))
    blocks = dict(zip(BLOCKS, noise.reshape(3, 3).tolist(), strict=True))
    field = scenario("px4_sih", model__noise_std=blocks)
    goal, vehicle = field.goal.means.center, SlowVehicle([0, 0, 4], 1.0)
    plan = routing_planner(field).stop(Belief(goal, field.start.covariance))
    errors, seen = filter_errors(4), [vehicle.state]

    def step(command):
        vehicle.step(command)
        seen.append(vehicle.state + next(errors))

    track(Tracker(field), plan, step, lambda: seen[-1], 200, age=0.02, noise=(0, 0, 1.0))
    closed = field.dynamics.A + field.dynamics.B @ field.loop.gain
    certified = np.sqrt(solve_discrete_lyapunov(closed, field.dynamics.noise).diagonal()[:3])
    ratios = np.sqrt(np.mean((seen - goal)[:, :3] ** 2, axis=0)) / (certified + field.loop.blur)
    assert 0.6 < ratios.min() <= ratios.max() < 1, ratios
