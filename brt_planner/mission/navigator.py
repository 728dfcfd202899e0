"""Flies through waypoints: plans, checks, plans again, and stops and waits when it must."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.errors import PlanningError
from brt_planner.mission.clients import Clients, Leg
from brt_planner.mission.conduct import Conduct
from brt_planner.mission.mission import Cause, Mission, MissionError, Settings
from brt_planner.mission.vigil import Steps
from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.planning.corridor_optimizer import CorridorOptimizer
from brt_planner.planning.goal_place import check_goal
from brt_planner.world.scenario import Scenario

MOST_WAYPOINTS = 1000
_RETRY = 0.5
"""Seconds between attempts while waiting."""
_MOST_PLANS = 300
"""For one waypoint. Obstacles that are forgotten and seen again could go on for ever."""
_MOST_ABORTS = 3
"""Flights to one waypoint that the tracker may abort, before the mission is given up."""
_PILOT = "the pilot has control"


class Navigator:
    """Call `tick` some 50 times a second, and whenever the crew has news; times are in seconds.

    Nothing here waits or reads a clock, so the same code flies in a node and in simulated time.
    """

    def __init__(self, scenario: Scenario, crew: Clients, settings: Settings | None = None) -> None:
        self.scenario, self.settings = scenario, settings or Settings()
        self.mission: Mission | None = None
        """The one being flown."""
        self._conduct = Conduct(scenario, crew, self.settings)
        self.lookout = self._conduct.lookout
        self._steps: Steps[None] | None = None
        self._ending: MissionError | None = None
        self._in_control, self._arrival = True, CorridorOptimizer(scenario).firmest

    def navigate(self, waypoints: ArrayLike, now: float) -> Mission:
        """Begins a mission in place of any other. A `MissionError` leaves that one alone."""
        places = self._checked(waypoints)
        if not self._in_control:
            raise MissionError(Cause.CONTROL_LOST, _PILOT)
        self._end(self._ending or MissionError(Cause.PREEMPTED, "a new goal took its place"))
        self.mission = mission = Mission(places)
        self._conduct.now, self._steps = now, self._fly(mission)
        self.tick(now)
        return mission

    def level_with(self, place: Vector) -> Vector:
        """A place at the vehicle's height; or from the ground, at that of the scenario's goal."""
        axes = self.scenario.dynamics.axes
        if axes != 3:
            return place[:axes]
        here, limits = self._conduct.estimate()[1].mean, self.scenario.state_limits
        floors = limits.walls(axes) & (limits.normals[:, 2] < 0)
        low = limits.normals @ here > limits.room(self.scenario.goal.covariance)
        grounded = (low & floors).any() or self.scenario.world.clearance(here[:3], 1.0) <= 0
        return np.append(place[:2], (self.scenario.goal.means.center if grounded else here)[2])

    def cancel(self) -> None:
        """Stops, and ends the mission once the vehicle is at rest."""
        if self.mission and (self._ending is None or self._ending.cause != Cause.CANCELED):
            self._ending = MissionError(Cause.CANCELED, "canceled")
            self._steps = self._conclude(self.mission, self._ending)

    def abort(self, now: float, cause: Cause, message: str) -> None:
        """Ends the mission at once, and has the tracker brake."""
        self._conduct.now = now
        self._end(MissionError(cause, message))
        self._conduct.brake()

    def control(self, now: float, granted: bool) -> None:
        """Takes note of who flies the vehicle. No mission outlasts the pilot's taking over."""
        self._in_control = granted
        if not granted:
            self.abort(now, Cause.CONTROL_LOST, _PILOT)

    def tick(self, now: float) -> None:
        """Does whatever is due."""
        if self.mission and now < self._conduct.now - self.scenario.dynamics.dt:
            self.abort(now, Cause.FLIGHT_ABORTED, "the clock jumped back")
        self._conduct.now = now
        if self._steps is not None:
            next(self._steps, None)
        if self.mission is not None:
            self._report(self.mission, now)

    def _checked(self, waypoints: ArrayLike) -> Matrix:
        axes = self.scenario.dynamics.axes
        try:
            places = np.array(waypoints, dtype=float)
        except (TypeError, ValueError):
            places = np.zeros(0)
        if places.shape[1:] != (axes,) or not 0 < len(places) <= MOST_WAYPOINTS:
            message = f"a mission takes 1 to {MOST_WAYPOINTS:,} waypoints of {axes} numbers each"
            raise MissionError(Cause.INVALID_GOAL, message)
        for i, place in enumerate(places):
            if not np.abs(place).max() < LARGEST_VALUE:
                raise MissionError(Cause.INVALID_GOAL, f"waypoint {i} is not finite")
            try:
                check_goal(self.scenario, place, self._arrival)
            except PlanningError as refusal:
                raise MissionError(Cause.GOAL_UNSAFE, f"waypoint {i}: {refusal}") from None
        return places

    def _fly(self, mission: Mission) -> Steps[None]:
        try:
            for goal in mission.waypoints:
                yield from self._reach(mission, goal)
                mission.reached += 1
        except MissionError as error:
            self._ending = error
            yield from self._conclude(mission, error)
        else:
            self._end(MissionError(Cause.NONE, ""))

    def _reach(self, mission: Mission, goal: Vector) -> Steps[None]:
        conduct, plans, aborts, since = self._conduct, 0, 0, dict[Cause, float]()
        passing = mission.reached < len(mission.waypoints) - 1
        near = partial(self._near, goal, self.settings.waypoint_radius if passing else -1.0)
        while plans < _MOST_PLANS:
            try:
                if not since:
                    mission.state, mission.reason = "planning", conduct.failure
                yield from conduct.depart(goal)
                mission.state, mission.reason = "flying", ""
                mission.replans += plans > 0
                plans += 1
                since.clear()
                if (yield from conduct.watch(near)):
                    return
            except MissionError as setback:
                aborts += setback.cause == Cause.FLIGHT_ABORTED
                waited = conduct.now - since.setdefault(setback.cause, conduct.now)
                if setback.final or aborts > _MOST_ABORTS or waited >= self._patience(setback):
                    raise
                yield from self._hold(mission, setback)
        raise MissionError(Cause.BLOCKED, f"{_MOST_PLANS} plans did not reach the waypoint")

    def _near(self, goal: Vector, radius: float, leg: Leg) -> bool:
        """By the tracker's last report, since the clock runs on for a flight that has ended."""
        step = min(leg.step(leg.start if leg.heard is None else leg.heard), leg.plan.steps)
        distance = np.linalg.norm(leg.plan.mean[step, : len(goal)] - goal)
        return bool(distance <= radius and step >= leg.plan.uncertified_steps)

    def _patience(self, setback: MissionError) -> float:
        lost = setback.cause in (Cause.PLANNER_LOST, Cause.TRACKER_LOST)
        return self.settings.node_timeout if lost else self.settings.patience

    def _hold(self, mission: Mission, setback: MissionError) -> Steps[None]:
        conduct = self._conduct
        mission.state, mission.reason = "stopping", f"{setback.cause.name}: {setback}"
        yield from conduct.halt()
        mission.state, until = "waiting", conduct.now + _RETRY
        while conduct.now < until:
            yield

    def _conclude(self, mission: Mission, error: MissionError) -> Steps[None]:
        mission.state, mission.reason = "stopping", f"{error.cause.name}: {error}"
        try:
            if error.cause in (Cause.CONTROL_LOST, Cause.TRACKER_LOST):
                self._conduct.brake()
            else:
                yield from self._conduct.halt()
        except MissionError as overriding:
            error = overriding
        self._end(error)

    def _end(self, error: MissionError) -> None:
        if self.mission is not None:
            self.mission.cause, self.mission.message = error.cause, str(error)
        self.mission = self._steps = self._ending = None

    def _report(self, mission: Mission, now: float) -> None:
        leg, axes = self._conduct.leg, self.scenario.dynamics.axes
        if leg is None or leg.heard is None:
            mission.certified &= leg is not None
            return
        step = min(leg.step(now), leg.plan.steps)
        recovering = step < leg.plan.uncertified_steps
        mission.certified = not (recovering or self._conduct.failure)
        if mission.state in ("flying", "recovering"):
            mission.state = "recovering" if recovering else "flying"
            moves = np.diff(leg.plan.mean[step:, :axes], axis=0)
            mission.distance_remaining = float(lengths(moves).sum())
            mission.time_remaining = max(leg.time(leg.plan.steps) - now, 0.0)
