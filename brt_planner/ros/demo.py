"""The demo's flights through the real nodes, each in a process of its own, in lockstep."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import PointCloud2

from brt_planner import msg
from brt_planner.action import FollowPlan
from brt_planner.errors import BrtError
from brt_planner.model.arrays import Matrix
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.ros.common.conversion import (
    LATCHED,
    SECOND,
    coordinates,
    nanoseconds,
    plan_from_message,
)
from brt_planner.ros.common.sensed_topic import sensed_from_message
from brt_planner.ros.rig import Rig
from brt_planner.sim import example
from brt_planner.sim.mission_log import MissionLog
from brt_planner.srv import ComputePlan
from brt_planner.world.scenario import Scenario

_LONGEST_MISSION = 300.0
"""Seconds; it takes some twenty."""


def fly_through_nodes(tree_path: Path, scenario: Scenario, belief: Belief) -> tuple[Plan, Matrix]:
    """The plan that reached the goal, and the positions that the simulator reported."""
    axes = scenario.dynamics.axes
    with Rig(lockstep=True) as rig:
        print("\nStarting the simulator, the planner and the tracker", flush=True)
        rig.start_planner(tree_path, autostart=False)
        rig.start_vehicle(tree_path, belief.mean[:axes].tolist(), False, **example.VEHICLE)
        for name in "brt_planner", "brt_tracker":
            _bring_up(rig, name)
        odometry: list[Odometry] = []
        rig.node.create_subscription(Odometry, "brt_simulator/truth", odometry.append, 100)
        flown = _fly_one_plan(rig)
    positions = [coordinates(message.pose.pose.position)[:axes] for message in odometry]
    return plan_from_message(flown), np.array([belief.mean[:axes], *positions])


def _fly_one_plan(rig: Rig) -> msg.Plan:
    """From the latest estimate, as soon as the planner and the tracker both have one."""
    tracker = rig.action(FollowPlan, "brt_tracker/follow_plan")

    def flown() -> msg.Plan | None:
        answer = rig.call(ComputePlan, "brt_planner/plan", ComputePlan.Request())
        if answer.error_code == answer.NO_BELIEF:
            return None
        if answer.error_code:
            raise BrtError(f"no plan: {answer.error_msg}")
        handle = rig.result(tracker.send_goal_async(FollowPlan.Goal(plan=answer.plan)))
        ended = handle.get_result_async()
        rig.until(ended.done, _LONGEST_MISSION)
        if (result := ended.result().result).error_code == result.STALE_ESTIMATE:
            return None
        if result.error_code:
            raise BrtError(f"the flight ended early: {result.error_msg}")
        print(f"  flew {answer.plan.steps} steps, planned in {1000 * answer.planning_time:.1f} ms")
        return answer.plan

    return rig.until(flown)


def navigate_through_nodes(
    tree_path: Path, scenario: Scenario, flight: example.ExampleFlight
) -> MissionLog:
    """A whole mission."""
    with Rig(lockstep=True) as rig:
        print("\nStarting the simulator, the planner, the tracker and the navigator", flush=True)
        rig.start_navigation(tree_path, flight.start, False, flight.simulator, flight.navigator)
        for name in "brt_planner", "brt_tracker", "brt_navigator":
            _bring_up(rig, name)
        truth, paths, sensed = list[Odometry](), list[PathMessage](), list[PointCloud2]()
        routes, plans, listen = list[PathMessage](), list[msg.Plan](), rig.node.create_subscription
        listen(Odometry, "brt_simulator/truth", truth.append, 100)
        listen(PointCloud2, "brt_planner/sensed_obstacles", sensed.append, LATCHED)
        if scenario.unseen is None:
            listen(PathMessage, "brt_planner/path", paths.append, 10)
        else:
            listen(PathMessage, "brt_planner/route", routes.append, 10)
            listen(msg.Plan, "brt_tracker/committed_plan", plans.append, 10)
        print("Flying the mission", flush=True)
        name = rig.start("example_mission", {"waypoints": np.ravel(flight.waypoints).tolist()})
        rig.until(lambda: rig.processes[name].poll() is not None, _LONGEST_MISSION)
        for line in rig.log("brt_navigator").splitlines():
            if (text := line.partition("]: ")[2]) not in ("", "active"):
                print(f"  {text}")
        if rig.processes[name].returncode:
            raise BrtError(rig.log(name))
    layers = sensed_from_message(sensed[-1], scenario) if sensed else ()
    # A tracker that holds no plan says so with an empty one.
    committed = [(_seconds(p), plan_from_message(p).mean[:, :3]) for p in plans if len(p.mean)]
    began = _seconds(routes[0]) if routes else np.inf
    return MissionLog(
        np.array(flight.waypoints),
        np.array([_seconds(message) for message in truth]),
        np.array([coordinates(message.pose.pose.position) for message in truth]),
        committed or [(_seconds(path), _positions(path)) for path in paths],
        np.vstack([np.zeros((0, 3)), *(layer.centers() for layer in layers)]),
        [(_seconds(route), _positions(route)) for route in routes],
        [
            (_seconds(cloud), sensed_from_message(cloud, scenario)[0])
            for cloud in sensed
            if _seconds(cloud) >= began
        ],
    )


def _positions(path: PathMessage) -> Matrix:
    return np.array([coordinates(pose.pose.position) for pose in path.poses])


def _seconds(message: Odometry | PathMessage | PointCloud2 | msg.Plan) -> float:
    return nanoseconds(message.header.stamp) / SECOND


def _bring_up(rig: Rig, name: str) -> None:
    for label in "configure", "activate":
        if not rig.transition(name, label):
            raise BrtError(rig.log(name))
        print(f"  {name}: {label} -> {rig.state(name)}", flush=True)
