"""Estimates that are late or wrong, on a point mass that shares no code with the tracker."""

import numpy as np
import pytest

from benchmarks.plant import Conditions, fly, from_time, frozen, restamped, scaled, shifted
from brt_planner import Outcome, Planner

FAR = np.array([27.0, 3, 2])
STALE, WRONG, LEFT = Outcome.STALE_ESTIMATE, Outcome.INCONSISTENT_ESTIMATE, Outcome.LEFT_TUBE


@pytest.fixture(scope="module")
def planner(warehouse_tree):
    return Planner(warehouse_tree, deadline=30)


def in_flight(spoil):
    return Conditions(spoil=from_time(3.0, spoil))


def assert_within_limits(record):
    assert (np.abs(record.motion[:, 1]) <= [4, 4, 2]).all()
    for name, limit in ("input", 20), ("velocity", [4, 4, 2]), ("acceleration", [5, 5, 4]):
        assert (np.abs([getattr(command, name) for command in record.commands]) <= limit).all()


FAULTS = {
    "1 s late": (Conditions(delay=1.0), STALE, "s old"),
    "zero twist": (Conditions(spoil=scaled(0, 0)), WRONG, "twist is zero"),
    "reversed twist": (Conditions(spoil=scaled(-1)), WRONG, "sign and frame"),
    "reversed, late": (Conditions(10, 0.2, spoil=scaled(-1, -1)), WRONG, "sign and frame"),
    "twist lost in flight": (in_flight(scaled(0, 0)), WRONG, "velocity"),
    "gravity left in": (in_flight(shifted(2, 9.8)), WRONG, "gravity"),
    "frozen": (in_flight(frozen()), WRONG, "frozen"),
    "frozen at rest": (Conditions(spoil=frozen()), LEFT, "frozen"),
    "silent": (in_flight(lambda time, motion: None), STALE, "s old"),
    "reset": (in_flight(shifted(0, 50.0)), LEFT, "jumped by 86"),
    "stamps ahead": (in_flight(restamped(100)), STALE, "in the future"),
    "stamps behind": (in_flight(restamped(-100)), STALE, "gone back"),
    "stamped on receipt": (Conditions(delay=0.3, spoil=restamped(0.3)), WRONG, "0.3 s late"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_cause_is_named_and_the_vehicle_comes_to_rest(planner, fault):
    conditions, outcome, words = FAULTS[fault]
    record = fly(planner, FAR, conditions, hover=6)
    assert record.outcome == outcome
    assert words in record.message
    assert record.last_speed < 0.1
    assert_within_limits(record)
