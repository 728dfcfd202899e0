"""When the feedback is softened."""

import numpy as np

from brt_planner.control.swing_guard import SwingGuard
from brt_planner.world.kinematics import Kinematics
from support import scenario


def test_a_flight_keeps_its_certified_gains_and_the_hold_after_it_is_calmed_at_once():
    problem, gain = scenario("starter"), np.ones((3, 9))
    guard = SwingGuard(problem, Kinematics(problem))

    def swing(times, in_tube):
        return [guard.softened(t, gain, np.eye(9)[3] * np.sin(6 * t), in_tube) for t in times]

    assert (np.array(swing(np.arange(0, 10, 0.02), True)) == 1).all() and not guard.complaint
    softened = swing(np.arange(10, 10.6, 0.02), False)[-1]
    assert softened[0].tolist() == [1 / 8, 1, 1, 1 / 4, 1, 1, 1 / 2, 1, 1]
    assert "along x," in guard.complaint
