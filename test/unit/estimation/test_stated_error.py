"""The warning about an estimator that states more error than the scenario allows for."""

import numpy as np
import pytest

from brt_planner.estimation.stated_error import excess_covariance
from brt_planner.sim.simulator import Simulator
from support import scenario

SUGGESTED = {"position": 0.02, "velocity": 0.03}


def warning(std, noise):
    problem = scenario("starter", estimator__std=std)
    simulator = Simulator(problem, np.array([2.0, 2, 1]), 0.0, rate=10)
    simulator.noise = noise
    return excess_covariance(next(simulator.estimates(0.3)).belief.covariance, problem)


@pytest.mark.parametrize("noise", [[0, 0, 0], [0.01, 0.02, 0.1]])
def test_the_suggested_block_gives_no_warning_in_the_simulator(noise):
    assert warning(SUGGESTED, noise) == ""


@pytest.mark.parametrize(
    ("std", "noise", "words"),
    [
        (SUGGESTED, [0.01, 0.05, 0], "0.05 against 0.03, for velocity"),
        ({"velocity": 0.03}, [0.01, 0, 0], "0.01 against 0, for position"),
        (SUGGESTED | {"acceleration": 0.1}, [0, 0, 0.5], "0.5 against 0.1, for acceleration"),
    ],
)
def test_a_larger_error_is_named(std, noise, words):
    assert words in warning(std, noise)
