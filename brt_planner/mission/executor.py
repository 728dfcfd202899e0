"""Runs a mission: the state machine of `states`, on any clients."""

from __future__ import annotations

import math

import numpy as np

from brt_planner.errors import ErrorCode, PlanningError
from brt_planner.io.fields import Field
from brt_planner.mission.autopilot_call import AutopilotCall
from brt_planner.mission.clients import Clients
from brt_planner.mission.field_of_view import FieldOfView, is_turning
from brt_planner.mission.item_queue import ItemQueue
from brt_planner.mission.items import GO_TO, LAND, TAKE_OFF, Item, checked_speed_limit
from brt_planner.mission.leg import Leg
from brt_planner.mission.mission import Cause, Mission, MissionError, MissionSettings
from brt_planner.mission.places import Home, Places
from brt_planner.mission.replanning import HORIZON, LONGEST_SETTLING, Replanner
from brt_planner.mission.reporting import report_dwell, report_flight
from brt_planner.mission.sensor_watchdog import SensorWatchdog
from brt_planner.mission.setbacks import Setbacks, from_planner, from_tracker
from brt_planner.mission.states import TRANSITIONS, Event, State
from brt_planner.model.arrays import Vector, lengths
from brt_planner.model.belief import real_numbers
from brt_planner.model.outcome import PILOT_HAS_CONTROL, Outcome
from brt_planner.planning.proposal import Proposal
from brt_planner.planning.restrictions import Restrictions
from brt_planner.world.scenario import Scenario

_MOST_REPLANS = 300
"""For one waypoint. Obstacles that are forgotten and seen again could go on for ever."""

_MOST_ABORTS = 3
"""Flights to one waypoint that the tracker may abort, before the mission is given up."""

_CANNOT_STOP = Cause.CONTROL_LOST, Cause.TRACKER_LOST
_UNREACHABLE = Cause.GOAL_UNSAFE, Cause.BLOCKED, Cause.PLANNER_TIMEOUT


class MissionExecutor:
    """Call `tick` some 50 times a second, and whenever the clients have news.

    Nothing here waits or reads a clock, so the same code flies in a node and in simulated time.
    """

    def __init__(
        self, scenario: Scenario, clients: Clients, settings: MissionSettings | None = None
    ) -> None:
        self.scenario, self.settings = scenario, settings or MissionSettings()
        self.state, self.speed_limit = State.IDLE, math.inf
        self.watchdog = SensorWatchdog(self.settings, scenario.sensors)
        self.replanner = Replanner(scenario, clients, self.settings)
        self.hold_fault = ""
        """Why the vehicle cannot move clear of what has come near its hold, if so."""
        self.leaving = ""
        """The no-fly zone that the vehicle is leaving, if any."""

        self._clients, self._places, self._axes = clients, Places(scenario), scenario.dynamics.axes
        self._field_of_view = FieldOfView(self.settings.sensor_fov)
        # A plan may end anywhere in its goal set.
        reach = lengths(scenario.goal.means.factor[: self._axes]).max()
        self._radius = max(self.settings.waypoint_radius, float(reach))
        self._now, self._hand_back = math.nan, ""
        self._watching = self._looking = self._paused = False
        self._queue: ItemQueue | None = None
        self._leg: Leg | None = None
        self._home: Home | None = None
        self._call: AutopilotCall | None = None
        self._ending: MissionError | None = None
        self._reset(0.0)

    @property
    def mission(self) -> Mission | None:
        """The one that is being flown."""
        return None if self._queue is None else self._queue.mission

    def fly(self, items: list[Item], now: float) -> Mission:
        """Begins a mission in place of any other. A `MissionError` leaves that one alone."""
        start, autopilot = Home(*np.zeros((2, self._axes))), self._clients.has_autopilot()
        if any(item.type != GO_TO for item in items):
            here = self._position()
            start = Home(here, self.level_with(here))
        queue = ItemQueue(self._places, items, start, self._home, autopilot)
        if self._call is not None:
            raise MissionError(Cause.CONTROL_LOST, f"the bridge is {self._call.state}")
        takes_off = items[0].type == TAKE_OFF and queue.mission.items[0].status == "pending"
        if self._hand_back and not (autopilot and takes_off):
            raise MissionError(Cause.CONTROL_LOST, self._hand_back)
        self._check_clock(now)
        self._end(self._ending or MissionError(Cause.PREEMPTED, "a new goal took its place"))
        self._queue, self._home = queue, queue.home
        self._next_leg(queue, now)
        self.tick(now)
        return queue.mission

    def level_with(self, place: Vector) -> Vector:
        """A place at the vehicle's height. Raises `MissionError` if that is unknown."""
        if self._axes != 3:
            return place[: self._axes]
        return self._places.level_with(self._position(), place)

    def pause(self, paused: bool) -> None:
        """Stops, or flies on. Raises `MissionError` if there is no mission to do so."""
        if self.mission is None or self._ending is not None:
            raise MissionError(Cause.NOT_ACTIVE, "no mission is being flown")
        self._paused = paused
        self._obey_pause()

    def limit_speed(self, speed_limit: float | None) -> None:
        """Raises `InputError` for one that is too low."""
        given = Field([speed_limit], 0, "speed_limit")
        self.speed_limit = (
            math.inf if speed_limit in (None, math.inf) else checked_speed_limit(given)
        )
        self.replanner.restart()

    def cancel(self) -> None:
        """Stops, and ends the mission once the vehicle is at rest."""
        if self.mission is not None:
            self._give_up(MissionError(Cause.CANCELED, "canceled"))

    def abort(self, cause: Cause, message: str) -> None:
        """Ends the mission at once, has the tracker stop, and no longer watches its hold."""
        self._end(MissionError(cause, message))
        self.replanner.brake()
        self.replanner.restart()
        self._watching, self.leaving = False, ""

    def control(self, granted: bool, cause: str = "") -> None:
        """Takes note of who flies the vehicle. A hand-back that was not asked for is final."""
        self._hand_back = "" if granted else cause or PILOT_HAS_CONTROL
        if not granted and self._call is None:
            self.abort(Cause.CONTROL_LOST, self._hand_back)

    def tick(self, now: float) -> None:
        """Does whatever is due."""
        span = self._check_clock(now)
        self._hear_tracker(now)
        if self._leg is not None and self._call is not None:
            self._hear_autopilot(self._leg, self._call, span, now)
        self._obey_pause()
        if self._leg is not None and self.state is State.PLANNING and self._hand_back:
            self._take_off(self._leg, now)
        if self._watching:
            self._hear_planner(now)
            self._hear_sensors(now)
            if self.replanner.is_due(now):
                self._ask(now)
        self._setbacks.expire("clock", now - self.settings.sensor_timeout)
        if self._leg is not None and self._call is None:
            self._advance(self._leg, span, now)
        if self._leg is not None:
            self._report(self._leg, now)

    def _position(self) -> Vector:
        try:
            position = self._clients.position()
            return real_numbers("position", position, (self._axes,), ErrorCode.INVALID_BELIEF)
        except PlanningError as refusal:
            raise from_planner(refusal, sensed=False) from None

    def _reset(self, now: float) -> None:
        self._setbacks = Setbacks(self.settings)
        self._proposal: Proposal | None = None
        """The last one that led toward the waypoints, unless the vehicle has had to leave it."""

        self._proposed = now
        self.replanner.restart()

    def _fire(self, event: Event) -> bool:
        """Whether the state has changed."""
        before, self.state = self.state, TRANSITIONS[self.state].get(event, self.state)
        return self.state is not before

    def _next_leg(self, queue: ItemQueue, now: float) -> None:
        flown = self._clients.committed()
        here = flown.plan.mean[-1, : self._axes] if flown else queue.start
        try:
            if not queue.next_leg(here):
                raise MissionError(Cause.NONE, "")
        except MissionError as result:
            self._end(result)
        else:
            self._leg, self._watching = Leg(queue, self._radius, now), not self._hand_back
            self._reset(now)
            self._fire(Event.GOAL)

    def _obey_pause(self) -> None:
        if self._fire(Event.PAUSE if self._paused else Event.RESUME):
            self._proposal = None
            self.replanner.brake()
            self.replanner.restart()

    def _take_off(self, leg: Leg, now: float) -> None:
        """Only for that item, and not with a sensor that would keep the vehicle from flying on."""
        if leg.item.type != TAKE_OFF:
            self.abort(Cause.CONTROL_LOST, self._hand_back)
        elif silence := self.watchdog.silence(now):
            self.abort(Cause.SENSOR_SILENT, silence)
        else:
            self._hand_over(TAKE_OFF)

    def _hand_over(self, task: str) -> None:
        self._fire(Event.HAND_OVER)
        self.replanner.restart()
        self._watching = False
        self._call = AutopilotCall(self._clients, task, self.settings.node_timeout)

    def _check_clock(self, now: float) -> float:
        """Returns the seconds that the mission has run since the last time."""
        gap, self._now = now - self._now, now
        if gap < -self.scenario.dynamics.dt:
            self.abort(Cause.FLIGHT_ABORTED, "the clock jumped back")
            self.replanner.excuse(now)
        elif gap > HORIZON:
            self.replanner.excuse(now)
            self._setbacks.postpone(gap)
            cause = f"{gap:.1f} s went by: the computer is starved, or the clock stepped forward"
            self._setbacks.note("clock", MissionError(Cause.TIMING_FAULT, cause), now)
        return gap if 0 < gap <= HORIZON else 0.0

    def _hear_autopilot(self, leg: Leg, call: AutopilotCall, span: float, now: float) -> None:
        try:
            if not call.is_over(span, self._hand_back):
                return
        except MissionError as error:
            self._end(error)
            self._watching = not self._hand_back
            return
        self._call, self._watching = None, call.task == TAKE_OFF
        leg.note_passed(int(call.task == LAND))
        if self._ending is not None:
            self._end(self._ending)
        else:
            self._next_leg(leg.queue, now)

    def _hear_tracker(self, now: float) -> None:
        for failed in self.replanner.failures(now):
            error, self._proposal = from_tracker(failed), None
            if failed.heard is not None and (leg := self._leg) is not None:
                leg.progress.rewind(leg.passed, now)
                leg.aborts += error.cause in (Cause.FLIGHT_ABORTED, Cause.TIMING_FAULT)
                error.final |= leg.aborts > _MOST_ABORTS
            if failed.outcome == Outcome.REPLACED or (error.final and error.cause in _CANNOT_STOP):
                self.abort(error.cause, str(error))
            self._setbacks.note("tracker", error, now)

    def _hear_planner(self, now: float) -> None:
        sensed = self.watchdog.heard
        try:
            answer = self.replanner.answer(now, self.watchdog.overdue)
        except PlanningError as overdue:
            self._setbacks.note("planner", from_planner(overdue, sensed), now - HORIZON)
            return
        if answer is None:
            return
        request, proposal = answer
        refusal = from_planner(proposal.refusal, sensed) if proposal.refusal else None
        self._setbacks.note("planner", refusal, now)
        left, self.leaving = self.leaving, proposal.leaving
        if not len(request.waypoints):
            self.hold_fault = str(refusal or "")
            if left or self.leaving:
                self._clients.face(proposal.yaw)
        elif (leg := self._leg) is not None:
            self._proposal, self._proposed = None if refusal else proposal, request.start
            free_nose = not sensed or self.settings.sensor_fov == 360
            self._clients.face(leg.heading(proposal, self.state is State.DWELLING, free_nose))
            leg.mission.replans += proposal.replanned
            leg.replans += proposal.replanned
            if leg.replans > _MOST_REPLANS:
                message = f"{_MOST_REPLANS} ways did not reach the waypoint"
                self._miss(leg, MissionError(Cause.BLOCKED, message), now)

    def _hear_sensors(self, now: float) -> None:
        """Stops for a sensor that is silent, or that turns with the nose and must look first."""
        silence, yaw_state = self.watchdog.silence(now), self._clients.yaw_state()
        flown = self._clients.committed()
        error = MissionError(Cause.SENSOR_SILENT, silence) if silence else None
        self._setbacks.note("sensor", error, now)
        self._looking &= is_turning(yaw_state)
        if self._proposal is None:
            return
        if flown and self._proposal.yaw is None and self.watchdog.heard:
            self._looking |= self._field_of_view.must_look(flown, now, yaw_state)
        if silence or self._looking:
            self.replanner.brake()
            self._proposal = None

    def _ask(self, now: float) -> None:
        """For the way on, if the vehicle may fly; else about its hold, unless it is braking."""
        flown, start = self._clients.committed(), self.replanner.next_start(now)
        waypoints, restrictions = np.zeros((0, self._axes)), Restrictions(self.speed_limit)
        if (leg := self._leg) is not None:
            waypoints = leg.left_at(start, flown)
            restrictions = leg.restrictions(self.speed_limit)
        holds = self.state in (State.IDLE, State.PAUSED, State.ENDING)
        if holds or self._looking or self.watchdog.silence(now):
            waypoints = waypoints[:0]
            ours = any(not each.canceled for each in self.replanner.open)
            if flown is not None and now < flown.at_rest and not ours:
                return
        try:
            self.replanner.ask(now, waypoints, self._radius, restrictions, self.watchdog.heard)
        except PlanningError as refusal:
            self._setbacks.note("estimator", from_planner(refusal, sensed=False), now)
            self._proposal = None
        else:
            self._setbacks.note("estimator", None, now)

    def _advance(self, leg: Leg, span: float, now: float) -> None:
        replanner, proposal = self.replanner, self._proposal
        leg.note_passed(leg.progress.passed_by(replanner.heard))
        taken = proposal is not None and all(each.heard is not None for each in replanner.open)
        if taken:
            self._setbacks.note("tracker", None, now)
        if self.state is State.PAUSED:
            self._setbacks.postpone(span)
        if self._ending is None and (fatal := self._setbacks.fatal(now)):
            self._miss(leg, fatal, now)
            return
        if self._setbacks.first():
            self._fire(Event.SETBACK)
        elif taken:
            self._fire(Event.UNDER_WAY)
        if self.replanner.is_at_rest(now):
            self._fire(Event.ARRIVED if proposal and proposal.arrives else Event.AT_REST)
        if self.state is State.DWELLING:
            self._dwell(leg, span, now)
        elif self.state is State.IDLE and self._ending is not None:
            self._end(self._ending)

    def _dwell(self, leg: Leg, span: float, now: float) -> None:
        queue, dwell, flown = leg.queue, leg.dwell, self._clients.committed()
        leg.note_passed(len(queue.leg) - 1)
        try:
            position = self._position()
        except MissionError:
            return  # The next request makes that a setback.
        hold = position if flown is None else flown.plan.mean[-1, : self._axes]
        dwell.update(span, position, self._clients.yaw_state().yaw, hold)
        if dwell.waited > self.settings.patience + LONGEST_SETTLING:
            self._miss(leg, MissionError(Cause.BLOCKED, f"it cannot settle: {dwell.fault}"), now)
        elif dwell.is_over and queue.last.type == LAND and queue.autopilot:
            if self.replanner.is_at_rest(now):
                self._hand_over(LAND)
        elif dwell.is_over:
            leg.note_passed(len(queue.leg))
            self._next_leg(queue, now)

    def _miss(self, leg: Leg, error: MissionError, now: float) -> None:
        """Goes on without the item that cannot be reached, if it allows that; or else gives up."""
        if error.cause in _UNREACHABLE and leg.item.skip and self.state is not State.PAUSED:
            leg.note_passed(leg.target)
            leg.queue.missed("skipped", error)
            self.replanner.brake()
            self._next_leg(leg.queue, now)
        else:
            self._give_up(error)

    def _give_up(self, error: MissionError) -> None:
        if error.cause in _CANNOT_STOP:
            self.abort(error.cause, str(error))
        elif self._ending is None or error.cause == Cause.CANCELED:
            self._ending, self._proposal = error, None
            self.replanner.brake()
            self._fire(Event.GIVE_UP)

    def _end(self, result: MissionError) -> None:
        if self._queue is not None:
            mission = self._queue.mission
            mission.outcome, mission.message = result.cause, str(result)
            self._queue.missed("failed", result)
            self._clients.face(None)
        self._queue = self._leg = self._call = self._ending = self._proposal = None
        self.state, self._paused = State.IDLE, False

    def _report(self, leg: Leg, now: float) -> None:
        mission, flown = leg.mission, self._clients.committed()
        braking = self.state is State.PAUSED and flown is not None and now < flown.at_rest
        stopping = braking or self.state is State.ENDING
        mission.state = "stopping" if stopping else self.state.name.lower()
        mission.reason, mission.certified = "paused" if braking else "", False
        if self._call is not None:
            mission.state = self._call.state
        elif self.state is State.DWELLING:
            report_dwell(mission, leg.dwell)
        elif self.state is State.FLYING and flown is not None and self._proposal is not None:
            report_flight(mission, self._proposal, now - self._proposed, flown.plan.dt)
        if error := self._ending or self._setbacks.first():
            mission.reason = f"{error.cause.name}: {error}"
        elif self.leaving:
            mission.reason = f"leaving {self.leaving}"
        elif self._looking:
            mission.reason = "the sensor is turning to the way ahead"
