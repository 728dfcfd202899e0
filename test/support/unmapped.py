"""Scenarios with sensors and no map."""

import copy

import numpy as np

from brt_planner import parse_scenario
from brt_planner.mapping.mapper import Mapper
from brt_planner.sim.mission_simulation import unmapped_obstacles
from brt_planner.sim.range_sensor import Scene, SimulatedSensor

EYE, LEVEL = np.array([0.0, 0, 1.5]), np.eye(3)
RING = {
    "type": "lidar",
    "horizontal_fov": 360,
    "vertical_fov": {"min": -15, "max": 15},
    "spacing": 1.0,
    "range": {"min": 0.3, "max": 15},
    "noise_std": 0.02,
    "no_return": "free",
}
DOME = RING | {"vertical_fov": {"min": -7, "max": 52}, "spacing": 1.1}
CAMERA = RING | {
    "type": "camera",
    "horizontal_fov": 87,
    "vertical_fov": {"min": -29, "max": 29},
    "spacing": 0.7,
    "range": {"min": 0.3, "max": 6},
}


def unmapped_document(sensor, **top):
    """A quadrotor whose sensor is named `front`. A key of `top` that is None is left out."""
    document = {
        "model": {
            "type": "triple_integrator",
            "axes": 3,
            "dt": 0.1,
            "discretization": "exact",
            "noise_std": {"position": 0.005, "velocity": 0.02, "acceleration": 0.1},
        },
        "horizon": 20,
        "goal": {
            "center": {"position": [0, 0, 1.5]},
            "radii": {"position": 0.2, "velocity": 0.2, "acceleration": 0.5},
            "std": {"position": 0.08, "velocity": 0.15, "acceleration": 0.5},
        },
        "start": {"std": {"position": 0.04, "velocity": 0.06, "acceleration": 0.3}},
        "estimator": {"std": {"position": 0.02, "velocity": 0.03, "acceleration": 0.15}},
        "limits": {
            "position": {"min": [-20, -20, 0.3], "max": [20, 20, 4]},
            "velocity": [3, 3, 1.5],
            "acceleration": 5,
            "input": 30,
        },
        "risk": {"state": 0.001, "input": 0.01},
        "robot_radius": 0.25,
        "sensors": {"front": sensor},
        "unseen": {"thinnest": 0.15, "clear_at_start": 1.5},
    } | top
    return copy.deepcopy({key: value for key, value in document.items() if value is not None})


def scene_of(*shapes, floor=0.0):
    """What a simulated sensor sees: shapes in the scenario's form, and the ground."""
    return Scene((unmapped_obstacles(shapes, 3),), floor=floor)


def box(low, high):
    return {"type": "box", "min": list(low), "max": list(high)}


def pole(x, y, radius):
    return {"type": "cylinder", "center": [x, y], "radius": radius}


class Scanner:
    """A mapper, and the simulated sensor that feeds it ten times a second.

    While `vouching`, each place from which it looks is taken for a start, with 0.7 m clear.
    """

    def __init__(self, sensor, **top):
        top, self.vouching = {"unseen": {"thinnest": 0.15, "clear_at_start": 0.7}} | top, True
        self.mapper = Mapper(parse_scenario(unmapped_document(sensor, **top)))
        self.sensor, self.time = self.mapper.scenario.sensors["front"], 0.0
        self.simulated = SimulatedSensor(self.sensor)

    def look(self, scene, position=EYE, attitude=LEVEL, spoil=np.array, error=0.0, ignore=None):
        """One scan, from a pose that is off by `error`. Returns the snapshot after it."""
        if self.vouching:
            self.mapper.start_at(position)
        points, place, rotation = self.simulated.scan(scene, position, attitude)
        self.mapper.add_scan("front", self.time, spoil(points), place + error, rotation, ignore)
        self.time += 0.1
        return self.mapper.snapshot()

    def states(self, places):
        return self.mapper.snapshot().grid.states_at(np.array(places, float))
