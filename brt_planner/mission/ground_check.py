"""A mission planned on the ground: the way to each item, from rest at the one before."""

from __future__ import annotations

import math
from dataclasses import dataclass

from brt_planner.errors import PlanningError
from brt_planner.mission.items import Item
from brt_planner.mission.mission import MissionError
from brt_planner.mission.places import Home, Places
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.planning.restrictions import Restrictions
from brt_planner.tree.tree import Tree
from brt_planner.world.world import World


@dataclass(frozen=True, eq=False)
class CheckedItem:
    """It has either a plan or a fault."""

    item: Item
    place: Vector
    plan: Plan | None
    fault: str = ""

    @property
    def seconds(self) -> float:
        """Of its flight and its dwell."""
        return 0.0 if self.plan is None else self.plan.duration + self.item.dwell


def check_items(tree: Tree, items: list[Item], start: Vector) -> list[CheckedItem]:
    """It goes on after a fault, to find them all. Raises `MissionError` for a malformed item."""
    scenario, checked = tree.scenario, []
    places, planner = Places(scenario), Planner(tree, deadline=math.inf)
    here, home = start, Home(start, places.level_with(start, start))
    for item in items:
        place = places.of(item, here, home, autopilot=False)
        home = home.after(item, here, place)
        restricted = planner.among(
            World.empty(len(start)), Restrictions(item.speed_limit, item.exact)
        )
        belief = Belief(scenario.goal_state(here), scenario.start.covariance)
        try:
            places.check(item, place)
            checked.append(
                CheckedItem(item, place, restricted.plan(belief, goal=place, recover=True))
            )
            here = place
        except MissionError as error:
            checked.append(CheckedItem(item, place, None, str(error)))
        except PlanningError as error:
            checked.append(CheckedItem(item, place, None, f"{item.label}: {error}"))
    return checked
