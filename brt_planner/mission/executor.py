"""Runs a mission: the state machine of `states`, on any clients."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.errors import PlanningError
from brt_planner.mission.clients import Clients
from brt_planner.mission.field_of_view import FieldOfView, is_turning
from brt_planner.mission.mission import Cause, Mission, MissionError, MissionSettings
from brt_planner.mission.replanning import HORIZON, Replanner
from brt_planner.mission.sensor_watchdog import SensorWatchdog
from brt_planner.mission.setbacks import Setbacks, from_planner, from_tracker
from brt_planner.mission.states import TRANSITIONS, Event, State
from brt_planner.mission.waypoints import Progress, checked_waypoints, level_with
from brt_planner.model.arrays import Vector, lengths
from brt_planner.model.outcome import Outcome
from brt_planner.planning.corridor_optimizer import CorridorOptimizer
from brt_planner.planning.proposal import Proposal
from brt_planner.world.scenario import Scenario

_MOST_REPLANS = 300
"""For one waypoint. Obstacles that are forgotten and seen again could go on for ever."""

_MOST_ABORTS = 3
"""Flights to one waypoint that the tracker may abort, before the mission is given up."""

_AT_REST, _LONGEST_SETTLING = 0.25, 5.0
"""Metres per second below which a stop is over; and seconds after its end, when it is anyway."""

_CANNOT_STOP = Cause.CONTROL_LOST, Cause.TRACKER_LOST
_PILOT = "the pilot has control"


class MissionExecutor:
    """Call `tick` some 50 times a second, and whenever the clients have news.

    Nothing here waits or reads a clock, so the same code flies in a node and in simulated time.
    """

    def __init__(
        self, scenario: Scenario, clients: Clients, settings: MissionSettings | None = None
    ) -> None:
        self.scenario, self.settings = scenario, settings or MissionSettings()
        self.state = State.IDLE
        self.mission: Mission | None = None
        self.watchdog = SensorWatchdog(self.settings, scenario.sensors)
        self.replanner = Replanner(scenario, clients, self.settings)
        self.hold_fault = ""
        """Why the vehicle cannot move clear of what has come near its hold, if so."""

        self._clients, self._gains = clients, CorridorOptimizer(scenario).firmest
        self._field_of_view = FieldOfView(self.settings.sensor_fov)
        # A plan may end anywhere in its goal set.
        reach = lengths(scenario.goal.means.factor[: scenario.dynamics.axes]).max()
        self._radius = max(self.settings.waypoint_radius, float(reach))
        self._now, self._hand_back = math.nan, ""
        self._watching = self._looking = False
        self._reset(np.zeros((0, scenario.dynamics.axes)), 0.0)

    def navigate(self, waypoints: ArrayLike, now: float) -> Mission:
        """Begins a mission in place of any other. A `MissionError` leaves that one alone."""
        places = checked_waypoints(self.scenario, waypoints, self._gains)
        if self._hand_back:
            raise MissionError(Cause.CONTROL_LOST, self._hand_back)
        self._check_clock(now)
        self._end(self._ending or MissionError(Cause.PREEMPTED, "a new goal took its place"))
        self.mission = mission = Mission(places)
        self._reset(places, now)
        self._watching = True
        self._fire(Event.GOAL)
        self.tick(now)
        return mission

    def level_with(self, place: Vector) -> Vector:
        """A place at the vehicle's height. Raises `MissionError` if that is unknown."""
        if self.scenario.dynamics.axes != 3:
            return place[: self.scenario.dynamics.axes]
        try:
            return level_with(self.scenario, self._clients.estimate()[1].mean, place)
        except PlanningError as refusal:
            raise from_planner(refusal, sensed=False) from None

    def cancel(self) -> None:
        """Stops, and ends the mission once the vehicle is at rest."""
        if self.mission is not None:
            self._give_up(MissionError(Cause.CANCELED, "canceled"))

    def abort(self, cause: Cause, message: str) -> None:
        """Ends the mission at once, has the tracker stop, and no longer watches its hold."""
        self._end(MissionError(cause, message))
        self.replanner.brake()
        self.replanner.restart()
        self._watching = False

    def control(self, granted: bool, cause: str = "") -> None:
        """Takes note of who flies the vehicle. No mission outlasts a hand-back."""
        self._hand_back = "" if granted else cause or _PILOT
        if not granted:
            self.abort(Cause.CONTROL_LOST, self._hand_back)

    def tick(self, now: float) -> None:
        """Does whatever is due."""
        self._check_clock(now)
        self._hear_tracker(now)
        if self._watching:
            self._hear_planner(now)
            self._hear_sensors(now)
            if self.replanner.is_due(now):
                self._ask(now)
        self._setbacks.expire("clock", now - self.settings.sensor_timeout)
        if self.mission is not None:
            self._advance(self.mission, now)
        if self.mission is not None:
            self._report(self.mission, now)

    def _reset(self, waypoints: ArrayLike, now: float) -> None:
        self._setbacks = Setbacks(self.settings)
        self._progress = Progress(np.asarray(waypoints), self._radius, now)
        self._ending: MissionError | None = None
        self._proposal: Proposal | None = None
        """The last one that led toward the waypoints, unless the vehicle has had to leave it."""

        self._proposed = now
        self._aborts = self._replans = 0
        self.replanner.restart()

    def _fire(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state].get(event, self.state)

    def _check_clock(self, now: float) -> None:
        gap, self._now = now - self._now, now
        if gap < -self.scenario.dynamics.dt:
            self.abort(Cause.FLIGHT_ABORTED, "the clock jumped back")
            self.replanner.excuse(now)
        elif gap > HORIZON:
            self.replanner.excuse(now)
            self._setbacks.postpone(gap)
            cause = f"{gap:.1f} s went by: the computer is starved, or the clock stepped forward"
            self._setbacks.note("clock", MissionError(Cause.TIMING_FAULT, cause), now)

    def _hear_tracker(self, now: float) -> None:
        for failed in self.replanner.failures(now):
            error, self._proposal = from_tracker(failed), None
            if failed.heard is not None:
                self._progress.rewind(self.mission.reached if self.mission else 0, now)
                self._aborts += error.cause in (Cause.FLIGHT_ABORTED, Cause.TIMING_FAULT)
                error.final |= self._aborts > _MOST_ABORTS
            if failed.outcome == Outcome.REPLACED or (error.final and error.cause in _CANNOT_STOP):
                self.abort(error.cause, str(error))
            self._setbacks.note("tracker", error, now)

    def _hear_planner(self, now: float) -> None:
        sensed = self.watchdog.last() > -math.inf
        try:
            answer = self.replanner.answer(now)
        except PlanningError as overdue:
            self._setbacks.note("planner", from_planner(overdue, sensed), now - HORIZON)
            return
        if answer is None:
            return
        request, proposal = answer
        refusal = from_planner(proposal.refusal, sensed) if proposal.refusal else None
        self._setbacks.note("planner", refusal, now)
        if not len(request.waypoints):
            self.hold_fault = str(refusal or "")
        elif self.mission is not None:
            self._proposal, self._proposed = None if refusal else proposal, request.start
            self._clients.face(proposal.yaw)
            self.mission.replans += proposal.replanned
            self._replans += proposal.replanned
            if self._replans > _MOST_REPLANS:
                message = f"{_MOST_REPLANS} ways did not reach the waypoint"
                self._give_up(MissionError(Cause.BLOCKED, message))

    def _hear_sensors(self, now: float) -> None:
        """Stops for a sensor that is silent, or that turns with the nose and must look first."""
        silence, nose = self.watchdog.silence(now), self._clients.nose()
        flown = self._clients.committed()
        error = MissionError(Cause.SENSOR_SILENT, silence) if silence else None
        self._setbacks.note("sensor", error, now)
        self._looking &= is_turning(nose)
        if self._proposal is None:
            return
        if flown and self._proposal.yaw is None and self.watchdog.last() > -math.inf:
            self._looking |= self._field_of_view.must_look(flown, now, nose)
        if silence or self._looking:
            self.replanner.brake()
            self._proposal = None

    def _ask(self, now: float) -> None:
        """For the way on, if the vehicle may fly; else about its hold, unless it is braking."""
        flown, start = self._clients.committed(), self.replanner.next_start(now)
        waypoints = self._progress.left_at(start, flown)
        if self.state in (State.IDLE, State.ENDING) or self._looking or self.watchdog.silence(now):
            waypoints = waypoints[:0]
            ours = any(not each.canceled for each in self.replanner.open)
            if flown is not None and now < flown.at_rest and not ours:
                return
        try:
            self.replanner.ask(now, waypoints, self._radius)
        except PlanningError as refusal:
            self._setbacks.note("estimator", from_planner(refusal, sensed=False), now)
            self._proposal = None
        else:
            self._setbacks.note("estimator", None, now)

    def _advance(self, mission: Mission, now: float) -> None:
        replanner, proposal = self.replanner, self._proposal
        if (passed := self._progress.passed_by(replanner.heard)) > mission.reached:
            mission.reached, self._aborts, self._replans = passed, 0, 0
        taken = proposal is not None and all(each.heard is not None for each in replanner.open)
        if taken:
            self._setbacks.note("tracker", None, now)
        if self._ending is None and (fatal := self._setbacks.fatal(now)):
            self._give_up(fatal)
        if self._setbacks.first():
            self._fire(Event.SETBACK)
        elif taken:
            self._fire(Event.UNDER_WAY)
        if self._is_at_rest(now):
            self._fire(Event.ARRIVED if proposal and proposal.arrives else Event.AT_REST)
        if self.state is State.IDLE and self.mission is not None:
            mission.reached = mission.reached if self._ending else len(mission.waypoints)
            self._end(self._ending or MissionError(Cause.NONE, ""))

    def _is_at_rest(self, now: float) -> bool:
        flown, dynamics = self._clients.committed(), self.scenario.dynamics
        if self.replanner.open or flown is None or now < flown.at_rest:
            return flown is None and not self.replanner.open
        try:
            state = self._clients.estimate()[1].mean
        except PlanningError:
            return True
        speed = lengths(dynamics.motion(state, np.zeros(dynamics.input_dim))[1])
        return bool(speed < _AT_REST or now > flown.at_rest + _LONGEST_SETTLING)

    def _give_up(self, error: MissionError) -> None:
        if error.cause in _CANNOT_STOP:
            self.abort(error.cause, str(error))
        elif self._ending is None or error.cause == Cause.CANCELED:
            self._ending, self._proposal = error, None
            self.replanner.brake()
            self._fire(Event.GIVE_UP)

    def _end(self, result: MissionError) -> None:
        if self.mission is not None:
            self.mission.outcome, self.mission.message = result.cause, str(result)
            self._clients.face(None)
        self.state, self.mission, self._ending, self._proposal = State.IDLE, None, None, None

    def _report(self, mission: Mission, now: float) -> None:
        flown, proposal = self._clients.committed(), self._proposal
        mission.state = "stopping" if self.state is State.ENDING else self.state.name.lower()
        mission.reason = "the sensor is turning to the way ahead" if self._looking else ""
        if error := self._ending or self._setbacks.first():
            mission.reason = f"{error.cause.name}: {error}"
        mission.certified = False
        if self.state is State.FLYING and flown is not None and proposal is not None:
            waived = proposal.plan.uncertified_steps if proposal.plan else 0
            recovering = waived and now < self._proposed + waived * flown.plan.dt
            mission.state = "recovering" if recovering else "flying"
            mission.certified = not recovering
            mission.distance_remaining = float(lengths(np.diff(proposal.way, axis=0)).sum())
            ends = self._proposed + (len(proposal.way) - 1) * flown.plan.dt
            mission.time_remaining = max(ends - now, 0.0)
