"""The standard messages that a bridge exchanges with the nodes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from brt_planner.autopilot.port import Fields, heading, time_fields, xyz
from brt_planner.autopilot.values import AutopilotState, Setpoint, finite, orientation, yaw_of
from brt_planner.errors import InputError
from brt_planner.model.arrays import Matrix


def odometry(state: AutopilotState, frame_id: str, body_frame: str = "base_link") -> Fields:
    """An `Odometry` as its specification has it, with the twist in the body's frame."""
    R = state.attitude
    quaternion = dict(zip("xyzw", Rotation.from_matrix(R).as_quat().tolist(), strict=True))
    return {
        "header": {"frame_id": frame_id, "stamp": time_fields(state.stamp)},
        "child_frame_id": body_frame,
        "pose": {
            "pose": {"position": xyz(state.position), "orientation": quaternion},
            "covariance": _padded(state.position_covariance),
        },
        "twist": {
            "twist": {"linear": xyz(R.T @ state.velocity)},
            "covariance": _padded(R.T @ state.velocity_covariance @ R),
        },
    }


def transform(odometry: Fields) -> Fields:
    """A `TFMessage` with that odometry's pose."""
    pose = odometry["pose"]["pose"]
    frames = {name: odometry[name] for name in ("header", "child_frame_id")}
    motion = {"translation": pose["position"], "rotation": pose["orientation"]}
    return {"transforms": [frames | {"transform": motion}]}


def _padded(covariance: Matrix) -> Matrix:
    full = np.zeros((6, 6))
    full[:3, :3] = covariance
    return full.ravel()


def command(setpoint: Setpoint, frame_id: str, now: float) -> Fields:
    """A `MultiDOFJointTrajectory` like the tracker's. The setpoint must have a position."""
    assert setpoint.position is not None
    point = {
        "transforms": [{"translation": xyz(setpoint.position), "rotation": heading(setpoint.yaw)}],
        "velocities": [{"linear": xyz(setpoint.velocity)}],
        "accelerations": [{"linear": xyz(setpoint.acceleration)}],
    }
    return {"header": {"frame_id": frame_id, "stamp": time_fields(now)}, "points": [point]}


def read_command(message: Any, frame_id: str) -> Setpoint:
    """From the tracker's `MultiDOFJointTrajectory`. Raises `InputError` if it cannot be used."""
    if message.header.frame_id.lstrip("/") != frame_id:
        raise InputError(f"its frame is {message.header.frame_id[:100]!r}, not {frame_id!r}")
    point = message.points[0] if len(message.points) == 1 else None
    if point is None or not (point.transforms and point.velocities and point.accelerations):
        raise InputError("it is not one point with a transform, a velocity and an acceleration")
    return Setpoint(
        finite("position", point.transforms[0].translation),
        yaw_of(orientation(point.transforms[0].rotation)),
        finite("velocity", point.velocities[0].linear),
        finite("acceleration", point.accelerations[0].linear),
        float(finite("turn rate", point.velocities[0].angular)[2]),
    )
