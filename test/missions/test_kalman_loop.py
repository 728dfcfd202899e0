"""Monte Carlo with a real Kalman filter: the law acts on its estimate, and the truth is judged."""

import numpy as np
from scipy.linalg import solve_discrete_are

from brt_planner.certificate import step_risks
from support import at_rest, scenario
from support.conditions import routing_planner

RUNS, SENSOR = 20_000, 0.12
ROOM = {"model__discretization": "exact", "risk__state": 0.02, "limits__velocity": 1.5}


def steady_filter(dynamics):
    """For a noisy position sensor: its matrix, the gain, and the error's covariance."""
    C = np.eye(2, 4)
    before = solve_discrete_are(dynamics.A.T, C.T, dynamics.noise, SENSOR**2 * np.eye(2))
    gain = before @ C.T @ np.linalg.inv(C @ before @ C.T + SENSOR**2 * np.eye(2))
    return C, gain, before - gain @ C @ before


def true_states(dynamics, plan):
    C, gain, P = steady_filter(dynamics)
    rng, A, B = np.random.default_rng(0), dynamics.A, dynamics.B
    estimate = rng.multivariate_normal(plan.mean[0], plan.covariance[0], RUNS)
    states = [estimate + rng.multivariate_normal(np.zeros(4), P, RUNS)]
    for K, v, mean in zip(plan.feedback, plan.feedforward, plan.mean, strict=False):
        pushed = (v + (estimate - mean) @ K.T) @ B.T
        states.append(states[-1] @ A.T + pushed + rng.normal(size=(RUNS, 4)) @ dynamics.D.T)
        measured = states[-1] @ C.T + SENSOR * rng.normal(size=(RUNS, 2))
        estimate = estimate @ A.T + pushed
        estimate = estimate + (measured - estimate @ C.T) @ gain.T
    return np.array(states)


def excess(problem, dynamics):
    """The most by which a face is broken more often than certified, in sampling deviations."""
    planner = routing_planner(problem)
    plan = planner.plan(at_rest(problem, [9, 1]), goal=[1, 1])
    states, risks, limits = (
        true_states(dynamics, plan),
        step_risks(problem, plan),
        problem.state_limits,
    )
    broken = (states @ limits.normals.T > limits.offsets).mean(axis=1)
    inside = (problem.obstacles.clearances(states[1:, :, :2]) <= 0).mean(axis=1)
    observed = np.r_[broken.ravel(), inside.sum(axis=1)]
    certified = np.r_[risks.state.ravel(), risks.obstacle.sum(axis=1)]
    assert certified.max() > 0.005, "the plan must come near a face"
    return ((observed - certified) / np.sqrt((certified + 1 / RUNS) / RUNS)).max()


def test_the_true_state_breaks_no_face_more_often_than_certified():
    dynamics = scenario("room_v1", **ROOM).dynamics
    C, gain, P = steady_filter(dynamics)
    # What moves an estimate from step to step is the filter's correction, as a log would show.
    innovation = C @ (dynamics.A @ P @ dynamics.A.T + dynamics.noise) @ C.T + SENSOR**2 * np.eye(2)
    noise = {"model__noise_std": None, "model__D": (gain @ np.linalg.cholesky(innovation)).tolist()}
    same = ROOM | noise | {"goal__std": 0.2, "goal__radii": 0.3}
    assert excess(scenario("room_v1", estimator={"covariance": P.tolist()}, **same), dynamics) < 4
    assert excess(scenario("room_v1", **same), dynamics) > 10
