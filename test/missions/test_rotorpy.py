"""The tracker on RotorPy's nonlinear quadrotor, with the noise that was identified from it."""

import numpy as np
import pytest

from brt_planner import Outcome, Planner, build_tree
from support import scenario

pytest.importorskip("rotorpy", reason="RotorPy needs a newer numpy than Humble's")

from support.airframe import PERIOD, Airframe, QuickAirframe, gusts
from support.quadrotor import Conditions, fly


def test_the_quick_steps_follow_rotorpys_own_integrator():
    wind, ends = gusts(np.random.default_rng(0), 2.0), []
    for kind in Airframe, QuickAirframe:
        vehicle = kind(np.zeros(3), np.array([1.0, 0, 0]))
        for time in PERIOD * np.arange(75):
            vehicle.step(3 * np.sin(np.array([2, 3, 1]) * time), wind(time))
        ends.append(np.concatenate([vehicle.state[key] for key in "xvq"]))
    assert np.linalg.norm(ends[0][:3]) > 1
    assert ends[1] == pytest.approx(ends[0], abs=0.03)


def test_late_noisy_estimates_bring_it_to_the_goal_in_still_air_and_in_wind():
    planner = Planner(build_tree(scenario("warehouse_identified"), coverage=0.9), deadline=30)
    for number, wind in enumerate((0.0, 0.0, 2.0, 2.0)):
        record, _ = fly(planner, number, Conditions(wind))
        assert (record.outcome, record.message) == (Outcome.NONE, "")
        assert record.miss < 0.5
        assert min(record.clearance, record.margin) > 0
