"""The checks on a real filter: PX4 1.17's EKF2 in its SIH simulator, with GPS and stock noise.

The recording is of the bridge's sweep round a hover.
"""

import numpy as np
import pytest

from brt_planner import Outcome
from brt_planner.estimation.observer import Observer, Trust
from brt_planner.estimation.prediction import Flow
from brt_planner.world.kinematics import Kinematics
from support import FIXTURES, scenario

STATED = {"estimator__std": {"position": 0.2, "velocity": 0.1}}


def first_fault(changes, twist=1.0, start=0.0):
    """Its time and the fault; or None if every estimate is taken as it is."""
    problem = scenario("starter", limits__velocity=1.0, start__velocity=0.2, **changes)
    observer = Observer(problem, Kinematics(problem), Flow(problem.dynamics), np.zeros(3), 0.5, 0.0)
    with np.load(FIXTURES / "px4_sweep.npz") as file:
        rows = np.column_stack([file[key] for key in ("time", "estimate", "command")]).astype(float)
    for time, *values in rows[rows[:, 0] >= start].tolist():
        observer.add(time, values[:9] * np.repeat([1, twist, 1], 3))
        observer.update(time)
        if observer.fault or observer.newest[0] != time:
            return time - start, observer.fault
        observer.sent.add(time, np.zeros(3), np.array(values[9:]), np.zeros(3))
    return None


@pytest.mark.parametrize("changes", [STATED, {}], ids=["error stated", "not stated"])
def test_no_estimate_is_dropped_or_doubted(changes):
    assert first_fault(changes) is None


@pytest.mark.parametrize("start", [5, 10, 15, 20])
@pytest.mark.parametrize(("twist", "words"), [(0, "twist is zero"), (-1, "sign and frame")])
def test_a_zero_or_reversed_twist_shows_even_in_this_gentle_motion(start, twist, words):
    time, fault = first_fault({}, twist, start)
    assert (fault.outcome, words in fault.message) == (Outcome.INCONSISTENT_ESTIMATE, True)
    assert time < 4, "the recording does not speed up as a loop with that twist would"


def doubted(speed, twist):
    """Whether a steady flight along x is, if the estimator's velocity may be off by 0.35 m/s."""
    problem = scenario("px4_sih", estimator__std={"position": 0.25, "velocity": 0.35})
    observer = Observer(problem, Kinematics(problem), Flow(problem.dynamics), np.zeros(3), 0.5, 0.0)
    for time in np.arange(0, 2, 0.02):
        observer.add(time, np.array([speed * time, 0, 4, twist, 0, 0, 0, 0, 0]))
        observer.update(time)
    return observer.fault is not None


def test_a_velocity_within_its_stated_error_is_honest_even_where_it_looks_reversed():
    assert not doubted(speed=0.45, twist=-0.45)
    assert doubted(speed=0.9, twist=-0.9)
    assert doubted(speed=0.45, twist=0.0)


def test_positions_that_run_off_against_the_velocity_and_the_commands_are_not_steered_by():
    problem, still = scenario("starter"), np.zeros(3)
    observer = Observer(problem, Kinematics(problem), Flow(problem.dynamics), still, 0.5, 0.0)
    noise = np.random.default_rng(0).normal(0, 0.005, (200, 9))
    for time, state in zip(0.02 * np.arange(200), noise, strict=True):
        observer.add(time, state + np.eye(9)[0] * 1.5 * max(time - 3, 0))
        observer.update(time)
        observer.sent.add(time, still, still, still)
    assert "and with the commands" in observer.fault.message
    assert observer.trust is Trust.COMMANDS and abs(observer.state[3]) < 0.1
