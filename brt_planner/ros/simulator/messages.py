"""What the simulator publishes, in the form in which real estimators and sensors do."""

from __future__ import annotations

import array

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped, Point, Quaternion, Vector3
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.dynamics import Dynamics
from brt_planner.ros.common.conversion import xyz
from brt_planner.sim.simulator import Sample

_SINGLE_REACH = 1000.0
"""Metres from the origin within which a float32 holds a position to a tenth of a millimetre."""


def odometry(sample: Sample, dynamics: Dynamics, stamped: Header) -> Odometry:
    """With the twist in the body's frame, as the specification has it."""
    message = Odometry(header=stamped, child_frame_id="base_link")
    position, covariance = _block(sample, dynamics, 0)
    message.pose.pose.position, message.pose.covariance = xyz(Point, position), _wide(covariance)
    to_body = sample.attitude.T
    x, y, z, w = Rotation.from_matrix(to_body.T).as_quat().tolist()
    message.pose.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
    velocity, covariance = _block(sample, dynamics, 1)
    message.twist.twist.linear = xyz(Vector3, to_body @ velocity)
    message.twist.covariance = _wide(to_body @ covariance @ to_body.T)
    return message


def acceleration(sample: Sample, dynamics: Dynamics, stamped: Header) -> AccelWithCovarianceStamped:
    """In the world's frame."""
    message = AccelWithCovarianceStamped(header=stamped)
    value, covariance = _block(sample, dynamics, 2)
    message.accel.accel.linear, message.accel.covariance = xyz(Vector3, value), _wide(covariance)
    return message


def cloud(points: Matrix, stamped: Header) -> PointCloud2:
    """Planar points lie at a height of 0."""
    far = np.abs(points).max(initial=0.0) > _SINGLE_REACH
    size, kind = (8, PointField.FLOAT64) if far else (4, PointField.FLOAT32)
    values = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).astype(f"<f{size}")
    message = PointCloud2(
        header=stamped,
        height=1,
        width=len(points),
        fields=[
            PointField(name=name, offset=i * size, datatype=kind, count=1)
            for i, name in enumerate("xyz")
        ],
        point_step=3 * size,
        row_step=3 * size * len(points),
        is_dense=True,
    )
    message.data = array.array("B", values.tobytes())
    return message


def _block(sample: Sample, dynamics: Dynamics, index: int) -> tuple[Vector, Matrix]:
    """Position, velocity or acceleration in three axes, and its covariance if it is a state."""
    axes, shown = dynamics.axes, min(dynamics.axes, 3)
    value, covariance = np.zeros(3), np.zeros((3, 3))
    value[:shown] = dynamics.motion(sample.belief.mean, np.zeros(dynamics.input_dim))[index][:shown]
    if index < dynamics.state_dim // axes:
        block = slice(index * axes, index * axes + shown)
        covariance[:shown, :shown] = sample.belief.covariance[block, block]
    return value, covariance


def _wide(covariance: Matrix) -> Vector:
    wide = np.zeros((6, 6))
    wide[:3, :3] = covariance
    return wide.ravel()
