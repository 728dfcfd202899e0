"""Drafts a commented scenario for a map, a sensor, or both."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np

from brt_planner.errors import InputError
from brt_planner.io.maps.cloud import RESOLUTION, Cloud, fitting_resolution
from brt_planner.io.maps.cloud_warnings import needed_padding
from brt_planner.io.maps.nav2 import FloorPlan
from brt_planner.io.maps.octree import Octree
from brt_planner.io.maps.terrain import is_terrain
from brt_planner.io.maps.window import Window, cell_count, listed
from brt_planner.io.sensor_presets import SensorPreset, sensor_text
from brt_planner.io.vehicle_block import vehicle_text
from brt_planner.model.arrays import Vector
from brt_planner.model.presets import UNKNOWN, Preset

ROBOT_RADIUS = 0.2
"""Metres: a quadrotor with 5-inch propellers."""
SPECK_SIZE = 0.4
"""Metres: the usual thickness of the unknown space between a scanner's beams."""

_SPEEDS = (1, 1, 1)
"""m/s. A vehicle that is not measured yet strays further the faster it flies."""
_EDGE_SECONDS, _MANY_STRIDES = 2.0, 500
"""Growth is capped in a space that holds this many boxes of one edge's flight at top speed."""
_MARGIN = 10.0
"""Metres: at least what the loader keeps on both sides of the limits together, at those speeds."""
_QUICK_CELLS, _MOST_CELLS = 12_000_000, 100_000_000
"""A cloud's resolution is chosen for the first; past the second, the limits take in only a part."""
_FLOOR, _BELOW, _ABOVE = 0.3, 1.5, 1.0
"""Metres, on a floor plan: the least height over z = 0, and the range around the goal."""
_GOAL_ROOM = 0.6
"""Metres that a limit of our choosing keeps from the goal."""
_UNMAPPED = 50.0
"""Metres round the goal that the limits take in, where there is no map."""
_BESIDE_CLOUD = 5.0
"""Metres. A goal further to the side of every point is taken for one in another frame."""

_TEXT = """\
# A first scenario. SI units, z up. `brt example starter` explains every key.
# The vehicle's numbers are those of a small quadrotor: put in your own before you fly.
#   brt plot THIS_FILE -o view.png    shows the map, the free space and the goal
#   brt build THIS_FILE -o tree.npz   grows the tree

name: {name}
frame_id: map               # the frame of the map, and of your estimator

{world}
robot_radius: {radius:<14}# every blocked cell is grown by it

model:
  type: triple_integrator   # input: jerk
  axes: {axes}
  dt: 0.1                   # seconds per step
  discretization: exact     # the input is held over a step, as a vehicle does
  # What one step adds that the model does not predict. `brt identify` measures it from a bag.
  noise_std: {{position: 0.005, velocity: 0.02, acceleration: 0.05}}

{vehicle}
horizon: 20                 # steps in one edge

goal:
  center: {{position: {goal}}}
  # The last mean lies within these radii of the centre...
  radii: {{position: 0.2, velocity: 0.2, acceleration: 0.5}}
  # ...and the vehicle scatters around it by at most this.
  std: {{position: 0.12, velocity: 0.15, acceleration: 0.5}}

start:                      # {start_note}
  velocity: {start_speeds}
  acceleration: 0.3
  std: {{position: 0.05, velocity: 0.08, acceleration: 0.3}}   # your estimator's, or a bit more

# How far the estimate may lie from the truth. Left out, the estimate counts as exact.
# estimator:
#   std: {{position: 0.02, velocity: 0.03}}

limits:
  # {limits_note}
  position: {{min: {low}, max: {high}}}
  # Gentle, for a first flight. Raise them once `brt identify` has narrowed the vehicle.
  velocity: {speeds}
  acceleration: 2.5
  input: 8

risk:                       # the allowed chance of a violation, per face or plane, per step
  state: 0.001
  input: 0.01
{growth}
# Known obstacles, or places to keep out of:
# obstacles:
#   - {{type: cylinder, center: [1, 2], radius: 0.3}}
"""
_GROWTH = """
# The space is large for these speeds. Stored edges serve the part near the goal, and routes the
# rest. More iterations make more queries quick, and the build longer.
growth: {iterations: 40, coverage: 0.99}
"""


@dataclass(frozen=True, eq=False)
class ScenarioOptions:
    """What the user has said. None leaves a value to be chosen."""

    name: str
    file: str
    goal: Vector
    unknown: str | None = None
    robot_radius: float = ROBOT_RADIUS
    resolution: float | None = None
    heights: tuple[float, float] | None = None
    """With a goal of two numbers, the slab to project; with three, the limits on z."""
    terrain: bool | None = None
    clear_specks: float | None = None
    vehicle: Preset = UNKNOWN
    sensor: SensorPreset | None = None

    def text(self, content: FloorPlan | Octree | Cloud) -> str:
        """The scenario's file."""
        axes, keys = len(self.goal), []
        if isinstance(content, Cloud):
            low, high = self._around_cloud(content)
            cell = self.resolution or self._resolution(content, low, high)
            keys += self._cloud_keys(content, cell)
            note = (
                "The box around the points. A cloud has no unknown space: its holes count as free."
            )
        else:
            low, high = (corner[:axes] for corner in content.bounds())
            cell = content.cell if isinstance(content, Octree) else content.lattice.cell
            if unknown := self.unknown or (None if self.sensor else "blocked"):
                keys.append(f"unknown: {unknown:<17}# what unseen space counts as: blocked or free")
            if self.clear_specks:
                keys.append(
                    f"clear_specks: {_number(self.clear_specks):<12}"
                    "# unseen space this thin counts as free, even if it hides a cable"
                )
            note = "The map's bounds, for the vehicle's centre. Narrower limits build sooner."
        if cell_count((high - low) / cell) > _MOST_CELLS:
            low, high = self._part(low, high, cell)
            note = "The map is too large for its cells, so this is the part around the goal."
        if axes == 3 and (self.heights or len(low) == 2):
            if len(low) == 2:
                note = "The map's bounds. It has no floor and no ceiling, so check the heights."
            bottom, top = self.heights or self._usual_heights()
            low, high = np.append(low[:2], bottom), np.append(high[:2], top)
        elif self.heights:
            least, most = map(_number, self.heights)
            keys.append(f"heights: {{min: {least}, max: {most}}}   # the slab that is projected")
        strides = (high - low) / np.multiply(_SPEEDS[:axes], _EDGE_SECONDS)
        keys.insert(0, f"file: {json.dumps(self.file, ensure_ascii=False)}")
        return self._filled(
            world="map:\n" + "".join(f"  {line}\n" for line in keys),
            start_note="with no position: all the free space that joins the goal",
            limits_note=note,
            growth=_GROWTH if cell_count(np.maximum(strides, 1.0)) > _MANY_STRIDES else "",
            low=listed(low),
            high=listed(high),
        )

    def unmapped_text(self) -> str:
        """The file of a scenario that has only its sensor."""
        bottom, top = self.heights or self._usual_heights()
        return self._filled(
            world="",
            start_note="with no position: the tree serves any place within the limits",
            limits_note="Where the vehicle's centre may go. Put in your own area, and its heights.",
            growth="",
            low=listed(np.append(self.goal[:2] - _UNMAPPED, bottom)),
            high=listed(np.append(self.goal[:2] + _UNMAPPED, top)),
        )

    def _filled(self, world: str, **parts: str) -> str:
        axes, sensing = len(self.goal), self.sensor and sensor_text(self.sensor, self.robot_radius)
        return _TEXT.format(
            **parts,
            world="\n".join(filter(None, (world, sensing))),
            name=json.dumps(self.name, ensure_ascii=False),
            radius=f"{_number(self.robot_radius)} ",
            axes=axes,
            vehicle=vehicle_text(self.vehicle, axes),
            goal=f"[{', '.join(map(_number, self.goal))}]",
            start_speeds=listed(np.divide(_SPEEDS[:axes], 4)),
            speeds=list(_SPEEDS[:axes]),
        )

    def _cloud_keys(self, cloud: Cloud, cell: float) -> list[str]:
        keys, terrain = [f"resolution: {_number(cell):<14}# the size of a cell"], self.terrain
        if terrain is None:
            place = (
                self.goal
                if len(self.goal) == 3
                else np.append(self.goal, np.mean(self.heights or 0))
            )
            terrain = cloud.gap > RESOLUTION + 2 * self.robot_radius and is_terrain(cloud, place)
        if terrain:
            keys.append("terrain: true             # all is solid below the highest points")
        if (padding := needed_padding(cloud, cell, self.robot_radius, terrain)).any():
            keys.append(f"padding: {listed(padding):<16} # round each point: for gaps and rounding")
        return keys

    def _usual_heights(self) -> tuple[float, float]:
        z = self.goal[2]
        return min(max(_FLOOR, z - _BELOW), z - _GOAL_ROOM), z + _ABOVE

    def _around_cloud(self, cloud: Cloud) -> tuple[Vector, Vector]:
        """The box of all but stray points, widened to hold a goal over or just beside them."""
        goal = self.goal
        low, high = (corner[: len(goal)] for corner in cloud.bulk(Window(), RESOLUTION))
        if (np.abs(goal - goal.clip(low, high))[:2] > _BESIDE_CLOUD).any():
            raise InputError(
                f"the goal {listed(goal)} lies outside the cloud, which reaches from "
                f"{listed(low)} to {listed(high)}; give it in the cloud's own coordinates"
            )
        room = _GOAL_ROOM + self.robot_radius
        return np.minimum(low, goal - room), np.maximum(high, goal + room)

    def _resolution(self, cloud: Cloud, low: Vector, high: Vector) -> float:
        first, last = (corner[: len(low)] for corner in cloud.bounds())
        kept = np.minimum(last - first, high - low + _MARGIN)
        return fitting_resolution(np.maximum(kept, high - low), _QUICK_CELLS, RESOLUTION)

    def _part(self, low: Vector, high: Vector, cell: float) -> tuple[Vector, Vector]:
        goal, half = self.goal[: len(low)].clip(low, high), (high - low).max()
        while cell_count(np.minimum(high - low, 2 * half + _MARGIN) / cell) > _MOST_CELLS:
            if half < _MARGIN / 4:
                break  # The loader explains.
            half *= 0.9
        return np.maximum(low, goal - half), np.minimum(high, goal + half)


def _number(value: float) -> str:
    """Exact, and without the exponent that YAML 1.1 would take for text."""
    return np.format_float_positional(value, trim="-")
