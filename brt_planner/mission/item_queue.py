"""A mission's items in legs, each of which is flown without a stop; and what became of them."""

from __future__ import annotations

import numpy as np

from brt_planner.mission.items import LAND, TAKE_OFF, Item
from brt_planner.mission.mission import Cause, ItemResult, Mission, MissionError
from brt_planner.mission.places import Home, Places
from brt_planner.model.arrays import Matrix, Vector


class ItemQueue:
    """Made before anything moves. Raises `MissionError` if an item is malformed or unsafe."""

    def __init__(
        self, places: Places, items: list[Item], start: Home, home: Home | None, autopilot: bool
    ) -> None:
        """`start` is where the vehicle is. With `autopilot`, a landing is left to that."""
        self.items, self.autopilot, self._places = items, autopilot, places
        self.start, self.home = start.ground, home
        """The home is that of the first take-off, or else the one that was given."""
        self.leg: list[int] = []
        """The numbers of the items that are being flown. It stops at the last."""

        results, found = [ItemResult() for _ in items], []
        here, self._home = start.ground, home or start
        for number, item in enumerate(items):
            found.append(place := places.of(item, here, self._home, autopilot))
            self._home = self._home.after(item, here, place)
            if item.type == TAKE_OFF and not number:
                self.home = self._home
            try:
                places.check(item, place)
                here = place
            except MissionError as error:
                if not item.skip:
                    raise
                results[number] = ItemResult("skipped", error.cause, str(error))
        self.mission = Mission(np.array(found), items=results)

    @property
    def waypoints(self) -> Matrix:
        """The leg's."""
        return self.mission.waypoints[self.leg]

    @property
    def last(self) -> Item:
        """The item that the leg stops at."""
        return self.items[self.leg[-1]]

    def next_leg(self, here: Vector) -> bool:
        """Whether there is one. Raises `MissionError` if a landing has no place after a skip."""
        mission, items = self.mission, self.items
        pending = [i for i, result in enumerate(mission.items) if result.status == "pending"]
        self.leg, mission.reached = pending[:1], pending[0] if pending else len(items)
        for number in pending[1:]:
            before, item = self.last, items[number]
            if before.stays or item.type == LAND or item.speed_limit < before.speed_limit:
                break
            self.leg.append(number)
        if not pending:
            return False
        first = pending[0]
        skipped = first and mission.items[first - 1].status == "skipped"
        if skipped and items[first].type in (TAKE_OFF, LAND):
            mission.waypoints[first] = self._places.of(self.last, here, self._home, self.autopilot)
        return True

    def passed(self, count: int) -> None:
        """So many of the leg's items are done."""
        for number in self.leg[:count]:
            self.mission.items[number] = ItemResult("done", Cause.NONE, self._remark(number))
        self.mission.reached = self.leg[count] if count < len(self.leg) else self.leg[-1] + 1

    def missed(self, status: str, error: MissionError) -> None:
        """The first item that is not done was skipped, or has failed."""
        results = self.mission.items
        for number in [i for i, result in enumerate(results) if result.status == "pending"][:1]:
            results[number] = ItemResult(status, error.cause, str(error))

    def _remark(self, number: int) -> str:
        place = self.mission.waypoints[number]
        if self.items[number].type != LAND or self.autopilot:
            return ""
        height = f" at z = {place[2]:.2f} m, as low as a plan may end" if len(place) == 3 else ""
        return f"with no bridge to touch down, it holds{height}"
