"""Chooses the feedback gain for a scenario's vehicle, and works out what it adds to the tube."""

from __future__ import annotations

from operator import ge

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix, Stack, Vector, transposed
from brt_planner.model.loop import TICK, AxisLoop
from brt_planner.model.vehicle import Vehicle, VehicleLoop
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

_LEAST_MARGINS = 0.4, 0.12
"""On every corner: the loop gain's distance from -1, which gives a gain margin of 1.67, and seconds
of further delay."""
_INPUT_SHARE = 0.4
"""The most of an input's range that feedback may take."""
_BANDWIDTHS = np.geomspace(0.2, 8.0, 48)
"""rad/s, of the pairs of poles that are tried."""
_SHAPES = [(damping, third) for damping in (0.55, 0.7, 0.9) for third in (0.4, 0.7, 1.0, 1.5, 2.5)]
"""Their damping, and a triple integrator's third pole as a multiple of their bandwidth."""


def design_loop(scenario: Scenario, vehicle: Vehicle) -> VehicleLoop:
    """For an integrator. Raises `InputError` if no gain suits the whole range."""
    axes, (n, m) = scenario.dynamics.axes, scenario.dynamics.B.shape
    gain, margins, blurs, kernels, strays = np.zeros((m, n)), [], [], [], []
    for axis in range(axes):
        loop, model = AxisLoop(vehicle, axis, n // axes), _AxisModel(scenario, axis)
        bearable = (
            k for k in model.ranked_gains() if all(map(ge, loop.margins(k), _LEAST_MARGINS))
        )
        if (k := next(bearable, None)) is None:
            raise InputError(
                "vehicle: no feedback is stable over these ranges and within limits.input; "
                "narrow the ranges (`brt identify` measures them), or raise limits.input"
            )
        gain[axis, axis::axes], (planned, kicked) = -k, loop.errors(k)
        margins.append(loop.margins(k)[1])
        blurs.append(model.blur(k, kicked))
        kernels.append(model.per_step(planned))
        strays.append(np.abs(kernels[-1] @ model.hard_start(kernels[-1].shape[1])).max())
    return VehicleLoop(vehicle, gain, min(margins), max(blurs), tuple(kernels), float(max(strays)))


class _AxisModel:
    """One axis of the scenario's integrator."""

    def __init__(self, scenario: Scenario, axis: int) -> None:
        dynamics, own = scenario.dynamics, slice(axis, None, scenario.dynamics.axes)
        self._scenario, self._axis, self._own = scenario, axis, own
        self._A, self._B = dynamics.A[own, own], dynamics.B[own, axis, None]
        self._noise, self._start = dynamics.noise[own, own], scenario.usual_covariance[own, own]

    def ranked_gains(self) -> Matrix:
        """Those that the input affords, first the one that holds the position best."""
        scenario, order = self._scenario, len(self._A)
        polynomials = [
            np.convolve([1, 2 * damping * w, w**2], [1, third * w][: order - 1])
            for w in _BANDWIDTHS
            for damping, third in _SHAPES
        ]
        gains = np.unique(np.array(polynomials)[:, :0:-1], axis=0)
        gains = gains[np.abs(np.linalg.eigvals(self._loops(gains))).max(axis=1) < 1]
        S = self._covariances(gains, 2 * scenario.horizon)
        error = scenario.estimator[self._own, self._own]
        inputs = np.sqrt(np.einsum("gi,kgij,gj->kg", gains, S + error, gains).max(axis=0))
        # The limit itself: the input's scale shrinks with the start region, and the noise does not.
        room = _INPUT_SHARE * Kinematics(scenario).inputs.reach(scenario.scales.input)[self._axis]
        affordable = scenario.input_limits.risk.quantile * inputs <= room
        spreads = S[scenario.horizon :, affordable, 0, 0].mean(axis=0)
        return gains[affordable][spreads.argsort(kind="stable")]

    def blur(self, k: Vector, kicked: Stack) -> float:
        """The most by which any corner's standard deviation exceeds the model's, in the noise."""
        variances = np.einsum("ict,ij,jct->c", kicked, self._noise, kicked)
        real = np.sqrt(variances.max() * TICK / self._scenario.dynamics.dt)
        modelled = np.sqrt(solve_discrete_lyapunov(self._loops(k[None])[0], self._noise)[0, 0])
        return max(float(real - modelled), 0.0)

    def per_step(self, response: Matrix) -> Matrix:
        """An impulse response, summed over each of the model's steps."""
        times, dt = TICK * (np.arange(response.shape[1]) + 0.5), self._scenario.dynamics.dt
        ends = np.arange(dt / 2, times[-1], dt)
        sums = [np.interp(ends, times, TICK * row.cumsum()) for row in response]
        return np.diff(sums, prepend=0.0)

    def hard_start(self, taps: int) -> Matrix:
        """The velocities from rest to the limit, at full acceleration, as a kernel takes them."""
        scenario, kinematics = self._scenario, Kinematics(self._scenario)
        steps = np.arange(taps) - np.arange(taps)[:, None]
        speeds = steps * scenario.dynamics.dt * kinematics.top_acceleration[self._axis]
        return speeds.clip(0.0, kinematics.top_speed[self._axis])

    def _loops(self, gains: Matrix) -> Stack:
        return self._A - self._B * gains[:, None]

    def _covariances(self, gains: Matrix, steps: int) -> Stack:
        """For each step from the usual covariance, and each gain."""
        loops = self._loops(gains)
        found = [np.broadcast_to(self._start, loops.shape)]
        for _ in range(steps):
            found.append(loops @ found[-1] @ transposed(loops) + self._noise)
        return np.array(found)
