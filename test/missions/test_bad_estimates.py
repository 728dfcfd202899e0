"""Estimates that are late or wrong, on a point mass that shares no code with the tracker."""

from functools import partial

import numpy as np
import pytest

from brt_planner import Outcome, Planner, TrackingError
from support import at_rest
from support.plant import TICK, Conditions, fly, from_time, frozen, restamped, scaled, shifted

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
    "frozen position": (in_flight(frozen(1)), WRONG, "frozen"),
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
    record = fly(planner, FAR, conditions, hover=7)
    assert record.outcome == outcome
    assert words in record.message
    assert ("after a jump" in record.message) == (fault == "reset")
    assert record.last_speed < 0.1
    assert_within_limits(record)


@pytest.fixture(scope="module")
def short(planner):
    """A plan of a few seconds, for what happens in the hover after it."""
    near = np.array([4.0, 2.5, 2])
    plan = planner.plan(at_rest(planner.tree.scenario, near))
    return partial(fly, planner, near, plan=plan), plan.duration + 2


def test_a_hover_stays_where_it_is_when_the_estimator_resets(short):
    flown, settled = short
    record = flown(Conditions(delay=0.2, spoil=from_time(settled, shifted(0, 2.0))), hover=5)
    assert np.linalg.norm(record.motion[-1, 0] - [2.5, 2.5, 1.5]) < 0.1


def test_a_hover_whose_estimate_freezes_on_a_noisy_acceleration_does_not_run_away(short):
    flown, settled = short
    record = flown(Conditions(noise=(0, 0, 0.1), spoil=from_time(settled, frozen())), hover=14)
    assert "frozen" in record.tracker.status.fault.message
    assert record.last_speed < 0.3
    assert np.abs(record.motion[-1, 2]).max() < 1e-3


@pytest.mark.parametrize("kind", ["noise", "divergence"])
def test_an_estimate_that_makes_no_sense_is_given_up_for_the_commands(planner, kind):
    rng = np.random.default_rng(0)
    error = {
        "noise": lambda time: 10 * rng.normal(size=(3, 3)),
        "divergence": lambda time: 8 * np.array([[time**2 / 2], [time], [1]]),
    }[kind]
    spoiled = in_flight(lambda time, motion: (time, motion + error(time - 3)))
    record = fly(planner, FAR, spoiled, hover=6)
    status = record.tracker.status
    assert (status.steering_by, status.fault.outcome) == ("the commands alone", WRONG)
    assert record.last_speed < 1
    assert np.abs(record.motion[-1, 2]).max() < 1e-3
    assert_within_limits(record)


def test_no_plan_is_accepted_until_the_estimate_agrees_with_itself_again(planner):
    record = fly(planner, FAR, Conditions(spoil=scaled(0, 0)), hover=0.5)
    tracker, now = record.tracker, len(record.motion) * TICK
    plan = planner.plan(at_rest(planner.tree.scenario, FAR))
    with pytest.raises(TrackingError, match="twist is zero") as refusal:
        tracker.follow(plan, now, now)
    assert refusal.value.code == WRONG
    for _ in range(40):
        now += 0.1
        tracker.observe(now, plan.mean[0] + 1e-6 * now)
        tracker.command(now)
    assert tracker.follow(plan, now, now).outcome is None
    assert (tracker.status.steering_by, tracker.status.fault) == ("the estimate", None)
