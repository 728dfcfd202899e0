"""Estimates that are late or wrong, on a point mass that shares no code with the tracker."""

from functools import partial

import numpy as np
import pytest

from brt_planner import Outcome, Planner, Tracker, TrackingError
from support import at_rest, scenario
from support.conditions import routing_planner
from support.plant import TICK, Conditions, fly, from_time, frozen, restamped, scaled, shifted

GOAL = [2.5, 2.5, 1.5]
NOISE = 0.005, 0.02, 0.2
FAR = np.array([27.0, 3, 2])
STALE, WRONG, LEFT = Outcome.STALE_ESTIMATE, Outcome.INCONSISTENT_ESTIMATE, Outcome.LEFT_TUBE


@pytest.fixture(scope="module")
def planner(warehouse_tree):
    return Planner(warehouse_tree, deadline=30)


@pytest.fixture(scope="module")
def far(planner):
    return partial(fly, planner, FAR, plan=planner.plan(at_rest(planner.tree.scenario, FAR)))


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
def test_the_cause_is_named_and_the_vehicle_comes_to_rest(far, fault):
    conditions, outcome, words = FAULTS[fault]
    record = far(conditions, hover=7)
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
    assert np.linalg.norm(record.motion[-1, 0] - GOAL) < 0.1


def test_a_hover_whose_estimate_freezes_on_a_noisy_acceleration_does_not_run_away(short):
    flown, settled = short
    record = flown(Conditions(noise=(0, 0, 0.1), spoil=from_time(settled, frozen())), hover=14)
    assert "frozen" in record.tracker.status.fault.message
    assert record.last_speed < 0.3
    assert np.abs(record.motion[-1, 2]).max() < 1e-3


@pytest.mark.parametrize("jitter", [0.0, 0.0005])
@pytest.mark.parametrize("place", ["the last place", "the origin"])
@pytest.mark.parametrize(("onset", "rate"), [(0.4, 50), (0.7, 10), (3.0, 10), (3.0, 50)])
def test_an_estimate_that_sticks_and_shows_rest_lets_nothing_fly_on(
    far, place, jitter, onset, rate
):
    """As when a tracking system loses the vehicle, which speeds up at first and cruises at 3 s."""
    rng, held = np.random.default_rng(0), frozen()

    def stuck(time, motion):
        rest = held(time, motion * [[place == "the last place"], [0], [0]])[1]
        return time, rest + jitter * rng.normal(size=rest.shape)

    record = far(Conditions(rate, spoil=from_time(onset, stuck)), hover=12)
    assert record.outcome in (LEFT, WRONG)
    assert record.tracker.status.steering_by == "the commands alone"
    assert record.last_speed < (1.0 if jitter else 0.2)
    assert np.abs(record.motion[-1, 2]).max() < 1e-2


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize(("onset", "jitter"), [(0.02, 0), (3, 0), (3, 0.0005), (14, 0)])
def test_one_axis_that_sticks_lets_nothing_run_away(far, axis, onset, jitter):
    """As the height of a planar source, or of a rangefinder that has failed. At 14 s it hovers."""
    rng, held = np.random.default_rng(0), frozen()

    def stuck(time, motion):
        rest = held(time, motion * [[1], [0], [0]])[1] + jitter * rng.normal(size=motion.shape)
        return time, np.where(np.arange(3) == axis, rest, motion)

    record = far(Conditions(noise=(0.002, 0.01, 0.1), spoil=from_time(onset, stuck)), hover=12)
    assert record.tracker.status.steering_by == "the commands alone"
    assert record.last_speed < 0.5
    assert np.abs(record.motion[-1, 2]).max() < 1e-2


@pytest.mark.parametrize(("drag", "wind", "digits"), [(1.0, 2.0, 15), (0.3, 8.0, 3)])
def test_a_hover_that_stands_in_a_steady_wind_is_not_taken_for_frozen(short, drag, wind, digits):
    """The second estimator gives whole millimetres, so its position repeats exactly."""
    trusted = set()
    record = short[0](
        Conditions(drag=drag, wind=wind, gusts=0, spoil=lambda time, x: (time, x.round(digits))),
        hover=14,
        meddle=lambda time, tracker, motion: trusted.add(tracker.status.steering_by),
    )
    assert np.ptp(record.motion[-500:, 0], axis=0).max() < 0.01
    assert record.commands[-1].acceleration[0] == pytest.approx(-drag * wind, abs=0.05)
    assert trusted == {"the estimate"}


@pytest.mark.parametrize("kind", ["noise", "divergence"])
def test_an_estimate_that_makes_no_sense_is_given_up_for_the_commands(far, kind):
    rng = np.random.default_rng(0)
    error = {
        "noise": lambda time: 10 * rng.normal(size=(3, 3)),
        "divergence": lambda time: 8 * np.array([[time**2 / 2], [time], [1]]),
    }[kind]
    spoiled = in_flight(lambda time, motion: (time, motion + error(time - 3)))
    record = far(spoiled, hover=6)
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


@pytest.fixture(scope="module")
def exact():
    """A plan with exact steps, which a real vehicle can follow to its end."""
    planner, start = routing_planner(scenario("warehouse_exact")), np.array([12, 6.5, 2])
    return partial(fly, planner, start, plan=planner.plan(at_rest(planner.tree.scenario, start)))


def outliers(block, share, sizes):
    """Spoils that share of the estimates, each on one axis. Returns the spoiler and their times."""
    rng, times = np.random.default_rng(block), []

    def spoil(time, motion):
        if rng.random() < share:
            times.append(time)
            motion[block, rng.integers(3)] += rng.choice([-1, 1]) * np.exp(
                rng.uniform(*np.log(sizes))
            )
        return time, motion

    return spoil, times


@pytest.mark.parametrize("block", range(3), ids=["position", "velocity", "acceleration"])
@pytest.mark.parametrize(("rate", "delay", "share"), [(100, 0.0, 0.01), (10, 0.2, 0.1)])
def test_outliers_of_any_size_end_no_flight_and_move_no_hover(exact, block, rate, delay, share):
    spoil, times = outliers(block, share, (0.3, 1e5))
    record = exact(Conditions(rate, delay, noise=NOISE, spoil=spoil), hover=8)
    assert (record.outcome, record.tracker.status.fault) == (Outcome.NONE, None), record.message
    assert min(times) < len(record.motion) * TICK - 8 < max(times), "in flight, and in the hover"
    assert np.linalg.norm(record.motion[-600:, 0] - GOAL, axis=1).max() < 0.3


def junk(*sizes):
    rng = np.random.default_rng(0)
    return lambda time, motion: (time, motion + np.c_[list(sizes)] * rng.normal(size=(3, 3)))


PASSING = {
    "zero twist": scaled(0, 0),
    "reversed twist": scaled(-1),
    "velocity 30 m/s off": shifted(1, 30.0),
    "gravity left in": shifted(2, 9.8),
    "frozen": frozen(),
    "junk": junk(10, 10, 10),
    "junk velocities": junk(0, 5, 0),
}


@pytest.mark.parametrize("fault", PASSING)
def test_trust_returns_by_itself_after_a_fault_that_passes(exact, fault):
    blind = []

    def watch(now, tracker, motion):
        blind.extend([now] * (tracker.status.steering_by == "the commands alone"))

    def spoil(time, motion):
        return PASSING[fault](time, motion) if 2 <= time < 3.5 else (time, motion)

    record = exact(Conditions(noise=NOISE, spoil=spoil), hover=7, meddle=watch)
    status = record.tracker.status
    assert (record.outcome, status.steering_by, status.fault) == (WRONG, "the estimate", None)
    assert max(blind, default=0) < 4, "it flies blind past good estimates"
    assert record.last_speed < 0.1
    assert_within_limits(record)


def turned(time, motion):
    """Rates in a frame that is yawed by a quarter turn."""
    return time, np.vstack((motion[0], motion[1:, [1, 0, 2]] * [1, -1, 1]))


@pytest.mark.parametrize("spoil", [scaled(0, 0), scaled(-1), turned], ids=["0", "-1", "turned"])
def test_a_wrong_twist_is_not_trusted_again_because_it_agrees_at_rest(exact, spoil):
    record = exact(Conditions(noise=NOISE, spoil=spoil), hover=14)
    assert record.tracker.status.steering_by == "the estimate's positions"
    assert np.abs(record.motion[-700:, 1]).max() < 0.1


class Interrupted(Tracker):
    """At 1 s its computer stalls, or its clock steps forward, by so many seconds."""

    def __init__(self, problem, stall=0.0, step=0.0):
        super().__init__(problem)
        self.stall, self.step = stall, step

    def observe(self, stamp, state):
        if not 1 <= stamp < 1 + self.stall:
            super().observe(stamp + self.step * (stamp >= 1), state)

    def command(self, now):
        if not 1 <= now < 1 + self.stall:
            self.last = super().command(now + self.step * (now >= 1))
        return self.last


@pytest.mark.parametrize(
    ("stall", "step", "delay"), [(0.45, 0, 0.2), (1, 0, 0), (0, 0.4, 0), (0, 2, 0.2), (0, 1e6, 0.2)]
)
def test_a_stall_or_a_step_of_the_clock_is_not_blamed_on_the_vehicle(exact, stall, step, delay):
    faults = set()
    record = exact(
        Conditions(delay=delay, noise=NOISE),
        hover=6,
        tracker=Interrupted(scenario("warehouse_exact"), stall, step),
        meddle=lambda now, tracker, _: faults.add((tracker.status.fault or [None])[0]),
    )
    assert record.message.startswith("no command was made for"), record.message
    assert WRONG not in faults
    assert (record.tracker.status.fault, record.last_speed < 0.1) == (None, True)
