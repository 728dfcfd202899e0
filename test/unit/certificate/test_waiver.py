"""Waived steps: what they may break and what not, for a limit, a shape and a map alike."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from brt_planner import Belief, CertificateError, Plan, certify_plan, simulate
from brt_planner.certificate import Violation, least_waiver, step_risks
from brt_planner.world.grid import OCCUPIED, Grid, Lattice
from support import scenario

SIGMA, RADIUS, Q = 0.05, 0.1, norm.isf(0.005)
"""So a margin is 0.129 m."""
KINDS = ["limit", "box", "map"]


def room(kind, *boxes, **changes):
    """Without noise. The boxes are (low, high); a limit stands for a floor alone, up to y = 1."""
    free = {"limits": {"input": 8}, "obstacles": None, "model__noise_std": 0, "goal__radii": 100}
    if kind == "limit":
        free["limits"]["position"] = {"min": [-9, 1 + RADIUS], "max": 9}
        boxes = boxes[1:]
    if kind != "map":
        free["obstacles"] = [{"type": "box", "min": low, "max": high} for low, high in boxes]
        return scenario("room_v1", **free | changes)
    states = np.zeros((80, 60), np.uint8)
    for low, high in boxes:
        (x, y), (right, top) = np.round(np.array([low, high]) / 0.05).astype(int)
        states[x:right, y:top] = OCCUPIED
    grid = Grid(Lattice(np.zeros(2), 0.05), states, False)
    return replace(scenario("room_v1", **free | changes), map=grid)


FLOOR = [0, 0], [4, 1]


def flight(world, position, velocity, *pushes, steps=25):
    """Each push is so many steps of an acceleration. It coasts after them."""
    inputs = np.zeros((steps, 2))
    pushed = [push for count, push in pushes for _ in range(count)]
    inputs[: len(pushed)] = np.reshape(pushed, (-1, 2))
    means = world.dynamics.means(np.array([*position, *velocity], float), inputs)
    covariances = np.tile(np.diag([SIGMA**2] * 2 + [0, 0]), (steps + 1, 1, 1))
    return Plan(0.1, np.zeros((steps, 2, 4)), inputs, means, covariances, ())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("height", "steps"), [(1.3, 0), (1.2, 1), (1.1, 3), (1.02, 5), (0.97, 6)])
def test_a_take_off_waives_the_steps_within_the_margin_and_no_more(kind, height, steps):
    world = room(kind, FLOOR)
    plan = flight(world, [1, height], [0.3, 0.5])
    assert least_waiver(world, plan).uncertified_steps == steps
    assert least_waiver(world, plan.after(steps)).uncertified_steps == 0
    assert least_waiver(world, replace(plan, uncertified_steps=20)).uncertified_steps == steps


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("height", "velocity", "pushes"),
    [
        pytest.param(1.08, -0.3, [(2, [0, 5])], id="deeper"),
        pytest.param(1.15, -0.6, [(3, [0, 4])], id="into touch"),
        pytest.param(1.05, 0.5, [(2, [0, -5]), (2, [0, 0]), (2, [0, 5])], id="out and in again"),
        pytest.param(1.21, 0, [(1, [0, -4]), (1, [0, 0]), (2, [0, 5])], id="closer for no reason"),
        pytest.param(1.4, 0, [(2, [0, -4]), (1, [0, 0]), (3, [0, 5])], id="from a safe start"),
    ],
)
def test_no_waiver_covers_going_where_the_start_did_not_have_to(kind, height, velocity, pushes):
    world = room(kind, FLOOR)
    plan = flight(world, [1, height], [0, velocity], *pushes)
    step_risks(world, plan, 20)
    with pytest.raises(Violation):
        least_waiver(world, plan)
    waived = replace(plan, uncertified_steps=20)
    with pytest.raises(Violation):
        certify_plan(world, Belief(plan.mean[0], plan.covariance[0]), waived)
    with pytest.raises(Violation):
        simulate(world, waived, runs=10)


@pytest.mark.parametrize("kind", KINDS)
def test_a_margin_that_braking_cannot_keep_is_waived(kind):
    world = room(kind, FLOOR)
    plan = least_waiver(world, flight(world, [1, 1.35], [0, -1], (4, [0, 4])))
    assert (plan.mean[:, 1].min(), plan.uncertified_steps) == (pytest.approx(1.17), 5)
    rows = simulate(world, plan, runs=4000).violations
    assert max(row.waived for row in rows) == pytest.approx(norm.sf(0.07 / SIGMA), abs=0.02)
    assert max(row.observed for row in rows) < 0.005


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("gap", [-0.02, 0.05])
def test_standing_on_the_floor_excuses_nothing_at_another_obstacle(kind, gap):
    world = room(kind, FLOOR, ([1.1 + gap, 1.5], [1.5, 1.6]))
    plan = replace(flight(world, [1, 1.02], [0, 0], (2, [0, 4])), uncertified_steps=20)
    step_risks(room(kind, FLOOR), plan)
    with pytest.raises(Violation) as raised:
        step_risks(world, plan)
    assert 4 <= raised.value.step <= 7


@pytest.mark.parametrize("kind", ["box", "map"])
@pytest.mark.parametrize("first", [0, 2])
def test_waived_steps_do_not_jump_a_thin_wall(kind, first):
    world = room(kind, ([2, 0], [2.05, 3]), robot_radius=0)
    with pytest.raises(Violation, match="violated at step 2"):
        least_waiver(world, flight(world, [1.3, 1.5], [3, 0]))
    with pytest.raises(Violation, match="violated at step 2"):
        step_risks(world, replace(flight(world, [1.3, 1.5], [3, 0]), uncertified_steps=5), first)


@pytest.mark.parametrize(
    "zone",
    [
        {"type": "box", "min": [0, 0], "max": [4, 2]},
        {"type": "sphere", "center": [2, 1], "radius": 1},
    ],
)
def test_a_zone_is_left_from_deep_inside_but_not_through_its_middle(zone):
    world = room("box", obstacles=[zone])
    assert least_waiver(world, flight(world, [2, 1.4], [0, 1])).uncertified_steps == 9
    with pytest.raises(Violation):
        least_waiver(world, flight(world, [2, 1.4], [0, -1.5]))


def test_only_the_speed_limit_that_the_start_breaks_is_waived():
    world = room("box", limits={"velocity": 1, "input": 8})
    plan = least_waiver(world, flight(world, [0, 0], [1.25, 0], (3, [-1, 0])))
    assert plan.uncertified_steps == 3
    for pushes in [(1, [1, 0]), (4, [-1, 0])], [(2, [-2, 6]), (1, [0, -6])]:
        with pytest.raises(Violation, match=r"limits\.velocity"):
            least_waiver(world, flight(world, [0, 0], [1.25, 0], *pushes))


def test_a_budget_is_kept_by_a_longer_waiver():
    tight = room("box", FLOOR, risk__plan=1e-4)
    plan = least_waiver(tight, flight(tight, [1, 1.1], [0, 0.5]))
    assert plan.uncertified_steps == 4
    assert norm.sf(4.0) < plan.risk_bound <= 1e-4


@pytest.mark.parametrize("kind", ["box", "map"])
@pytest.mark.parametrize("seed", range(6))
def test_a_separating_plane_is_found_wherever_there_is_one(kind, seed):
    """A long, slanted spread beside a corner, where the nearest point's plane is not the best."""
    rng, world = np.random.default_rng(seed), room(kind, ([1, 1], [1.05, 1.05]))
    root = rng.normal(size=(2, 2)) * [0.2, 0.01]
    plan = flight(world, [1.3, 1.4], rng.normal(size=2), steps=1)

    def deviations(angle):
        normal = np.array([np.cos(angle), np.sin(angle)])
        heights = (plan.mean[:, :2] - 1.025) @ normal - 0.025 * np.abs(normal).sum() - RADIUS
        return heights.min() / np.linalg.norm(normal @ root)

    near = max(np.linspace(-np.pi, np.pi, 2000), key=deviations)
    best = minimize_scalar(
        lambda a: -deviations(a), bounds=near + np.array([-0.01, 0.01]), method="bounded"
    )
    widest = np.pad(root @ root.T * (best.fun / Q) ** 2, (0, 2)) * np.ones((2, 1, 1))
    step_risks(world, replace(plan, covariance=0.999 * widest))
    with pytest.raises(CertificateError):
        step_risks(world, replace(plan, covariance=1.01 * widest))
