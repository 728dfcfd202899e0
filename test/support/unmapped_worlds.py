"""Seeded worlds that a navigator has no map of, and a flight in one, judged on the true shapes."""

import time
from dataclasses import dataclass

import numpy as np

from brt_planner import Navigator, Tree, parse_scenario
from brt_planner.sim.mission_simulation import TICK, MissionSimulation, unmapped_obstacles
from brt_planner.sim.simulator import Simulator
from brt_planner.tree.node import Node
from support.unmapped import scene_of, unmapped_document


@dataclass(frozen=True)
class Site:
    """The navigator is told the limits and the waypoints. The ground is at 0."""

    low: list
    high: list
    shapes: list
    start: list
    waypoints: list


def box(x, y, z=(0, 6)):
    return {"type": "box", "min": [x[0], y[0], z[0]], "max": [x[1], y[1], z[1]]}


def grove(rng, length=30.0):
    """A trunk to 10 square metres, and some shrubs."""
    start, goal = [0, rng.uniform(-3, 3), 1.6], [length, rng.uniform(-3, 3), 1.6]
    places = rng.uniform([0, -8], [length, 8], (round(1.6 * length), 2))
    apart = np.linalg.norm(places[:, None] - [start[:2], goal[:2]], axis=2).min(axis=1) > 2.6
    shapes = [
        {"type": "cylinder", "center": place, "radius": rng.uniform(0.12, 0.4)}
        if rng.random() < 0.85
        else {"type": "sphere", "center": [*place, 0.5], "radius": rng.uniform(0.5, 1.0)}
        for place in places[apart].tolist()
    ]
    return Site([-2, -8, 0.4], [length + 2, 8, 4], shapes, start, [goal])


def offices(rng):
    """From one office to another, across a corridor. Each has one door, 1.7 m wide."""
    shapes = [box((-1, 21), (-7, 7), (3.2, 4))]
    shapes += [box((-1, 21), (y, y + 0.2)) for y in (-6.7, 6.5)]
    shapes += [box((x, x + 0.2), (-7, 7)) for x in (-0.2, 20)]
    for side in -1, 1:
        wall, deep = sorted((1.5 * side, 1.7 * side)), sorted((1.5 * side, 6.5 * side))
        for x in 0, 5, 10, 15:
            door = x + rng.uniform(0.6, 2.7)
            shapes += [box((x, door), wall), box((door + 1.7, x + 5), wall)]
            shapes.append(box((x + 4.9, x + 5.1), deep))
    start, goal = ([x, 4.1 * rng.choice([-1, 1]), 1.5] for x in (2.5, 17.5))
    return Site([0, -6.5, 0.4], [20, 6.5, 3], shapes, start, [goal])


def loft(rng):
    """From under a gallery to a place on top of it."""
    edge = rng.uniform(5, 7)
    shapes = [box((-1, edge), (-7, 7), (3.2, 3.5)), box((-1, 17), (-7, 7), (7, 8))]
    shapes += [box((edge - 0.3, edge), (y, y + 0.3), (0, 3.2)) for y in (-3, 3)]
    start, goal = ([2.5, rng.uniform(-2, 2), z] for z in (1.6, 5.2))
    return Site([0, -6, 0.4], [16, 6, 6.6], shapes, start, [goal])


def blind_alley(rng, depth=40.0):
    """The goal lies behind the end of an alley that is longer than the mapper's window."""
    shapes = [box((4, depth), (y, y + 0.3)) for y in (-2.8, 2.5)]
    shapes.append(box((depth, depth + 0.3), (-2.8, 2.8)))
    start = [0, rng.uniform(-1, 1), 1.6]
    return Site([-4, -8, 0.4], [depth + 6, 8, 3], shapes, start, [[depth + 3, 0, 1.6]])


def yard(rng, size=3.0):
    """Walls all round the start, and the goal outside."""
    shapes = [box((a, a + 0.3), (-size, size)) for a in (-size - 0.3, size)]
    shapes += [box((-size, size), (a, a + 0.3)) for a in (-size - 0.3, size)]
    return Site([-20, -20, 0.4], [20, 20, 3], shapes, [0, 0, 1.6], [[9, rng.uniform(-2, 2), 1.6]])


class Flight(MissionSimulation):
    """With late, noisy estimates. It notes each scan's pose, and the navigator's processor time."""

    def __init__(self, site, sensor, seed=0, settings=None, **top):
        document = unmapped_document(sensor, **top)
        document["limits"]["position"] = {"min": site.low, "max": site.high}
        document["goal"]["center"]["position"] = site.waypoints[-1]
        scenario = parse_scenario(document)
        tree = Tree(scenario, (Node.root(scenario),), "maxellipsoid", 0, 0)
        simulator = Simulator(
            scenario,
            np.array(site.start, float),
            0.0,
            rate=50,
            lag=0.08,
            floor=scenario.robot_radius,
        )
        simulator.delay, simulator.noise = 0.06, [0.015, 0.03, 0.15]
        navigator = Navigator(tree, latency=0.06, vehicle_lag=0.08, **(settings or {}))
        self.site, self.scans = site, []
        self.seconds = {"observe": [], "sense": [], "command": []}
        for name in self.seconds:
            setattr(navigator, name, self._noted(name, getattr(navigator, name)))
        super().__init__(navigator, simulator, None, site.shapes, seed=seed, ground=0.0)

    def _noted(self, name, method):
        def call(*arguments):
            if name == "sense":
                self.scans.append((len(self.states), arguments[0], *arguments[3:]))
            began = time.process_time()
            answer = method(*arguments)
            self.seconds[name].append(time.process_time() - began)
            return answer

        return call

    def mission(self, seconds):
        """Flies on for a second after its end."""
        began = self.now
        mission = self.fly(self.site.waypoints, seconds)
        self.duration = self.now - began
        self.run(seconds=1)
        return mission

    @property
    def path(self):
        return np.array(self.states)[:, :3]

    @property
    def load(self):
        return sum(map(sum, self.seconds.values())) / (len(self.states) * TICK)

    def miss(self):
        return np.linalg.norm(self.path[-1] - self.site.waypoints[-1])

    def clearance(self):
        """Of the body, from the shapes and the ground."""
        gaps = unmapped_obstacles(self.site.shapes, 3).clearances(self.path[::2])
        return min(gaps.min(initial=np.inf), self.path[:, 2].min()) - self.scenario.robot_radius

    def blind_places(self):
        """How often the body was where no earlier scan had looked, outside the start's ball."""
        ticks = np.arange(0, len(self.states), 5).repeat(6)
        around = np.tile(np.vstack((np.eye(3), -np.eye(3))), (len(ticks) // 6, 1))
        points = self.path[ticks] + self.scenario.robot_radius * around
        blind = np.linalg.norm(points - self.path[0], axis=1) > self.scenario.unseen.clear_at_start
        scene = scene_of(*self.site.shapes)
        for tick, name, origin, rotation in self.scans:
            left = np.flatnonzero(blind & (ticks > tick))
            left = left[self.scenario.sensors[name].covers((points[left] - origin) @ rotation)]
            if len(left):
                ranges = np.linalg.norm(offsets := points[left] - origin, axis=1)
                blind[left] = scene.distances(origin, offsets / ranges[:, None], 20.0) < ranges
        return int(blind.sum())
