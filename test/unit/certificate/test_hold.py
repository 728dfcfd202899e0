"""The certificate of a hold, against closed forms and a long simulation."""

from dataclasses import replace

import numpy as np
import pytest

from brt_planner import Belief, CertificateError
from brt_planner.certificate.hold import certify_hold
from brt_planner.steering.stop_table import StopTable
from support import scenario


def hold_beside_a_wall(gap, covariance=None):
    wall = {"type": "box", "min": [10 + gap, 0, 0], "max": [12, 20, 6]}
    problem = scenario("warehouse_exact", obstacles=[wall], robot_radius=0)
    table, covariance = StopTable(problem), np.zeros((9, 9)) if covariance is None else covariance
    belief = Belief(np.pad([10.0, 10, 3], (0, 6)), covariance)
    return problem, table.hold(belief, table.hold_gains[0])


def steady_deviation(problem, hold):
    gains = np.tile(hold.feedback, (2000, 1, 1))
    return problem.dynamics.covariances(np.zeros((9, 9)), gains)[-1, 0, 0] ** 0.5


def test_a_hold_needs_the_room_of_its_steady_spread_however_exactly_it_begins():
    needed = 3.0903 * steady_deviation(*hold_beside_a_wall(1.0))
    assert certify_hold(*hold_beside_a_wall(1.06 * needed)) > 0
    with pytest.raises(CertificateError, match="box"):
        certify_hold(*hold_beside_a_wall(0.98 * needed))


def test_a_spread_that_peaks_before_it_settles_counts_at_its_peak():
    gap, fast = 4 * steady_deviation(*hold_beside_a_wall(1.0)), np.diag([0, 0, 0, 0.1] + [0] * 5)
    assert certify_hold(*hold_beside_a_wall(gap)) > 0
    with pytest.raises(CertificateError, match="box"):
        certify_hold(*hold_beside_a_wall(gap, fast))


def test_the_risk_per_second_bounds_how_often_a_long_hover_is_in_the_wall():
    gap = 3.3 * steady_deviation(*hold_beside_a_wall(1.0))
    problem, hold = hold_beside_a_wall(gap)
    dynamics, rng, errors, inside = (
        problem.dynamics,
        np.random.default_rng(0),
        np.zeros((500, 9)),
        0,
    )
    for _ in range(1000):
        errors = errors @ (dynamics.A + dynamics.B @ hold.feedback[0]).T
        errors += rng.normal(size=(500, 9)) @ dynamics.D.T
        inside += np.count_nonzero(errors[:, 0] > gap)
    assert 0 < inside / (500 * 1000 * dynamics.dt) < certify_hold(problem, hold) < 0.05


def test_what_moves_or_has_no_feedback_is_no_hold():
    problem, hold = hold_beside_a_wall(1.0)
    with pytest.raises(CertificateError, match="at rest"):
        certify_hold(problem, replace(hold, mean=hold.mean + 0.01 * np.eye(9)[3]))
    with pytest.raises(CertificateError, match="not stable"):
        certify_hold(problem, replace(hold, feedback=0 * hold.feedback))
