"""Between the library's values and messages."""

from __future__ import annotations

import array
import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, PoseStamped, Quaternion, Transform, Twist, Vector3
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from brt_planner import msg
from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.model.arrays import Stack, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.dynamics import Dynamics
from brt_planner.model.plan import Plan

SECOND = 10**9
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def nanoseconds(stamp: Time) -> int:
    """A stamp as one number."""
    return stamp.sec * SECOND + stamp.nanosec


def header(frame_id: str, time: int = 0) -> Header:
    """A header for a time in nanoseconds."""
    return Header(
        frame_id=frame_id.lstrip("/"), stamp=Time(sec=time // SECOND, nanosec=time % SECOND)
    )


def same_frame(first: str, second: str) -> bool:
    """A leading slash is a habit from ROS 1."""
    return first.lstrip("/") == second.lstrip("/")


def doubles(values: Stack) -> array.array[float]:
    """A float64[] field, filled from the buffer."""
    return array.array("d", np.asarray(values, dtype=float).tobytes())


def xyz(kind: Any, values: Vector, height: float = 0.0) -> Any:
    """A `Point` or a `Vector3` of the first three values; with fewer, z is `height`."""
    x, y, z = [*map(float, values), *(0.0, 0.0, height)[len(values) :]][:3]
    return kind(x=x, y=y, z=z)


def coordinates(point: Any) -> Vector:
    """The inverse of `xyz`."""
    return np.array([point.x, point.y, point.z])


def belief_to_message(belief: Belief, stamped: Header) -> msg.Belief:
    """The belief, for `~/belief` or a request."""
    return msg.Belief(
        header=stamped, mean=doubles(belief.mean), covariance=doubles(belief.covariance)
    )


def belief_from_message(message: msg.Belief, state_dim: int) -> Belief:
    """Raises `PlanningError` if the sizes are wrong. The planner checks the values."""
    if (len(message.mean), len(message.covariance)) != (state_dim, state_dim**2):
        raise PlanningError(
            ErrorCode.INVALID_BELIEF,
            f"the belief has {len(message.mean)} mean and {len(message.covariance)} covariance "
            f"values, but the model needs {state_dim} and {state_dim**2}",
        )
    return Belief(np.array(message.mean), np.reshape(message.covariance, (state_dim, state_dim)))


def fill_plan_message(message: msg.Plan, plan: Plan, goal: str, stamped: Header) -> msg.Plan:
    """Writes the plan into a message, and returns that."""
    message.header, message.goal, message.dt = stamped, goal, plan.dt
    message.steps, message.input_dim, message.state_dim = plan.feedback.shape
    for name in "feedback", "feedforward", "mean", "covariance":
        setattr(message, name, doubles(getattr(plan, name)))
    message.nodes, message.risk_bound = array.array("I", plan.nodes), plan.risk_bound
    return message


def plan_from_message(message: msg.Plan, axes: int | None = None) -> Plan:
    """Raises `InputError` if an array does not fit the stated sizes.

    A plan without nodes has its goal where it ends. That position has `axes` numbers: by default
    one per input, which holds for the integrators but not for every `linear` model.
    """
    T, m, n = message.steps, message.input_dim, message.state_dim
    if not (0 < m < 1000 and 0 < n < 1000):
        raise InputError(f"the plan has {n} states and {m} inputs")
    shapes = {
        "feedback": (T, m, n),
        "feedforward": (T, m),
        "mean": (T + 1, n),
        "covariance": (T + 1, n, n),
    }
    arrays = []
    for name, shape in shapes.items():
        values = np.array(getattr(message, name), dtype=float)
        if len(values) != math.prod(shape):
            raise InputError(f"the plan's {name} has {len(values)} values, not {math.prod(shape)}")
        arrays.append(values.reshape(shape))
    feedback, feedforward, mean, covariance = arrays
    return Plan(
        message.dt,
        feedback,
        feedforward,
        mean,
        covariance,
        nodes=tuple(message.nodes),
        risk_bound=message.risk_bound,
        goal=None if len(message.nodes) else mean[-1, : axes or m].copy(),
    )


def setpoint(
    position: Vector, velocity: Vector, acceleration: Vector, height: float, yaw: float = 0.0
) -> MultiDOFJointTrajectoryPoint:
    """A planar model stays at `height`."""
    heading = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return MultiDOFJointTrajectoryPoint(
        transforms=[Transform(translation=xyz(Vector3, position, height), rotation=heading)],
        velocities=[Twist(linear=xyz(Vector3, velocity))],
        accelerations=[Twist(linear=xyz(Vector3, acceleration))],
    )


def trajectory(
    stamped: Header, points: list[MultiDOFJointTrajectoryPoint]
) -> MultiDOFJointTrajectory:
    """The points, for the vehicle's one joint."""
    return MultiDOFJointTrajectory(header=stamped, joint_names=["base_link"], points=points)


def plan_to_trajectory(
    plan: Plan, dynamics: Dynamics, stamped: Header, height: float
) -> MultiDOFJointTrajectory:
    """The means, with `time_from_start` counted from step 0."""
    inputs, points = np.vstack((plan.feedforward, np.zeros(dynamics.input_dim))), []
    for k, (mean, u) in enumerate(zip(plan.mean, inputs, strict=True)):
        points.append(setpoint(*dynamics.motion(mean, u), height))
        seconds, rest = divmod(round(k * plan.dt * SECOND), SECOND)
        points[-1].time_from_start = Duration(sec=seconds, nanosec=rest)
    return trajectory(stamped, points)


def plan_to_path(plan: Plan, axes: int, stamped: Header, height: float) -> Path:
    """The mean positions, each stamped with its time."""
    poses, start = [], nanoseconds(stamped.stamp)
    for k, mean in enumerate(plan.mean):
        time = min(start + round(k * plan.dt * SECOND), (2**31 - 1) * SECOND)
        poses.append(PoseStamped(header=header(stamped.frame_id, time)))
        poses[-1].pose.position = xyz(Point, mean[:axes], height)
    return Path(header=stamped, poses=poses)
