"""Turns the message of a scenario's sensor into points in its frame, and its pose in the world."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from brt_planner.errors import InputError
from brt_planner.io.depth_image import depth_points
from brt_planner.io.maps.rounding import field_errors, rounding_warning
from brt_planner.io.sensor_data import cloud_fields, cloud_points, moved
from brt_planner.model.arrays import Matrix
from brt_planner.ros.common.conversion import same_frame
from brt_planner.ros.common.transforms import NoTransform, Transforms
from brt_planner.ros.planner.body_poses import BodyPoses
from brt_planner.world.scenario import Scenario
from brt_planner.world.sensor import Sensor

_OPTICAL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
"""From a camera's optical frame, with z forward and y down, to the sensor's."""
_MOUNT_METRES, _MOUNT_DEGREES = 0.05, 2.0
"""By which tf and the scenario may disagree on where a sensor is mounted."""


class ScanReader:
    """A sensor's pose is the estimate at the scan's stamp, and then the scenario's `mount`."""

    def __init__(
        self, poses: BodyPoses, transforms: Transforms, body_frame: str, fixed: Sequence[str]
    ) -> None:
        self._poses, self._transforms = poses, transforms
        self._body_frame, self._fixed = body_frame, fixed
        self.camera_infos: dict[str, CameraInfo] = {}

    def is_fixed(self, frame: str) -> bool:
        """Whether a cloud in that frame is registered: its origin is not the sensor."""
        return frame.lstrip("/") in self._fixed or frame.rpartition("/")[2] in self._fixed

    def read(
        self, scenario: Scenario, name: str, message: PointCloud2 | Image, stamp: int
    ) -> tuple[Matrix, Matrix]:
        """The points, and the 4 x 4 pose. Raises `InputError`."""
        sensor, world, frame = scenario.sensors[name], scenario.frame_id, message.header.frame_id
        mount = np.eye(4)
        mount[:3, :3], mount[:3, 3] = sensor.mount_rotation, sensor.mount_position
        pose = self._body(world, stamp) @ mount
        if isinstance(message, Image):
            self._own_frame(frame, mount, stamp)
            return self._depth_points(name, sensor, message), pose
        if same_frame(frame, world):
            to_sensor = np.linalg.inv(pose)
        elif self.is_fixed(frame):
            to_sensor = np.linalg.solve(pose, self._transforms.motion(world, frame, stamp))
        elif same_frame(frame, self._body_frame):
            to_sensor = np.linalg.inv(mount)
        else:
            to_sensor = self._own_frame(frame, mount, stamp)
        if (errors := field_errors(cloud_fields(message, ("x", "y", "z")))).any():
            raise InputError(f"{rounding_warning(errors)}; send it in the sensor's own frame")
        return moved(cloud_points(message), to_sensor), pose

    def _body(self, world: str, stamp: int) -> Matrix:
        if self._poses:
            return self._poses.motion(world, stamp)
        try:
            return self._transforms.motion(world, self._body_frame, stamp)
        except InputError:
            raise NoTransform(
                "the vehicle's attitude is not known: nothing has come on ~/odometry or ~/pose, "
                f"and tf has no {self._body_frame!r} at its stamp"
            ) from None

    def _depth_points(self, name: str, sensor: Sensor, image: Image) -> Matrix:
        if name not in self.camera_infos:
            raise NoTransform(f"no CameraInfo has come on ~/sensors/{name}/camera_info")
        return depth_points(image, self.camera_infos[name], sensor)

    def _own_frame(self, frame: str, mount: Matrix, stamp: int) -> Matrix:
        """From the message's frame to the sensor's. Where tf knows that frame, it must agree."""
        try:
            known = self._transforms.motion(self._body_frame, frame, stamp)
        except InputError:
            return _OPTICAL if "optical" in frame else np.eye(4)
        for axes in np.eye(4), _OPTICAL:
            error = np.linalg.solve(mount @ axes, known)
            angle = np.degrees(Rotation.from_matrix(error[:3, :3]).magnitude())
            if np.linalg.norm(error[:3, 3]) <= _MOUNT_METRES and angle <= _MOUNT_DEGREES:
                return axes
        turn = known if "optical" not in frame else known @ _OPTICAL.T
        rpy = Rotation.from_matrix(turn[:3, :3]).as_euler("xyz", degrees=True)
        raise InputError(
            f"tf has its frame {frame[:100]!r} at position {known[:3, 3].round(3).tolist()} and "
            f"rpy {rpy.round(1).tolist()} on the vehicle, which is not the scenario's mount; mend "
            "that, or add the frame of a registered cloud to sensing.fixed_frames"
        )
