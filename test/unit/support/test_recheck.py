"""The second opinion finds each kind of fault, at the distance that a closed form gives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from brt_planner import Belief, Plan
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice
from support import scenario
from support.recheck import faults

Q, STD, RADIUS = norm.isf(0.005), 0.05, 0.1
NEEDED = RADIUS + Q * STD


def still(**changes):
    """The room without noise, so that a position's deviation stays as it starts."""
    return scenario("room_v1", **{"model__noise_std": 0, "goal__radii": 5} | changes)


def found(room, mean, inputs=((0, 0),), std=STD, query=None, **fields):
    inputs, belief = np.array(inputs, float), Belief(mean, np.diag([*np.ones(2) * std, 0, 0]) ** 2)
    gains = np.zeros((len(inputs), 2, 4))
    means = room.dynamics.means(np.array(mean, float), inputs)
    covariances = room.dynamics.covariances(belief.covariance, gains)
    plan = Plan(room.dynamics.dt, gains, inputs, means, covariances, (), **fields)
    return faults(room, belief, plan, **{"goal": means[-1, :2]} | (query or {}))


def mapped(yaw=0.0, unknown_blocked=True):
    """A solid block from 2 to 3 m on both axes, and an unknown cell at (1, 1)."""
    states = np.full((50, 50), FREE, np.uint8)
    states[20:30, 20:30], states[10, 10] = OCCUPIED, UNKNOWN
    grid = Grid(Lattice(np.array([100.0, 200.0]), 0.1, yaw), states, unknown_blocked)
    return replace(still(obstacles=[], limits={}), map=grid)


@pytest.mark.parametrize("yaw", [0.0, 1.0])
@pytest.mark.parametrize(
    ("place", "unknown_blocked", "sound"),
    [
        ([2 - NEEDED - 1e-4, 2.5], True, True),
        ([2 - NEEDED + 1e-4, 2.5], True, False),
        ([2 - (NEEDED + 1e-4) / 2**0.5] * 2, True, True),
        ([2 - (NEEDED - 1e-4) / 2**0.5] * 2, True, False),
        ([2.5, 2.5], False, False),
        ([1.05, 1.2], True, False),
        ([1.05, 1.2], False, True),
        ([NEEDED - 1e-4, 4], True, False),
        ([-7, 4], True, False),
        ([-7, 4], False, True),
    ],
)
def test_a_maps_cells_are_solid_boxes(yaw, place, unknown_blocked, sound):
    room = mapped(yaw, unknown_blocked)
    position = room.map.lattice.origin + room.map.lattice.turn @ place
    assert found(room, [*position, 0, 0]) == ([] if sound else ["map"])


def test_a_step_over_a_cell_is_found():
    assert found(mapped(), [100.55, 201.05, 10, 0], query={"goal": None}) == ["goal mean", "map"]


@pytest.mark.parametrize(("extra", "expected"), [(1e-4, []), (-1e-4, ["query obstacles"])])
def test_a_slanted_plane_is_found_for_a_flat_covariance(extra, expected):
    std, normal = np.array([0.075, 0.002]), np.array([0.6, 0.8])
    touching = Q * std**2 * normal / np.linalg.norm(std * normal)
    center = [2, 2] + touching + (0.3 + RADIUS + extra) * normal
    query = {"obstacles": [{"type": "sphere", "center": center, "radius": 0.3}]}
    assert found(still(), [2, 2, 0, 0], std=std, query=query) == expected


@pytest.mark.parametrize(("y", "expected"), [(0.08 * Q + 1e-4, []), (0.079 * Q, ["state limits"])])
def test_the_estimators_deviation_adds_to_the_estimates(y, expected):
    assert found(still(estimator={"std": 0.03}), [2, y, 0, 0]) == expected


def test_an_exact_step_bows_off_its_chord():
    room, bow = still(model__discretization="exact"), 5 * 0.1**2 / 8
    for share, expected in (1.1, []), (0.9, ["obstacles"]):
        assert found(room, [5 - NEEDED - share * bow, 2, 0.25, 0], [[-5, 0]]) == expected
    assert found(room, [2, Q * STD + 0.9 * bow, 0, -0.25], [[0, 5]]) == ["state limits"]


def test_only_state_constraints_are_waived_in_a_recovery_and_not_for_long():
    room, start, away = still(), [4.85, 2, 0, 0], [[-5, 0]] * 4
    assert found(room, start, away) == ["obstacles"]
    assert found(room, start, away, uncertified_steps=2) == ["obstacles"]
    assert found(room, start, away, uncertified_steps=3) == []
    assert found(room, start, [[-7, 0]] * 4, uncertified_steps=3) == ["input limits"]
    assert found(room, start, [[5, 0]] * 5, uncertified_steps=5) == ["recovery"]
    assert found(room, start, [[-0.5, 0]] * 21, uncertified_steps=21) == ["uncertified steps"]


@pytest.mark.parametrize("mean", [[2, 3 * STD, 0, 0], [5 - RADIUS - 3 * STD, 2, 0, 0]])
def test_the_risk_bound_must_be_true_and_within_the_budget(mean):
    room = still(risk__plan=0.01)
    assert found(room, mean, risk_bound=2 * norm.sf(3)) == []
    assert found(room, mean, risk_bound=0.9 * norm.sf(3)) == ["risk bound"]
    assert found(room, mean, risk_bound=0.02) == ["risk budget"]
