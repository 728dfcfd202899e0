"""The demo's flight through the real nodes, each in a process of its own."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry

from brt_planner import msg
from brt_planner.errors import BrtError
from brt_planner.model.arrays import Matrix
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.ros.conversion import belief_to_message, coordinates, header, plan_from_message
from brt_planner.ros.example_mission import ExampleMission, MissionError
from brt_planner.ros.rig import Rig
from brt_planner.world.scenario import Scenario


def fly_through_nodes(tree_path: Path, scenario: Scenario, belief: Belief) -> tuple[Plan, Matrix]:
    """The plan that reached the goal, and the positions that the simulator reported."""
    axes = scenario.dynamics.axes
    with Rig() as rig:
        print("\nStarting the planner node", flush=True)
        planner = rig.start("planner_node", *rig.listening(tree_path, autostart=False))
        _bring_up(rig, planner)
        mission = ExampleMission(namespace=rig.namespace)
        try:
            publisher = mission.create_publisher(msg.Belief, f"{planner}/belief", 1)
            message = belief_to_message(belief, header(scenario.frame_id))
            repeat = mission.create_timer(0.1, lambda: publisher.publish(message))
            answer = mission.request_plan()
            repeat.cancel()
            print(
                f"  a belief on ~/belief got a plan of {answer.plan.steps} steps "
                f"in {1000 * answer.planning_time:.1f} ms"
            )

            print("Starting the simulator and the tracker", flush=True)
            rig.start_vehicle(tree_path, belief.mean[:axes].tolist(), autostart=False)
            odometry: list[Odometry] = []
            mission.create_subscription(Odometry, "brt_simulator/odometry", odometry.append, 100)
            _bring_up(rig, "brt_tracker")
            rig.pause(1.0)
            flown = mission.run()
        except MissionError as error:
            raise BrtError(str(error)) from None
        finally:
            mission.destroy_node()
    positions = [coordinates(message.pose.pose.position)[:axes] for message in odometry]
    return plan_from_message(flown), np.array([belief.mean[:axes], *positions])


def _bring_up(rig: Rig, name: str) -> None:
    for label in "configure", "activate":
        if not rig.transition(name, label):
            raise BrtError(rig.log(name))
        print(f"  {name}: {label} -> {rig.state(name)}", flush=True)
