"""How fast the vehicle can follow a polyline. It only sets the QP's guide and number of steps."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, interpolated, lengths
from brt_planner.search.graph_search import Route
from brt_planner.world.scenario import Scenario

_CRUISE = 0.96
"""The share of the top speed that a guide uses; the rest lets the mean make up ground."""
EFFORT = 0.5
"""The share of the largest acceleration and jerk that a guide uses."""
_RAMP = 0.25
"""In spans: about how long the acceleration takes to build up."""
_MARKS_PER_STRIDE = 12


class DynamicLimits:
    """The speed, acceleration and jerk that the limits leave in each direction, for any model."""

    def __init__(
        self, scenario: Scenario, back_offs: Vector, span: int, effort: float = EFFORT
    ) -> None:
        """`back_offs` are those of steady flight, for the state and then the input faces."""
        dynamics, states, inputs = scenario.dynamics, scenario.state_limits, scenario.input_limits
        (n, m), axes, scale = dynamics.B.shape, dynamics.axes, scenario.scales.input
        self._ramp, self.stride = _RAMP * span * dynamics.dt, scenario.scales.margin_length
        self._velocity = (dynamics.A - np.eye(n))[:axes] / dynamics.dt
        if dynamics.exact:
            self._velocity = np.eye(axes, n, axes)
        moving = np.append(~states.walls(axes), np.ones(len(inputs), bool))
        normals = np.zeros((len(moving), n + m))
        normals[: len(states), :n], normals[len(states) :, n:] = states.normals, inputs.normals
        offsets = np.append(
            states.offsets - states.normals @ scenario.goal.means.center, inputs.offsets
        )
        room = np.maximum(offsets - back_offs, 0.05 * np.abs(offsets) + 1e-9)
        # Inputs without a limit are still not free.
        typical = np.eye(m, n + m, n) / scale[:, None]
        faces = np.vstack(((normals / room[:, None])[moving], typical, -typical))[:, axes:]
        # The other states and the input that keep up a unit of each derivative in turn.
        keep = np.linalg.pinv(np.hstack(((dynamics.A - np.eye(n))[:, axes:], dynamics.B)), 1e-10)
        rate, loads = np.eye(n, axes), []
        for _ in range(3):
            needed = keep @ (dynamics.dt * rate)
            loads.append(faces @ needed)
            rate = np.vstack((np.zeros((axes, axes)), needed[: n - axes]))
        self._loads, self.effort = np.array(loads), effort

    def velocity(self, state: Vector) -> Vector:
        """The rate at which the position changes without input."""
        return self._velocity.dot(state)

    def limits(self, directions: Matrix) -> Stack:
        """Rows of the speed, the acceleration, the deceleration and the jerk that a guide uses."""
        loads, effort = self._loads @ directions.T, self.effort
        most, least = loads.max(axis=1) + 1e-12, 1e-12 - loads.min(axis=1)
        speed, jerk = _CRUISE / most[0], effort / np.maximum(most[2], least[2])
        cap = np.minimum(jerk, 2 * speed / self._ramp**2) * self._ramp
        up, down = np.minimum(effort / most[1], cap), np.minimum(effort / least[1], cap)
        return np.array([np.minimum(speed, 16 * self._ramp * down), up, down, jerk])

    def braking(self, velocity: Vector) -> float:
        """The seconds that it takes to lose a velocity."""
        if (speed := float(lengths(velocity))) < 1e-9:
            return 0.0
        _, _, down, jerk = self.limits(velocity[None] / speed)[:, 0].tolist()
        return max(
            speed / down + down / jerk if speed * jerk > down**2 else 0.0,
            min(2 * (speed / jerk) ** 0.5, 2 * down / jerk),
        )


class TimeAllocation:
    """The highest speed at each mark along a route from which its corners can still be taken."""

    def __init__(
        self, dynamic_limits: DynamicLimits, route: Route, needed: float, speed_limit: float
    ) -> None:
        self._dynamic_limits, self._points = dynamic_limits, route.points
        along = route.points[1:] - route.points[:-1]
        sizes = lengths(along) + 1e-9
        self._directions = directions = along / sizes[:, None]
        self.corners: Vector = np.concatenate(([0.0], sizes.cumsum()))
        """The distance along the route of each of its points."""
        limits = dynamic_limits.limits(directions)
        np.minimum(limits[0], _CRUISE * speed_limit, out=limits[0])
        counts = (
            np.minimum(sizes * (_MARKS_PER_STRIDE / dynamic_limits.stride), 200).astype(int) + 2
        )
        self._leg = np.arange(len(sizes)).repeat(counts)
        self._gaps = (sizes / counts)[self._leg]
        self._marks = np.concatenate(([0.0], self._gaps.cumsum()))
        self._limits = limits.take(self._leg, axis=1)
        self._squares = np.append(self._limits[0] ** 2, 0.0)
        if len(sizes) > 1:
            self._squares[counts.cumsum()[:-1]] = (
                self._corner_speeds(limits, sizes, route.room - needed) ** 2
            )
        self._gains = np.zeros((2, len(self._marks)))
        np.cumsum(2 * self._limits[1:3] * self._gaps, axis=1, out=self._gains[:, 1:])
        losses = self._gains[1]
        self._squares = np.minimum.accumulate((self._squares + losses)[::-1])[::-1] - losses

    def positions(self, distances: Vector) -> Matrix:
        """The points at these distances along the route."""
        return interpolated(distances, self.corners, self._points)

    def progress(self, position: Vector, low: float, high: float) -> float:
        """The distance, between the bounds, at which the route is nearest to a position."""
        distances = np.linspace(max(low, 0.0), min(high, self.corners[-1]), 48)
        return float(distances[lengths(self.positions(distances) - position).argmin()])

    def timing(
        self, distance: float, velocity: Vector, speed_scale: float
    ) -> tuple[Vector, Vector]:
        """Times from now, and the distances reached then. `speed_scale` scales every speed."""
        first = min(int(self._marks.searchsorted(distance + 1e-12)), len(self._gaps)) - 1
        first = max(first, 0)
        direction = self._directions[self._leg[first]]
        _, up, down, jerk = self._limits[:, first].tolist()
        forward, gains = float(direction.dot(velocity)), self._gains[0, first:] * speed_scale**2
        squares = np.maximum(self._squares[first:], 0.0) * speed_scale**2
        # A vehicle that is too fast needs its time to slow down, whatever the route would like.
        losses = self._gains[1, first:] - self._gains[1, first]
        squares[:-1] = np.maximum(squares, max(forward, 0.0) ** 2 - losses)[:-1]
        squares[0] = max(forward, 0.0) ** 2
        speeds = np.sqrt(np.maximum(np.minimum.accumulate(squares - gains) + gains, 0.0))
        times = np.zeros(len(speeds))
        np.cumsum(2 * self._gaps[first:] / (speeds[1:] + speeds[:-1] + 1e-9), out=times[1:])
        # Time to build up the acceleration, to come back, and to lose a sideways velocity.
        sideways = float(lengths(velocity - forward * direction))
        rise = min(max(float(speeds.max()) - forward, 0.0) / up, up / jerk)
        delay = rise / 2 + (2 * max(-forward, 0.0) + 0.3 * sideways) / min(up, down)
        # A moving vehicle cannot spend it where it is.
        times += delay * np.minimum(times / (2 * max(forward, 0.0) / down + 1e-9), 1.0)
        left = self.corners[-1] - distance
        _, _, down, jerk = self._limits[:, -1].tolist()
        end = times[-1] + down / jerk / 2
        if left < self._dynamic_limits.stride * 2:
            end = max(end, self._least_time(left, forward, sideways, first) / speed_scale)
        return np.append(times, end), np.append(self._marks[first:], self._marks[-1])

    def _least_time(self, left: float, forward: float, sideways: float, mark: int) -> float:
        """For a short way, which the jerk decides, and on which the vehicle may overshoot."""
        _, up, down, jerk = self._limits[:, mark].tolist()
        braking = abs(forward) / down + min(down / jerk, (abs(forward) / jerk) ** 0.5)
        rest = abs(left - forward * braking / 2)
        hop = (32 * rest / jerk) ** (1 / 3)
        if left < forward * braking / 2:
            hop = max(hop, 2 * (rest / min(up, down)) ** 0.5)
        aside = max(2.4 * sideways / min(up, down), 3.5 * (sideways / jerk) ** 0.5)
        return max(hop, braking + 0.6 * hop, aside)

    def _corner_speeds(self, limits: Stack, sizes: Vector, spare: Vector) -> Vector:
        """For the widest arc that keeps within the spare clearance, and fits between corners."""
        turn = self._directions[1:] - self._directions[:-1]
        half = np.arcsin(np.minimum(lengths(turn) / 2, 1.0)) + 1e-6
        # The inside of a corner is what is near, so an arc can swing out by more than is spare.
        swing = (
            1.5 * np.maximum(np.minimum(spare[1:], spare[:-1]), 0.0)
            + 0.01 * self._dynamic_limits.stride
        )
        fitting = (sizes[1:] + sizes[:-1]) / (4 * half)
        radius = np.minimum(
            swing / (1 - np.cos(half) + 1e-12) * np.cos(half / 1.2), fitting + swing
        )
        speed, up, down, jerk = np.minimum(limits[:, 1:], limits[:, :-1])
        turning = np.minimum(np.sqrt(np.minimum(up, down) * radius), np.cbrt(jerk * radius**2))
        return np.minimum(speed, turning)
