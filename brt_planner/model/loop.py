"""The tracker's loop round a real vehicle, on one axis, in the frequency domain.

The tracker carries an estimate forward under its own inputs, applies u = -k . x, and inverts the
nominal vehicle. With m = u / s^order the position that the inputs alone would give:

    the command     nominal.gain c = N m + nominal.drag E_v y
    the vehicle     V p = gain e^(-s delay) c
    the mismatch    y = p - e^(-s nominal.delay) m
    the law         P m = -(k . E) y

E y is what the mismatch adds to the predicted state, and P is the model's own closed loop.
"""

from __future__ import annotations

import math

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.model.vehicle import Vehicle

_FREQUENCIES = np.geomspace(0.05, 400.0, 200)
"""rad/s, at which stability is judged."""
TICK, _TICKS = 0.02, 1024
"""Seconds between the samples of a response in time, and their number."""
_LEAST_LAG = 0.005
"""Seconds. No vehicle answers at once, and the count of unstable poles needs that."""


class AxisLoop:
    """Arrays run over the vehicle's corners, and then over the values of s."""

    def __init__(self, vehicle: Vehicle, axis: int, order: int, s: Vector | None = None) -> None:
        """`order` is 2 where the input is the acceleration, and 3 where it is the jerk."""
        self._s = s = 1j * _FREQUENCIES if s is None else s
        self._vehicle, self._axis, self._order = vehicle, axis, order
        lag, delay, drag, gain, age = vehicle.corners(axis).T[:, :, None]
        inverted, ahead = vehicle.nominal.split(smooth=order == 3)
        lead, _, self._nominal_drag, nominal_gain = inverted.on(axis)
        self._lagged = np.maximum(lag, _LEAST_LAG) * s + 1
        self._drag, self._late = drag, np.exp(-s * ahead)
        self._G = gain / nominal_gain * np.exp(-s * delay)
        self._V = s * self._lagged * (s + drag)
        self._N = s * (lead * s + 1) * (s + self._nominal_drag)
        self._powers = np.array([s**k for k in range(order)])
        self._carry = np.exp(-s * age) * _flow(order, age + ahead)
        self._E = np.einsum("ijcs,js->ics", self._carry, self._powers)

    def margins(self, k: Vector) -> tuple[float, float]:
        """The least distance of any corner's loop gain from -1, and the least delay margin.

        Both are 0 if a corner is unstable.
        """
        s, (P, C) = self._s, self._law(k)
        opened = self._V * (P - self._late * C)
        closed = opened + self._G * (self._N * C - self._nominal_drag * self._E[1] * P)
        # By the argument principle: against a stable polynomial of its degree, it must not wind.
        turns = np.unwrap(np.angle(closed / (s**2 * (s + 1) ** self._order * self._lagged)))
        if np.abs(turns[:, [0, -1]]).max() > np.pi / 2:
            return 0.0, 0.0
        loop = closed / opened - 1
        crossing = np.diff(np.abs(loop) > 1, axis=1)
        phases = np.mod(np.angle(-loop), 2 * np.pi) / s.imag
        delays = np.minimum(phases[:, 1:], phases[:, :-1])[crossing]
        return float(np.abs(1 + loop).min()), float(delays.min(initial=np.inf))

    def errors(self, k: Vector) -> tuple[Stack, Stack]:
        """The position's error in time, every `TICK`, after a unit impulse.

        First for an impulse in the planned velocity, per corner. Then for one that the noise adds,
        per state and corner.
        """
        # A line to the right of the imaginary axis keeps clear of the integrators' poles.
        times, decay = TICK * np.arange(_TICKS), 4 / (TICK * _TICKS)
        s = decay + 2j * np.pi * np.fft.rfftfreq(_TICKS, TICK)
        planned, kicked = AxisLoop(self._vehicle, self._axis, self._order, s)._errors(k)
        # A kick to the position shows at once. That step is taken out, so that nothing rings.
        kicked[0] -= 1 / (s + 1)
        planned, kicked = (
            np.fft.irfft(part) * np.exp(decay * times) / TICK for part in (planned, kicked)
        )
        kicked[0] += np.exp(-times)
        return planned[..., : _TICKS // 2], kicked[..., : _TICKS // 2]

    def _law(self, k: Vector) -> tuple[Vector, Matrix]:
        return self._s**self._order + k @ self._powers, np.tensordot(k, self._E, 1)

    def _errors(self, k: Vector) -> tuple[Stack, Stack]:
        s, (P, C), order = self._s, self._law(k), self._order
        cancelled = self._G * self._nominal_drag
        own, driven = self._V - cancelled * self._E[1], self._G * self._N - self._V * self._late
        closed, passed = P * own + C * driven, P - self._late * C
        kicked = []
        for state in range(order):
            # z is what the kick alone does to the states.
            z = np.array([s ** (i - state - 1) * (i <= state) for i in range(order)])
            seen = np.einsum("ijcs,js->ics", self._carry, z)
            pushed = cancelled * seen[1] - self._drag * self._lagged * z[1]
            pull = np.tensordot(k, seen, 1)
            y = (P * pushed - driven * pull) / closed
            kicked.append(z[0] + y - self._late * (pull + C * y) / P)
        return passed * driven / closed / s, np.array(kicked)


def _flow(order: int, seconds: Matrix) -> Stack:
    """e^(A t) of a chain of integrators, with the times on its last axes."""
    terms = (
        np.multiply.outer(np.eye(order, k=k), seconds**k / math.factorial(k)) for k in range(order)
    )
    return np.sum(list(terms), axis=0)
