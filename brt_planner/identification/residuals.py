"""What the model leaves unexplained at each step, and how each source of error shows in it."""

from __future__ import annotations

import math

import numpy as np

from brt_planner.errors import InputError
from brt_planner.identification.steps import SLICES
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector
from brt_planner.model.dynamics import Dynamics

LAGS = np.arange(-2, 3)
"""One error shows in at most three residuals in a row."""


def check_model(dynamics: Dynamics) -> None:
    """Raises `InputError` unless odometry can tell the model's states."""
    n, axes = dynamics.state_dim, dynamics.axes
    if axes > 3 or n not in (2 * axes, 3 * axes):
        raise InputError(
            f"odometry cannot give this model's {n} states; they must be the position, the "
            "velocity and perhaps the acceleration, on at most 3 axes"
        )
    if n > 2 * axes and np.linalg.matrix_rank(dynamics.A[axes : 2 * axes, 2 * axes :]) < axes:
        raise InputError("model.A's last states do not move its velocity, so odometry misses them")


class Residuals:
    """x' - A x - B u, for the position and for the model's last states.

    Odometry has no acceleration. A model with one gets that which explains each step's change of
    velocity, and its last residual then mixes the noise of both; only their spectra differ. No
    residual depends on the input, so feedback does not bias the fit.

    A residual's covariance is linear in the unknowns: the variance of each state's noise, that of
    the jitter on each position and velocity, and each axis's covariance of the two noises.
    """

    def __init__(self, dynamics: Dynamics, stride: int) -> None:
        n, axes = dynamics.state_dim, dynamics.axes
        self.axes, self.step = axes, stride * dynamics.dt
        self.noise, self.jitter = np.arange(n), n + np.arange(2 * axes)
        self.coupling = n + 2 * axes + np.arange(axes)
        self.states: Indices = np.r_[:axes, n - axes : n]
        """The state that each residual belongs to."""
        powers = np.array([np.linalg.matrix_power(dynamics.A, k) for k in range(stride)][::-1])
        self._A = dynamics.A @ powers[0]
        self._weights = np.concatenate([power @ _slice_weights(dynamics) for power in powers])
        self.covariances = self._covariances(powers)
        """For each unknown and each of `LAGS`, its part of E[r_k+lag r_k^T]."""

    def effects(self, inputs: Stack) -> Matrix:
        """B u for each step."""
        return np.tensordot(inputs, self._weights, ((1, 2), (0, 2)))

    def __call__(self, states: Matrix, effects: Matrix) -> Matrix:
        """Two rows fewer than were given."""
        A, axes, seen = self._A, self.axes, 2 * self.axes
        left = states[1:] - states[:-1] @ A[:seen, :seen].T - effects[:-1, :seen]
        if len(A) == seen:
            return left[:-1]
        hidden = left[:, axes:] @ np.linalg.inv(A[axes:seen, seen:]).T
        position = left[:, :axes] - hidden @ A[:axes, seen:].T
        expected = np.hstack((states[:-1], hidden)) @ A[seen:].T + effects[:-1, seen:]
        return np.hstack((position[:-1], hidden[1:] - expected[:-1]))

    def _covariances(self, powers: Stack) -> Stack:
        n, axes = len(self._A), self.axes
        # Noise enters as an input's effect does, and jitter as a state.
        impulses = np.zeros((n + 2 * axes, 5, n + 2 * axes))
        impulses[:, 2] = np.eye(n + 2 * axes)
        taps = np.stack([self(one[:, n:], -one[:, :n]) for one in impulses], axis=-1)
        sources = np.zeros((n + 3 * axes, n + 2 * axes, n + 2 * axes))
        own, axis = np.arange(n + 2 * axes), np.arange(axes)
        sources[own, own, own] = 1.0
        sources[self.coupling, axis, axis + axes] = sources[self.coupling, axis + axes, axis] = 1.0
        sources[:, :n, :n] = sum(power @ sources[:, :n, :n] @ power.T for power in powers)
        found = np.zeros((len(sources), len(LAGS), 2 * axes, 2 * axes))
        for later, earlier in np.ndindex(3, 3):
            found[:, later - earlier - LAGS[0]] += taps[later] @ sources @ taps[earlier].T
        return found


def _slice_weights(dynamics: Dynamics) -> Stack:
    """B, shared among the parts of a step. An exact model knows what an early input adds."""
    if not dynamics.exact:
        return np.tile(dynamics.B / SLICES, (SLICES, 1, 1))
    left = np.linspace(dynamics.dt, 0, SLICES + 1)
    orders = range(dynamics.state_dim // dynamics.axes, 0, -1)
    shares = np.column_stack([-np.diff(left**k) / math.factorial(k) for k in orders])
    return np.kron(shares[:, :, None], np.eye(dynamics.axes))


def unbroken(values: Matrix, usable: Vector) -> list[Matrix]:
    """The runs of usable rows."""
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False))
    return [values[begin:end] for begin, end in edges.reshape(-1, 2)]


def overlaps(weights: Vector) -> Vector:
    """The sum of w_k+lag w_k, for each of `LAGS`."""
    return np.array([weights[abs(k) :] @ weights[: max(len(weights) - abs(k), 0)] for k in LAGS])
