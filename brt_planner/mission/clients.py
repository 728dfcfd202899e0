"""What the navigator needs of the estimator, the planner and the tracker, wherever they run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from brt_planner.control.tracker import Outcome
from brt_planner.errors import PlanningError
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan


@dataclass(eq=False)
class Answer:
    """Where the planner's reply is put: a value or a refusal. It may never come."""

    value: Any = None
    refusal: PlanningError | None = None

    @property
    def done(self) -> bool:
        """Whether it has come."""
        return self.value is not None or self.refusal is not None


@dataclass(eq=False)
class Leg:
    """A plan given to the tracker. The crew keeps `heard`, `outcome` and `message` up to date."""

    plan: Plan
    start: float
    goal: Vector | None
    """The waypoint that it flies to; None for a stop."""
    heard: float | None = None
    """When the tracker last reported flying it."""
    outcome: Outcome | None = None
    message: str = ""
    dropped: float = math.inf
    """When it ceased to be flown, if that was before its end."""

    def step(self, time: float) -> int:
        """The step that is flown at a time. Rounding does not move a time before its step."""
        return max(math.floor((time - self.start) / self.plan.dt + 1e-3), 0)

    def time(self, step: int) -> float:
        """When a step begins."""
        return self.start + step * self.plan.dt


class Nose(NamedTuple):
    """The heading that the tracker commands, and its rate, in radians."""

    yaw: float = 0.0
    rate: float = 0.0


class Clients(Protocol):
    """No method waits. A planner that is not there refuses with `NOT_ACTIVE`."""

    def estimate(self) -> tuple[float, Belief]:
        """The latest, with its stamp. Raises `PlanningError` if none is usable."""

    def nose(self) -> Nose:
        """As last commanded. It does not turn while no commands come."""

    def plan(self, belief: Belief, goal: Vector, recover: bool, previous: Plan | None) -> Answer:
        """Asks for a `Plan` to a position."""

    def stop(self, belief: Belief, recover: bool) -> Answer:
        """Asks for a `Plan` to rest."""

    def check(self, plan: Plan, step: int) -> Answer:
        """Asks for a `Verdict` on the rest of a plan."""

    def follow(self, leg: Leg) -> None:
        """Gives a leg to the tracker. One that is not there refuses with `NOT_ACTIVE`."""

    def cancel(self, leg: Leg) -> None:
        """Has the tracker end a leg, and brake by itself."""
