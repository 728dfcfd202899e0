"""What is known of the leg that is being flown."""

from __future__ import annotations

from brt_planner.control.reference import Reference
from brt_planner.mission.dwell import Dwell
from brt_planner.mission.item_queue import ItemQueue
from brt_planner.mission.items import Item
from brt_planner.mission.waypoints import WaypointProgress
from brt_planner.model.arrays import Matrix
from brt_planner.planning.proposal import Proposal
from brt_planner.planning.restrictions import Restrictions


class Leg:
    """The queue's current one."""

    def __init__(self, queue: ItemQueue, radius: float, now: float) -> None:
        self.queue, self.mission = queue, queue.mission
        waypoints, last = queue.waypoints, queue.last
        self.progress = WaypointProgress(waypoints, radius, now)
        self.yaw = last.heading_at(waypoints[-1])
        self.dwell = Dwell(waypoints[-1], self.yaw, last.dwell)
        self.passed = self.target = 0
        """How many waypoints are behind the vehicle, and behind the start of the last request."""

        self.aborts = self.replans = 0
        """On the way to the next waypoint."""

    @property
    def item(self) -> Item:
        """The target."""
        return self.queue.items[self.queue.leg[self.target]]

    def left_at(self, time: float, flown: Reference | None) -> Matrix:
        """The waypoints that will be left at a coming time. The first becomes the target."""
        waypoints = self.progress.left_at(time, flown)
        self.target = len(self.queue.leg) - len(waypoints)
        return waypoints

    def note_passed(self, count: int) -> None:
        """Waypoints that were passed stay so."""
        if count > self.passed:
            self.passed, self.aborts, self.replans = count, 0, 0
            self.queue.passed(count)

    def restrictions(self, speed_limit: float) -> Restrictions:
        """Those of the target, under the operator's limit too."""
        return Restrictions(min(self.item.speed_limit, speed_limit), self.queue.last.exact)

    def heading(self, proposal: Proposal, arrived: bool, free_nose: bool) -> float | None:
        """In motion, a sensor that must look ahead comes before the item's heading."""
        own = self.yaw if self.target == len(self.queue.leg) - 1 else None
        if own is not None and arrived and proposal.arrives:
            return own
        return own if proposal.yaw is None and free_nose else proposal.yaw
