"""A vehicle and its navigator, through the real nodes, flying to and fro between two places."""

import json

import numpy as np
from geometry_msgs.msg import Point, PointStamped, PoseStamped
from nav_msgs.msg import Odometry

from brt_planner.action import Navigate
from brt_planner.mission.mission import Cause
from brt_planner.ros.common.conversion import coordinates, header, xyz
from support.clients import LATCHED, PLANNER

NAVIGATOR, SIMULATOR, TRACKER = "brt_navigator", "brt_simulator", "brt_tracker"
CALM = 0.2
"""The share of the process noise that acts in flights through the nodes. Their messages interleave
differently in each run, so the noise is drawn anew. At its full size it would now and then break
any useful bound. The seeded missions of the library, which repeat exactly, have all of it."""


def pose(place, frame="map"):
    stamped = PoseStamped(header=header(frame))
    stamped.pose.position = xyz(Point, place)
    return stamped


class Site:
    def __init__(self, rig, tree, start, ends, vehicle, navigator):
        self.rig, self.ends, self.feedback = rig, np.array(ends, float), []
        rig.start_navigation(tree, start, True, {"disturbance": CALM, **vehicle}, navigator)
        self.truth = rig.collect(Odometry, f"{SIMULATOR}/truth")
        self.contacts = rig.collect(PointStamped, f"{SIMULATOR}/contacts", LATCHED)
        self.clicks = rig.node.create_publisher(PoseStamped, f"{NAVIGATOR}/goal_pose", 1)
        self.client = rig.action(Navigate, f"{NAVIGATOR}/navigate")
        for name in PLANNER, TRACKER, NAVIGATOR:
            assert rig.state(name) == "active", rig.log(name)
        self.until_ready()

    def until_ready(self):
        """Nodes find each other in their own time."""

        def ready():
            message, values = self.status()
            return "not found" not in message and values["sensor age (s)"].startswith("0")

        self.rig.until(lambda: self.truth and ready())
        self.rig.until(lambda: self.rig.status(TRACKER)[1]["estimate age (s)"].startswith("0"))

    def status(self):
        status, values = self.rig.status(NAVIGATOR)
        return status.message, values

    def go(self, *places, frame="map"):
        goal, self.feedback = Navigate.Goal(waypoints=[pose(p, frame) for p in places]), []
        noted = self.feedback
        return self.rig.result(
            self.client.send_goal_async(goal, lambda m: noted.append(m.feedback))
        )

    def cross(self, speed=0.6):
        """Sets out for the farther end, and returns once the vehicle is on its way."""
        goal = self.ends[np.linalg.norm(self.ends - self.position(), axis=1).argmax()]
        handle = self.go(goal)
        self.rig.until(lambda: self.speed() > speed)
        return handle, goal

    def ending(self, handle):
        self.answer = self.rig.result(handle.get_result_async())
        return Cause(self.answer.result.error_code).name

    def reasons(self):
        """The causes that the last mission has reported, in their order."""
        named = (report.reason.partition(":")[0] for report in self.feedback)
        return [name for name in dict.fromkeys(named) if name]

    def shut(self, *obstacles):
        assert not self.rig.set(SIMULATOR, obstacles=json.dumps(obstacles))

    def until_waiting(self, reason):
        self.rig.until(lambda: self.feedback and self.feedback[-1].reason.startswith(reason))
        self.rig.until(lambda: self.feedback[-1].state == "waiting")

    def position(self):
        return coordinates(self.truth[-1].pose.pose.position)[: self.ends.shape[1]]

    def speed(self):
        return np.linalg.norm(coordinates(self.truth[-1].twist.twist.linear))

    def is_at(self, place):
        return np.linalg.norm(self.position() - place) < 0.35
