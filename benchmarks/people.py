"""Missions across a square full of walkers, found by the vehicle's own lidar."""

from __future__ import annotations

import sys
from argparse import ArgumentParser

import numpy as np

from benchmarks.targets import Targets
from brt_planner import parse_scenario
from brt_planner.sim.walker import Walker
from support.teams import ended, send, team_at
from support.unmapped import RING, unmapped_document

_MOVING = 0.3
"""Metres per second above which a contact counts as the vehicle's doing."""


def cross(people: int, seed: int) -> tuple[int, int, float]:
    """Contacts in motion and while standing; and the seconds, which are NaN unless it arrived."""
    values = unmapped_document(RING, unseen=None, movers={"max_speed": 2.0})
    values["limits"]["position"] = {"min": [-14, -7, 1.0], "max": [14, 7, 2.0]}
    rng = np.random.default_rng(seed)
    paths = rng.uniform([-8, -12], [8, 12], (people, 12, 2))
    walkers = list(map(Walker, paths, rng.uniform(0.6, 1.8, people)))
    team = team_at(parse_scenario(values), [[-12, 0, 1.5]], seed=seed, walkers=walkers)
    began, missions = team.now, send(team, [[12, 0, 1.5]])
    team.run(lambda: ended(missions), 120)
    seconds = team.now - began if missions[0].outcome == 0 else np.nan
    team.run(seconds=2)
    moving = [contact.speed > _MOVING for contact in team.contacts()]
    return sum(moving), len(moving) - sum(moving), seconds


def main() -> int:
    """Prints the table, and returns 1 if a target was missed."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=6)
    parser.add_argument("--count", type=int, default=20, help="missions")
    parser.add_argument("--seed", type=int, default=0, help="of the first mission")
    options, targets = parser.parse_args(), Targets()
    rows = [cross(options.people, options.seed + i) for i in range(options.count)]
    (moving, standing, seconds), of, few = np.transpose(rows), f"of {len(rows)}", len(rows) // 20
    targets.at_most("touched someone while moving", int(np.count_nonzero(moving)), 0, of)
    targets.at_most("walked into while standing", int(np.count_nonzero(standing)), few, of)
    targets.at_most("did not arrive", np.isnan(seconds).sum(), few, of)
    targets.at_most("median seconds for 24 m", float(np.nanmedian(seconds)), None)
    return targets.print()


if __name__ == "__main__":
    sys.exit(main())
