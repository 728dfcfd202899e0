"""RotorPy's nonlinear Hummingbird, with aerodynamic drag, and the air that it flies in."""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor, quat_dot

from brt_planner.model.arrays import Matrix, Vector

Wind = Callable[[float], Vector]

PERIOD = 0.02
"""Seconds between commands, as in the tracker's node."""

_GRAVITY = np.array([0.0, 0.0, 9.81])
_HOVER_SPEED = 469.2
"""Of each rotor, in rad/s."""


def gusts(rng: np.random.Generator, speed: float) -> Wind:
    """A mean wind from a random side, and on each axis three sine gusts of 0.1 to 0.6 Hz.

    Together they reach half the mean speed sideways, and a quarter of it vertically.
    """
    heading = rng.uniform(0, 2 * np.pi)
    rates, phases = 2 * np.pi * rng.uniform(0.1, 0.6, (3, 3)), rng.uniform(0, 2 * np.pi, (3, 3))
    mean, sizes = np.array([np.cos(heading), np.sin(heading), 0]), np.array([0.5, 0.5, 0.25]) / 3
    return lambda time: speed * (mean + sizes * np.sin(rates * time + phases).sum(axis=0))


class Airframe:
    """Stepped by RotorPy itself: its controller at RotorPy's usual 100 Hz, and adaptive RK45."""

    def __init__(self, position: Vector, velocity: Vector) -> None:
        self.state = {
            "x": position,
            "v": velocity,
            "q": np.array([0.0, 0.0, 0.0, 1.0]),
            "w": np.zeros(3),
            "wind": np.zeros(3),
            "rotor_speeds": np.full(4, _HOVER_SPEED),
        }
        self._model = Multirotor(quad_params, self.state, control_abstraction="cmd_acc", aero=True)

    def step(self, acceleration: Vector, wind: Vector) -> None:
        """Follows an acceleration command for one period."""
        for _ in range(2):
            control = {"cmd_acc": acceleration + _GRAVITY}
            self.state = self._model.step(self.state | {"wind": wind}, control, PERIOD / 2)


def _cross(a: Vector, b: Vector) -> Vector:
    (ax, ay, az), (bx, by, bz) = a.tolist(), b.tolist()
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


class _Turn:
    """As much of scipy's `Rotation` as RotorPy uses."""

    def __init__(self, quaternion: Vector) -> None:
        self._parts = (quaternion * np.sqrt(2 / (quaternion @ quaternion))).tolist()

    def as_matrix(self) -> Matrix:
        x, y, z, w = self._parts
        return np.array(
            [
                [1 - y * y - z * z, x * y - z * w, x * z + y * w],
                [x * y + z * w, 1 - x * x - z * z, y * z - x * w],
                [x * z - y * w, y * z + x * w, 1 - x * x - y * y],
            ]
        )


def _hastened(method: Any) -> Any:
    """RotorPy's own code, without the checks of numpy and scipy that take most of its time."""
    quick = {
        "np": SimpleNamespace(**vars(np) | {"cross": _cross}),
        "Rotation": SimpleNamespace(from_quat=_Turn),
    }
    return FunctionType(method.__code__, method.__globals__ | quick)


_CONTROLLER, _EQUATIONS = map(_hastened, (Multirotor.get_cmd_motor_speeds, Multirotor._s_dot_fn))


class QuickAirframe(Airframe):
    """RotorPy's controller and equations of motion, each evaluated once in a period.

    The motors' lag, which is what makes the equations stiff, is solved in closed form.
    """

    _rates = np.zeros(20)

    def step(self, acceleration: Vector, wind: Vector) -> None:
        model, state, h = self._model, self.state | {"wind": wind}, PERIOD
        wanted = _CONTROLLER(model, state, {"cmd_acc": acceleration + _GRAVITY})
        wanted = np.clip(wanted, model.rotor_speed_min, model.rotor_speed_max)
        behind, lags = state["rotor_speeds"] - wanted, h / model.tau_m
        kept = np.exp(-lags)
        # The midpoint rule. The last step's accelerations are good enough to find the midpoint.
        middle = model._pack_state(state)
        middle[3:6] += h / 2 * self._rates[3:6]
        middle[6:10] += h / 2 * quat_dot(state["q"], state["w"] + h / 4 * self._rates[10:13])
        middle[16:] = wanted + behind * (1 - kept) / lags
        self._rates = rates = _EQUATIONS(model, 0.0, middle, wanted)
        v, w = state["v"] + h * rates[3:6], state["w"] + h * rates[10:13]
        q = state["q"] + h * quat_dot(middle[6:10], (state["w"] + w) / 2)
        self.state = state | {
            "x": state["x"] + h * (state["v"] + v) / 2,
            "v": v,
            "q": q / np.sqrt(q @ q),
            "w": w,
            "rotor_speeds": wanted + behind * kept,
        }
