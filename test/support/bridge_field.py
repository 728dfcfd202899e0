"""A bridge and a stand-in vehicle, joined in memory."""

import numpy as np
import pytest

from brt_planner.autopilot.link import BridgeSettings
from brt_planner.autopilot.relay import Bridge
from support.memory_port import MemoryPort
from support.stand_ins import STAND_INS, ArduPilot, header, named, turned, vector

PERIOD = 0.02
COMMAND = "trajectory_msgs/msg/MultiDOFJointTrajectory", "brt_tracker/command"
every_stack = pytest.mark.parametrize("stack", STAND_INS)
with_a_switch = pytest.mark.parametrize("stack", ["px4", "mavros"])


class Field:
    """A vehicle, its bridge, and a `law` in the tracker's place: it ends when control does."""

    def __init__(self, stack, position=(9, 1, 1), **settings):
        self.port = MemoryPort({"VehicleStatus": 4, "VehicleLocalPosition": 1})
        self.vehicle = (STAND_INS | {"ardupilot": ArduPilot})[stack](self.port, position)
        self.bridge = Bridge(self.port, BridgeSettings(**self.vehicle.settings, **settings))
        self.switch, self.law, self.heeds_control = stack != "crazyswarm2", None, True
        self.write = self.port.writer(*COMMAND)

    @property
    def control(self):
        return self.port.sent["brt_tracker/control"][-1].data

    @property
    def cause(self):
        return self.port.sent["brt_tracker/control_cause"][-1].data

    @property
    def phase(self):
        return self.bridge.status.partition(":")[0]

    def estimate(self):
        """The stamp, position and velocity that the bridge published last."""
        last = self.port.sent["~/odometry"][-1]
        q = last.pose.pose.orientation
        velocity = turned(vector(last.twist.twist.linear), q.x, q.y, q.z, q.w)
        stamp = last.header.stamp.sec + last.header.stamp.nanosec * 1e-9
        return stamp, vector(last.pose.pose.position), velocity

    def command(self, position, velocity, acceleration, frame_id="map", age=0.0):
        still, rotation = named([0, 0, 0]), named([0, 0, 0, 1], "xyzw")
        point = {
            "transforms": [{"translation": named(position), "rotation": rotation}],
            "velocities": [{"linear": named(velocity), "angular": still}],
            "accelerations": [{"linear": named(acceleration)}],
        }
        self.write({"header": header(self.port.time - age, frame_id), "points": [point]})

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            self.vehicle.advance()
            self.port.advance(PERIOD / 2)
            if self.heeds_control and not self.control:
                self.law = None
            if self.law:
                self.command(*self.law())
            self.port.advance(PERIOD / 2)
            self.bridge.tick()

    def until(self, condition, seconds=8.0):
        end = self.port.time + seconds
        while not condition():
            assert self.port.time < end, self.bridge.status
            self.run(0.1)

    def hand_over(self):
        self.run(1.2 if self.switch else 0.2)
        if self.switch:
            self.vehicle.select("OFFBOARD")
        else:
            assert self.bridge.handover.engage(self.port.time) == ""
        self.run(0.1)
        self.until(lambda: self.phase == "holding")
        self.until(lambda: self.control or self.vehicle.landed, 12.0)
        return self

    def cruise(self, velocity=(-2, 0, 0), seconds=1.0):
        """Speeds up; and is still doing so, unless it is given long."""

        def law():
            stamp, position, now = self.estimate()
            return (
                position + now * (self.port.time - stamp),
                now,
                1.5 * (velocity - now) + self.vehicle.drag * now,
            )

        assert self.control
        self.law = law
        self.run(seconds)
        assert self.phase == "following"
        return self

    def finish(self, task):
        """The cause of its failure, or nothing."""
        self.until(lambda: task.failure is not None, 70)
        return task.failure

    def assert_ends_safely(self, within=2.0):
        """It comes to rest nearby: in PX4's Hold mode, or landed with no fall."""
        vehicle, start = self.vehicle, len(self.vehicle.track)
        self.until(lambda: self.bridge.handed_back)
        self.until(lambda: vehicle.mode == "HOLD" if self.switch else vehicle.landed)
        self.until(lambda: vehicle.speed < 0.05)
        assert self.phase == "released" and not self.control
        assert vehicle.impact < 1.1 and not vehicle.fights
        track = np.array(vehicle.track[start:])
        assert np.linalg.norm((track - track[0])[:, :2], axis=1).max() < within
        if self.switch:
            assert np.ptp(track[:, 2]) < 0.1
        else:
            assert vehicle.landed and not vehicle.locked and vehicle.idle_in_air == 0
