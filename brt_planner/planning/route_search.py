"""Plans that need no stored edge: a route over the roadmap, and a QP for the mean along it."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from brt_planner.certificate import OverBudget
from brt_planner.model.arrays import Stack, Vector, lengths
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.corridor_optimizer import CorridorOptimizer, Task
from brt_planner.planning.finishing import certified
from brt_planner.planning.goal_place import aim
from brt_planner.planning.recovery import cautions, escape, waivers
from brt_planner.planning.refinement import shortened
from brt_planner.planning.route_flight import RouteFlight
from brt_planner.planning.stopping import Stops
from brt_planner.planning.trajectory import Trajectory
from brt_planner.search.graph_search import Request, Route
from brt_planner.search.roadmap_builder import lay_roadmap
from brt_planner.search.router import Router
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space
from brt_planner.world.world import World

_COMFORT = 0.1
"""Strides of clearance, beyond the needed, that routes keep where it costs little."""
_CLOSER = 0.6
"""The berth, as in `Task`, of a plan that is refined for speed."""
_CAREFUL = 0.6
"""The pace of a second try at a whole route."""


@dataclass(frozen=True, eq=False)
class Query:
    """A checked request."""

    scenario: Scenario
    """With the new obstacles in its world."""
    new: World
    """What the tree does not know of."""
    belief: Belief
    goal: Vector | None = None
    recover: bool = False
    expires: float = np.inf

    @property
    def position(self) -> Vector:
        """Where it starts."""
        return self.belief.mean[: self.scenario.dynamics.axes]

    @property
    def destination(self) -> Vector:
        """The centre of its goal set's positions."""
        own = self.scenario.goal.means.center[: self.scenario.dynamics.axes]
        return own if self.goal is None else self.goal


@dataclass(frozen=True, eq=False)
class Found:
    """A certified plan, and what refining it needs."""

    plan: Plan
    task: Task
    flown: Trajectory
    waived: int


class NoRoute(Exception):
    """The roadmap knows no way."""


class NoSafeStop(Exception):
    """No way was found to go on, or even to stop."""


def passage(scenario: Scenario) -> float:
    """The least clearance of a passage that routes are sure to use. A start may need more."""
    return 2 * CorridorOptimizer(scenario).usual.clearance + 1e-3 * scenario.scales.elbow


def default_roadmap(scenario: Scenario) -> RoadmapData:
    """For a tree whose growth laid none."""
    needed = min(passage(scenario), 0.7 * scenario.start_clearance)
    return lay_roadmap(scenario, needed, np.random.default_rng(0))


class RouteSearch:
    """Whatever it returns has passed the certificate."""

    def __init__(self, scenario: Scenario, roadmap: RoadmapData, known: Stack | None) -> None:
        """`known` gains, if any, reach the goal's covariance."""
        self.optimizer = optimizer = CorridorOptimizer(scenario, known)
        self.stops = Stops(scenario, optimizer)
        needed, stride = 1.2 * optimizer.usual.clearance, optimizer.dynamic_limits.stride
        needed += 2e-3 * stride
        self.router = Router(scenario, roadmap, needed, max(_COMFORT * stride, needed))
        self._space = Space(scenario)

    def target(self, query: Query) -> tuple[Task, Vector] | None:
        """The gentlest gains under which a state of the goal set is safe, and that state."""
        for gains in self.optimizer.usual, self.optimizer.firmest:
            if (state := aim(query.scenario, query.destination, gains)) is not None:
                return Task(query.scenario, gains, query.expires), state
        return None

    def plan(self, query: Query, task: Task, target: Vector, safe: bool) -> Found | None:
        """`safe` says whether the start keeps every margin. Raises `NoRoute` or `NoSafeStop`."""
        for caution in cautions(query.scenario):
            careful = replace(task, caution=caution)
            # That no stop was found with more caution than the scenario asks proves nothing.
            with suppress(OverBudget, *([NoSafeStop] if caution < 1 else [])):
                for flown, waived in self._flights(query, careful, target, safe):
                    if found := self._certified(query, careful, flown, waived):
                        return found
        if query.scenario.risk_budget < 1 and not self.stops.among(
            query.scenario, query.belief, query.recover
        ):
            raise NoSafeStop
        return None

    def refined(self, query: Query, found: Found, sweeps: int, closer: bool) -> Plan:
        """The best of up to `sweeps` shorter flights that is certified.

        With `closer`, they may pass obstacles more closely than the first did.
        """
        # The last certificate must be done by the deadline too.
        now = time.perf_counter()
        task = replace(found.task, expires=now + 0.8 * (query.expires - now))
        task = replace(task, extra_clearance=_CLOSER) if closer else task
        flights = list(shortened(self.optimizer, task, found.flown, found.waived, sweeps))
        for flown in reversed(flights):
            with suppress(OverBudget):
                if plan := certified(query.scenario, query.belief, flown, query.goal, found.waived):
                    return plan
            if time.perf_counter() > task.expires:
                break
        return found.plan

    def _certified(self, query: Query, task: Task, flown: Trajectory, waived: int) -> Found | None:
        plan = certified(query.scenario, query.belief, flown, query.goal, waived)
        return None if plan is None else Found(plan, task, flown, waived)

    def _flights(
        self, query: Query, task: Task, target: Vector, safe: bool
    ) -> Iterator[tuple[Trajectory, int]]:
        """Candidates, with their waived steps. A waiver comes only after a try without."""
        if safe:
            yield from self._within_margins(query, task, target)
        if query.recover and not (safe and self.stops.among(query.scenario, query.belief, False)):
            yield from self._recovering(query, task, target)

    def _within_margins(
        self, query: Query, task: Task, target: Vector
    ) -> Iterator[tuple[Trajectory, int]]:
        """A hopeless start is refused after one quick try at going on, and one at stopping."""
        belief, recover = query.belief, query.recover
        brakings = self.stops.brakings(task if recover else replace(task, rounds=2), belief)
        braking = None
        if not recover and self._must_brake(query) and (braking := next(brakings, None)) is None:
            raise NoSafeStop
        flight = self._along_route(query, task, belief, target)
        if flown := flight.fly(task, belief, 0, 1.0, 2 * recover):
            yield flown, 0
        if (braking := braking or next(brakings, None)) is None:
            if recover:
                return
            raise NoSafeStop
        for speed_scale in (1.0, 0.8, _CAREFUL)[recover:]:
            if flown := flight.fly(task, belief, 0, speed_scale, 2):
                yield flown, 0
        yield from self._after(query, task, braking, target, 0)

    def _recovering(
        self, query: Query, task: Task, target: Vector
    ) -> Iterator[tuple[Trajectory, int]]:
        if (way_out := escape(query.scenario, query.position)) is None:
            raise NoSafeStop
        flight = self._along_route(query, task, query.belief, target, way_out)
        for speed_scale, waived in product((1.0, 0.8), waivers(query.scenario)):
            if flown := flight.fly(task, query.belief, waived, speed_scale, 2):
                yield flown, waived
        firm, stopped = replace(task, gains=self.optimizer.firmest), False
        for waived in waivers(query.scenario):
            braking = next(self.stops.brakings(firm, query.belief, waived, arrives=True), None)
            place = braking and braking.means[-1, : len(query.position)]
            if braking and certified(query.scenario, query.belief, braking, place, waived):
                stopped = True
                yield from self._after(query, task, braking, target, waived)
        if not stopped:
            raise NoSafeStop

    def _must_brake(self, query: Query) -> bool:
        """Whether it heads for something so near that, if it cannot stop, it cannot swerve."""
        dynamic_limits, needed = self.optimizer.dynamic_limits, query.scenario.start_clearance
        velocity = dynamic_limits.velocity(query.belief.mean)
        drift = velocity * dynamic_limits.braking(velocity) / 2
        if not needed / 2 < (size := float(lengths(drift))):
            return False
        ahead = query.position[None] + drift * min(1.0, 2 * needed / size)
        return bool(query.scenario.world.room(ahead, ahead, needed)[0] < needed / 2)

    def _after(
        self, query: Query, task: Task, braking: Trajectory, target: Vector, waived: int
    ) -> Iterator[tuple[Trajectory, int]]:
        """Flights that come to rest first."""
        flight = self._along_route(query, task, braking.end, target)
        for speed_scale in 1.0, 0.5 * _CAREFUL:
            if flown := flight.fly(task, braking.end, 0, speed_scale, 4):
                yield braking.then(flown), waived

    def _along_route(
        self,
        query: Query,
        task: Task,
        belief: Belief,
        target: Vector,
        way_out: Vector | None = None,
    ) -> RouteFlight:
        dynamic_limits, axes = self.optimizer.dynamic_limits, query.scenario.dynamics.axes
        position, velocity = belief.mean[:axes], dynamic_limits.velocity(belief.mean)
        escapes = way_out is not None and bool((way_out != position).any())
        start = position if way_out is None else way_out
        request = Request(start, target[:axes], velocity * dynamic_limits.braking(velocity) / 2)
        space = Space(query.scenario) if query.new else self._space
        if (route := self.router.route(request, space, query.new)) is None:
            raise NoRoute
        if escapes:
            route = Route(np.vstack((position, route.points)), np.append(route.room[0], route.room))
        return RouteFlight(self.optimizer, task, route, target, escapes)
