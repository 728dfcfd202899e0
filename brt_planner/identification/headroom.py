"""Limits that leave the acceleration command room for the drag and the wind."""

from __future__ import annotations

from typing import Any

import numpy as np

from brt_planner.identification.air import Air
from brt_planner.model.arrays import Vector
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

MOST_PUSH = 0.4
"""The share of an acceleration limit that the wind may take. With more, hardly a plan is left."""

Halfspace = dict[str, Any]


def with_headroom(scenario: Scenario, air: Air | None) -> list[Halfspace] | None:
    """The scenario's `limits.state_halfspaces`, with +-(a + drag v) <= limit - push on level axes.

    Without a `vehicle` block, the tracker keeps its command within `limits.acceleration`, though it
    must also carry the drag and the push. None with that block, with no drag or no such limit, or
    if the model has its own drag.
    A half-space of this form that is there already is only ever tightened.
    """
    kinematics, axes = Kinematics(scenario), scenario.dynamics.axes
    if scenario.loop is not None or air is None or not air.drag or not kinematics.integrated:
        return None
    if not np.array_equal(scenario.dynamics.A[kinematics.v, kinematics.v], np.eye(axes)):
        return None
    if not len((bounds := kinematics.accelerations).offsets):
        return None
    faces = list(scenario.document["limits"].get("state_halfspaces", []))
    for way in (sign * row + 0.0 for row in np.eye(axes)[:2] for sign in (1, -1)):
        if not (facing := bounds.normals @ way > 0).any():
            continue
        limit = (bounds.offsets[facing] / (bounds.normals[facing] @ way)).min()
        drag, room = air.drag, limit - min(air.push, MOST_PUSH * limit)
        same = [face for face in faces if _drag_along(face, way)]
        for face in same:
            drag, room = max(drag, _drag_along(face, way)), min(room, face["b"])
        a = {"velocity": (round(drag, 3) * way).tolist(), "acceleration": way.tolist()}
        faces = [face for face in faces if face not in same]
        faces.append({"a": a, "b": round(float(room), 3)})
    return faces or None


def _drag_along(face: Halfspace, way: Vector) -> float:
    """0 unless the half-space is a + drag v <= b along that way."""
    a = face["a"]
    if not isinstance(a, dict) or set(a) != {"velocity", "acceleration"}:
        return 0.0
    drag = float(np.sum(a["velocity"] * way))
    alike = (a["acceleration"] == way).all() and (a["velocity"] == drag * way).all()
    return drag if alike and drag > 0 else 0.0
