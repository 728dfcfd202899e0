"""A stand-in vehicle on the rig's node, and its pilot."""

import functools

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from std_msgs.msg import String
from std_srvs.srv import Trigger

from brt_planner import build_tree
from brt_planner.io.vehicle_block import vehicle_block
from brt_planner.model.presets import PRESETS
from brt_planner.ros.bridge.port import NodePort, interface
from support import scenario
from support.clients import LATCHED
from support.stand_ins import STAND_INS

PACKAGES = {"px4": "px4_msgs", "mavros": "mavros_msgs", "crazyswarm2": "crazyflie_interfaces"}


@functools.cache
def first_flights_tree(planar, preset):
    """With the gentle limits and the generous noise of a first flight. Goals need no nodes."""
    common = {"model__discretization": "exact", "limits__velocity": 1.6}
    if planar:
        noise = {"position": 0.01, "velocity": 0.04}
        own = {"limits__input": 3, "goal__std": {"position": 0.25, "velocity": 0.3}}
    else:
        noise = {"position": 0.01, "velocity": 0.03, "acceleration": 0.1}
        own = {"limits__acceleration": 3, "goal__std": {"position": 0.2, "velocity": 0.2}}
        own["goal__std"]["acceleration"] = 0.7
    own["vehicle"] = vehicle_block(PRESETS[preset].vehicle(2 if planar else 3))
    room = scenario("room_v1" if planar else "starter", model__noise_std=noise, **common, **own)
    return build_tree(room, iterations=0)


def tree_for(folder, planar, stack="px4"):
    first_flights_tree(planar, "crazyflie" if stack == "crazyswarm2" else "px4").save(
        folder / "tree.npz"
    )
    return folder / "tree.npz"


class VehiclePort(NodePort):
    def serve(self, kind, name, receive):
        def answer(request, response):
            receive(request)
            return response

        self._node.create_service(interface(kind), name, answer)


class Pilot:
    """The vehicle moves while the rig spins."""

    def __init__(self, rig, stack, position):
        package = PACKAGES[stack]
        pytest.importorskip(f"{package}.msg", reason=f"{package} is not on PyPI; build it")
        self.rig, self.switch = rig, stack != "crazyswarm2"
        self.vehicle = STAND_INS[stack](VehiclePort(rig.node), position)
        self.statuses = rig.collect(String, "brt_bridge/status", LATCHED)
        rig.node.create_timer(0.02, self.vehicle.advance)

    @property
    def status(self):
        return self.statuses[-1].data if self.statuses else ""

    def ask(self, service):
        return self.rig.call(Trigger, f"brt_bridge/{service}", Trigger.Request())

    def hand_over(self):
        if self.switch:
            self.rig.until(lambda: self.vehicle.offered)
            self.vehicle.armed = True
            self.vehicle.select("OFFBOARD")
        else:
            self.rig.until(lambda: self.rig.pause(0.2) or self.ask("engage").success)
        self.rig.until(lambda: self.status.startswith("holding: the autopilot obeys"))

    def take_over(self):
        if self.switch:
            self.vehicle.select("POSCTL")
            self.vehicle.put_off_heartbeat()
        else:
            sticks = self.rig.node.create_publisher(Twist, "cf231/cmd_vel_legacy", 1)
            self.rig.node.create_timer(0.02, lambda: sticks.publish(Twist()))

    def land(self):
        if self.switch:
            self.vehicle.select("LAND")
        else:
            assert self.ask("release").success
        self.assert_landed()

    def assert_landed(self):
        vehicle = self.vehicle
        if self.switch:
            self.rig.until(lambda: not vehicle.armed)
        else:
            self.rig.until(lambda: vehicle.landed and vehicle.streamed is None)
            assert (vehicle.locked, vehicle.idle_in_air) == (False, 0), self.rig.log("brt_bridge")
        # A Crazyflie's motors stop 4 cm up, and that fall alone gives 0.9 m/s.
        assert vehicle.impact < 1.1

    def assert_handed_back(self):
        """Returns how far it went from here on, seen from above."""
        vehicle, start = self.vehicle, len(self.vehicle.track) - 1
        if self.switch:
            self.rig.until(lambda: vehicle.mode == "HOLD" and vehicle.speed < 0.05)
            assert vehicle.position[2] == pytest.approx(vehicle.track[start][2], abs=0.1)
        else:
            self.assert_landed()
        track = np.array(vehicle.track[start:])[:, :2]
        return np.linalg.norm(track - track[0], axis=1).max()
