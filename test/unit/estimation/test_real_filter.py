"""The checks on a filter that errs as PX4's does, on a vehicle that trails its commands."""

import numpy as np
import pytest

from brt_planner import Outcome
from brt_planner.estimation.observer import Observer
from brt_planner.estimation.prediction import Flow
from brt_planner.world.kinematics import Kinematics
from support import scenario

PERIOD, TRAIL = 0.02, 0.2
RATES = np.array([1.1, 1.7, 0.6])


def motion(time):
    """Position, velocity and acceleration, at up to 1 m/s on each axis."""
    phase = RATES * time
    return np.array([(1 - np.cos(phase)) / RATES, np.sin(phase), RATES * np.cos(phase)])


def filtered(seconds, seed):
    """Errors that wander, with a correction five times a second, and a noisy acceleration."""
    rng, error = np.random.default_rng(seed), np.zeros((3, 3))
    for step in range(round(seconds / PERIOD)):
        error[0] += error[1] * PERIOD
        error[1] += 0.025 * rng.normal(size=3)
        error[2] = 0.6 * error[2] + 0.8 * rng.normal(size=3)
        if step % 10 == 0:
            error[:2] -= np.outer([0.15, 0.1], error[0] + 0.15 * rng.normal(size=3))
            error[1] *= 0.85
        yield step * PERIOD, motion(step * PERIOD) + error


def first_fault(estimates, std):
    problem = scenario("starter", estimator__std=std, limits__velocity=1.0, start__velocity=0.2)
    observer = Observer(problem, Kinematics(problem), Flow(problem.dynamics), np.zeros(3), 0.5, 0.0)
    for time, estimate in estimates:
        observer.add(time, estimate.ravel())
        observer.update(time)
        if observer.fault or observer.reset is not None:
            return time, observer.fault
        ahead = motion(time + TRAIL)
        observer.sent.add(time, -(RATES**2) * ahead[1], ahead[2], np.zeros(3))
    return None


STATED = {"position": 0.15, "velocity": 0.15}


@pytest.mark.parametrize("seed", range(2))
def test_it_raises_no_doubt(seed):
    estimates = list(filtered(40, seed))
    errors = np.array([estimate - motion(time) for time, estimate in estimates])
    assert (errors.std(axis=(0, 2)) > [0.1, 0.1, 0.9]).all(), "as large as the firmware's"
    assert first_fault(estimates, STATED) is None


@pytest.mark.parametrize(("factor", "words"), [(0, "twist is zero"), (-1, "sign and frame")])
def test_a_zero_or_reversed_twist_shows_within_a_second(factor, words):
    spoiled = ((time, each * [[1], [factor], [1]]) for time, each in filtered(5, 0))
    time, fault = first_fault(spoiled, STATED)
    assert (fault.outcome, time < 1) == (Outcome.INCONSISTENT_ESTIMATE, True)
    assert words in fault.message
