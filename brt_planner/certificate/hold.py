"""The certificate of a hold: one law about one fixed point, for ever."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from brt_planner.certificate.faces import check_faces, check_states
from brt_planner.certificate.obstacles import check_world
from brt_planner.certificate.sweep import Sweep
from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Matrix, Stack, eigenvalue_range, whitener
from brt_planner.model.dynamics import Dynamics
from brt_planner.model.plan import Plan
from brt_planner.model.schedule import Schedule
from brt_planner.world.scenario import Scenario

STILL = 1e-5
"""The change of a state in one step that counts as none; above the round-off of UTM coordinates."""

_SETTLING = 100
"""Steps whose covariances are worked out one by one."""


def certify_hold(scenario: Scenario, plan: Plan) -> float:
    """Raises `CertificateError` unless the plan's last step can be repeated for ever.

    Returns a bound on the probability of breaking a constraint in any one second of that.
    """
    dynamics, axes = scenario.dynamics, scenario.dynamics.axes
    state, u, K = plan.mean[-1], plan.feedforward[-1], plan.feedback[-1]
    if not np.abs(dynamics.A @ state + dynamics.B @ u - state).max() <= STILL:
        raise CertificateError("the plan does not end at rest")
    S = _covariances(dynamics, K, plan.covariance[-1])
    states = np.tile(state, (len(S), 1)), S, None
    inputs = np.tile(u, (len(S), 1)), K @ S @ K.T, None
    sweep = Sweep.of(scenario, states, inputs)
    faces = check_states(scenario, states, sweep), check_faces(scenario.input_limits, inputs)
    # By Gershgorin, this diagonal lies above the position's covariance at every step.
    widest = np.diag(np.abs(S[:, :axes, :axes]).sum(axis=2).max(axis=0))
    point = replace(sweep, centers=sweep.centers[:1], covariances=widest[None])
    risk = np.hstack(faces).sum(axis=1).max() + check_world(scenario, point, None).sum()
    return min(float(risk) / dynamics.dt, 1.0)


def _covariances(dynamics: Dynamics, gain: Matrix, start: Matrix) -> Stack:
    """Those of the first steps, and last a bound on all later ones.

    One step maps c X to at most c X, for the steady covariance X and any c >= 1.
    """
    schedule, steady, W = _steady_law(dynamics, gain.tobytes())
    S = schedule.covariances(start)
    S[-1] = max(eigenvalue_range(W @ S[-1] @ W.T)[1], 1.0) * steady
    return S


@lru_cache(maxsize=16)
def _steady_law(dynamics: Dynamics, gain: bytes) -> tuple[Schedule, Matrix, Matrix]:
    K = np.frombuffer(gain).reshape(dynamics.B.T.shape)
    loop = dynamics.A + dynamics.B @ K
    if not np.abs(np.linalg.eigvals(loop)).max() < 1:
        raise CertificateError("the hold's feedback is not stable")
    # A little more noise keeps the steady covariance invertible, and only widens it.
    steady = solve_discrete_lyapunov(loop, dynamics.noise + 1e-9 * np.eye(len(loop)))
    return Schedule(dynamics, np.tile(K, (_SETTLING, 1, 1))), steady, whitener(steady)
