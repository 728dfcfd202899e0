"""What a mission needs of the estimator, the planner and the tracker, wherever they run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from brt_planner.control.reference import Reference
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.outcome import Outcome
from brt_planner.model.plan import Plan
from brt_planner.planning.proposal import PlanRequest, Proposal


@dataclass(eq=False)
class Answer:
    """Where the planner's reply is put. It may never come."""

    proposal: Proposal | None = None


@dataclass(eq=False)
class Submission:
    """A plan given to the tracker. The clients keep `heard`, `outcome` and `message` up to date."""

    plan: Plan
    start: float
    sent: float
    heard: float | None = None
    """When the tracker last reported flying it."""

    outcome: Outcome | None = None
    message: str = ""
    canceled: bool = False


@dataclass(eq=False)
class Reply:
    """Where the autopilot's is put."""

    failure: str | None = None
    """None while its task runs, and empty after a success."""


class YawState(NamedTuple):
    """The vehicle's heading, and the rate that the tracker commands, in radians."""

    yaw: float = 0.0
    rate: float = 0.0


class Clients(Protocol):
    """No method waits. A planner or a tracker that is not there refuses with `NOT_ACTIVE`."""

    def estimate(self) -> tuple[float, Belief]:
        """The latest, with its stamp. Raises `PlanningError` if none is usable."""

    def position(self) -> Vector:
        """The median of the last three estimates', for what outlasts one. Raises as `estimate`."""

    def yaw_state(self) -> YawState:
        """The estimate's yaw; or, if that has none, the tracker's. Without commands, no rate."""

    def committed(self) -> Reference | None:
        """The plan that the tracker holds, if it has one."""

    def propose(self, request: PlanRequest) -> Answer:
        """Asks the planner for the next plan."""

    def follow(self, submission: Submission) -> None:
        """Gives a plan to the tracker."""

    def cancel(self, submission: Submission) -> None:
        """Has the tracker stop as soon as it can."""

    def face(self, yaw: float | None) -> None:
        """Has the tracker turn to a heading; or, with None, choose its own again."""

    def has_autopilot(self) -> bool:
        """Whether a bridge offers to take off and to land."""

    def call_autopilot(self, task: str) -> Reply:
        """Has it do that: `take_off` or `land`."""
