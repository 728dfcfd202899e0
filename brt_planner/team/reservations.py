"""Mutual exclusion of space, over a link that delays, loses and repeats messages.

A vehicle commits only to plans within its *granted* tube. To get one it broadcasts a *claim*, which
crosses nothing that it knows to be reserved. A teammate acknowledges a claim that crosses nothing
of its own, and keeps out of it from then on. Of two claims that cross, the one with the right of
way stands, and the other is withdrawn. So no two granted tubes cross, whatever the clocks say.

A claim is granted once every teammate that is heard has acknowledged it, if those are most of the
team. They check it against the rest too, whether those are silent or unknown to the claimant. Any
two majorities share a vehicle, so two that cannot hear each other never both get the same space.
"""

from __future__ import annotations

import math
import zlib

import numpy as np

from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.model.plan import Plan
from brt_planner.team.message import Message, in_centimetres
from brt_planner.team.roster import Roster
from brt_planner.world.scenario import Scenario
from brt_planner.world.tube import SPACING, Tube

PERIOD = 0.1
"""Seconds between broadcasts. A new claim goes out at once."""

SLACK = 0.25
"""Metres by which a claim is wider than its way's tube, for the ways and stops that come after."""

PASSING = 1.5 * SLACK
"""Metres by which a tube keeps clear of what others have reserved, so that it boxes nobody in."""

_AHEAD, _LONGEST = 3.0, 15.0
"""Seconds and metres of way in one claim, at most."""

_MEMORY = 0.5
"""Seconds before a plan's start from which the vehicle's path stays reserved."""


class Reservations:
    """One vehicle's side. Call `locate` with each estimate."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self._scenario, self.name, self.roster = scenario, name, Roster(scenario)
        self._axes = scenario.dynamics.axes
        self._nothing = self._granted = self._claim = self._intent = Tube.empty(self._axes)
        self._held = self._body = self._flown = self._nothing
        self._committed: tuple[float, Plan] | None = None
        self._plans: list[tuple[float, Plan]] = []
        self._instance = self._number = self._claim_number = 0
        self._acknowledged: dict[str, int] = {}
        self._silent: list[str] = []
        self._voters: list[str] = []
        self._sent = -math.inf
        self.message: Message | None = None
        """The last that it has sent."""

    @property
    def key(self) -> str:
        """As in its messages."""
        return f"{self.name}#{self._instance}"

    @property
    def granted(self) -> Tube | None:
        """Where it may commit to plans; None for anywhere, while it knows of no team."""
        return self._granted if self.roster.messages or self.roster.size > 1 else None

    def locate(self, stamp: float, position: Vector) -> None:
        """Takes the estimated position, which is reserved whatever is flown."""
        scenario = self._scenario
        if not len(self._body):
            self._instance = zlib.crc32(np.append(position, stamp).tobytes())
        if len(self._held) and self._held.gaps(position[None])[0] > _LONGEST:
            # Someone else has flown it away from its plans.
            self._granted = self._claim = self._intent = self._held = self._nothing
            self._plans = []
        margin = 0.0 if len(self._held) else scenario.start_clearance
        self._body = in_centimetres(Tube.round(position[None], scenario.robot_radius + margin))

    def follow(self, plan: Plan | None, start: float) -> None:
        """Takes the plan that the tracker holds, which is reserved wherever it came from."""
        self._committed = None if plan is None else (start, plan)

    def receive(self, data: bytes, now: float) -> None:
        """Takes a teammate's message."""
        self.roster.take(data, now, self.key)

    def outgoing(self, now: float) -> list[bytes]:
        """The message to broadcast, if one is due."""
        if not len(self._body) or 0 <= now - self._sent < PERIOD - 1e-6:
            return []
        flown = self._rest(*self._committed, now) if self._committed else self._nothing
        self._flown = in_centimetres(flown[: round(2 * _LONGEST / SPACING)])
        self._settle(now)
        self._sent, self._number = now, self._number + 1
        held = Tube.joined([self._body, self._held, self._flown])
        tubes = held, self._granted, self._claim, self._intent
        who = self.name, self._instance, self._scenario.frame_id, self._number
        times = self.message.started if self.message else float(now), float(now)
        self.message = Message(
            *who, *times, *tubes, self._claim_number, self._acknowledged, self._voters
        )
        self.roster.forget_replaced(self.message, now)
        return [self.message.encode()]

    def others(self) -> Tube:
        """All that teammates have reserved."""
        return Tube.joined([self._nothing, *(m.reserved for m in self.roster.messages.values())])

    def intents(self) -> Tube:
        """Where those with the right of way want to go, as long as they are heard."""
        heard = (m for key, m in self.roster.messages.items() if key not in self._silent)
        return Tube.joined([self._nothing, *(m.intent for m in heard if m.key < self.key)])

    def in_the_way(self) -> Tube:
        """Both of those."""
        return Tube.joined([self.others(), self.intents()])

    def bodies(self) -> Matrix:
        """Rows of a centre and a radius, that together hold every teammate."""
        tube = Tube.joined([self._nothing, *(m.held for m in self.roster.messages.values())])
        return np.column_stack((tube.centers, tube.radii))

    def claim(self, way: Plan, now: float) -> None:
        """Asks for the first part of a way, as far as it is free. With no steps, gives all up."""
        self._settle(now)
        if not way.steps:
            self._granted = self._claim = self._intent = self._nothing
            return
        way = way.until(math.ceil(_AHEAD / way.dt))
        needed = self._radius(way)
        wanted = Tube.round(way.mean[:, : self._axes], needed + SLACK)[: round(_LONGEST / SPACING)]
        self._intent = wanted = in_centimetres(wanted)
        if len(self._claim) or not self.roster.messages or self.roster.missing(self.name):
            return
        room = self.others().gaps(wanted.centers) - 0.01
        count = min(
            _clear(gaps, needed + PASSING) for gaps in (room, self.intents().gaps(wanted.centers))
        )
        if count and room[:count].min() > self._scenario.robot_radius:
            radii = np.floor(100 * np.minimum(wanted.radii, room)) / 100
            self._claim = Tube(wanted.centers, radii)[:count]
            self._claim_number, self._sent = self._claim_number + 1, -math.inf

    def hold(self, position: Vector, plan: Plan | None, start: float) -> None:
        """Notes a plan that the tracker is offered, and where the vehicle will be at its start.

        Earlier plans are released once the vehicle is known to be on a later one.
        """
        on = [
            i
            for i, (_, each) in enumerate(self._plans)
            if lengths(each.mean[:, : self._axes] - position).min() < 1e-4
        ]
        first = on[-1] if on else len(self._plans)
        while first and (first == len(self._plans) or self._plans[first][0] > start - _MEMORY):
            first -= 1
        self._plans = self._plans[first:] + ([] if plan is None else [(start, plan)])
        tubes = [Tube.round(position[None], self._scenario.robot_radius)]
        tubes += [self._rest(begun, each, start) for begun, each in self._plans]
        self._held = in_centimetres(Tube.joined(tubes))

    def _rest(self, begun: float, plan: Plan, now: float) -> Tube:
        rest = plan.after(min(max(int((now - _MEMORY - begun) / plan.dt), 0), plan.steps))
        return Tube.round(rest.mean[:, : self._axes], self._radius(rest))

    def _radius(self, plan: Plan) -> float:
        scenario = self._scenario
        return scenario.robot_radius + float(scenario.clearance_for(plan.covariance).max())

    def _promised(self, message: Message) -> Tube:
        """What this vehicle has agreed to leave to a teammate."""
        agreed = self._acknowledged.get(message.key) == message.claim_number
        return message.reserved if agreed else Tube.joined([message.held, message.granted])

    def _settle(self, now: float) -> None:
        """Votes on each teammate's claim, and counts the votes on its own."""
        messages, silent = self.roster.messages, self.roster.silent(now)
        own = Tube.joined([self._body, self._held, self._flown, self._granted])
        self._acknowledged = {k: n for k, n in self._acknowledged.items() if k in messages}
        for key, message in messages.items():
            if message.held.crosses(self._granted):
                # Only a vehicle that is off its plan, or that was not known before, does that.
                clear = message.held.gaps(self._granted.centers) - 0.01
                radii = np.floor(100 * np.minimum(self._granted.radii, clear)) / 100
                self._granted = Tube(self._granted.centers, np.maximum(radii, 0.01))
            if self._claim.crosses(message.reserved if key < self.key else self._promised(message)):
                self._claim = self._nothing
            if len(message.claim) and self._acknowledged.get(key) != message.claim_number:
                absent = [
                    self._promised(messages[k]) for k in messages.keys() - {key, *message.voters}
                ]
                if not any(map(message.claim.crosses, (own, self._claim, *absent))):
                    self._acknowledged[key] = message.claim_number
        self._silent, voters = silent, [key for key in messages if key not in silent]
        if voters != self._voters:
            self._claim, self._voters = self._nothing, voters
        agreed = all(messages[k].acknowledged.get(self.key) == self._claim_number for k in voters)
        # Of two equal halves, the one with the first key counts as the majority.
        lead = len(voters) + 1 - len(silent)
        most = lead > 0 or (lead == 0 and min(self.key, *messages) not in silent)
        if len(self._claim) and agreed and most:
            self._granted, self._claim = self._claim, self._nothing


def _clear(gaps: Vector, wanted: float) -> int:
    """How many points keep the wanted gap. A start that is nearer must be able to leave, so then
    they may come a little nearer still, on the way to a place that is no nearer."""
    least = min(wanted, gaps[0])
    passable = np.logical_and.accumulate(gaps >= least - SLACK / 3)
    return int(np.flatnonzero(passable & (gaps >= least))[-1]) + 1
