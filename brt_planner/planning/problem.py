"""One call of the planner, after its arguments have been checked."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.planning.recovery import start_fault
from brt_planner.planning.restrictions import Restrictions
from brt_planner.world.scenario import Scenario
from brt_planner.world.world import World


@dataclass(frozen=True, eq=False)
class Problem:
    """From where, to where, and among what."""

    scenario: Scenario
    """With the new obstacles in its world."""
    new: World
    """What the tree does not know of."""
    belief: Belief
    goal: Vector | None = None
    recover: bool = False
    expires: float = math.inf
    restrictions: Restrictions = field(default_factory=Restrictions)

    @cached_property
    def fault(self) -> str:
        """Why the start is unsafe as it stands; empty if it is not."""
        return start_fault(self.scenario, self.belief)

    @property
    def position(self) -> Vector:
        """Where it starts."""
        return self.belief.mean[: self.scenario.dynamics.axes]

    @property
    def destination(self) -> Vector:
        """The centre of its goal set's positions."""
        own = self.scenario.goal.means.center[: self.scenario.dynamics.axes]
        return own if self.goal is None else self.goal
