"""A vehicle that is exactly the scenario's noisy model."""

from __future__ import annotations

from collections import deque

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped, Point, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from brt_planner import msg
from brt_planner.errors import BrtError
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.ros.conversion import SECOND, belief_to_message, header, xyz
from brt_planner.ros.parameters import Parameters
from brt_planner.tree.goals import load_goals

_PARAMETERS = {
    "tree_path": ("", "A tree file, or a folder of them; the first one's model is simulated."),
    "position": ("", "Where to start, at rest; by default, at the goal."),
    "seed": (0, "For the noise."),
    "publish": (True, "Set it false in flight to rehearse losing the estimator."),
}


class SimulatorNode(Node):
    """Stands still until the first `~/input`, then takes one step of the model every dt.

    It publishes the true state, with the scenario's start covariance.
    """

    def __init__(self) -> None:
        super().__init__("brt_simulator")
        self._settings = Parameters(self, _PARAMETERS)
        self._inputs: deque[tuple[int, Vector]] = deque(maxlen=100)
        self._odometry = self.create_publisher(Odometry, "~/odometry", 10)
        self._acceleration = self.create_publisher(AccelWithCovarianceStamped, "~/acceleration", 10)
        self._belief = self.create_publisher(msg.Belief, "~/belief", 10)

    def start(self) -> None:
        """Loads the model, or ends the process with the reason."""
        try:
            trees = load_goals(self._settings.path("tree_path"))
            self._scenario = scenario = next(iter(trees.values())).scenario
            axes, position = scenario.dynamics.axes, self._settings["position"]
            place = (
                scenario.goal.means.center[:axes]
                if position.value == ""
                else position.numbers(axes)
            )
            self._rng = np.random.default_rng(self._settings["seed"].integer(0, 10**11))
        except BrtError as error:
            self.get_logger().error(f"cannot start: {error}")
            raise SystemExit(2) from None
        self._state = np.pad(place, (0, scenario.dynamics.state_dim - axes))
        self._period, self._time = round(scenario.dynamics.dt * SECOND), self._now()
        self.create_subscription(Float64MultiArray, "~/input", self._receive, 10)
        self.create_timer(scenario.dynamics.dt, self._advance)

    def stop(self) -> None:
        """There is nothing to release."""

    def _now(self) -> int:
        return self.get_clock().now().nanoseconds

    def _receive(self, message: Float64MultiArray) -> None:
        u = np.array(message.data)
        if len(u) == self._scenario.dynamics.input_dim and np.isfinite(u).all():
            self._inputs.append((self._now(), u))

    def _advance(self) -> None:
        """Stamps stay on the model's grid, however late the timer is."""
        dynamics, now = self._scenario.dynamics, self._now()
        if abs(now - self._time) > 100 * self._period:
            self._time = now
            self._inputs.clear()
        while self._time + self._period <= now + self._period // 10:
            self._time += self._period
            # What came at the very end of a step was meant for the next one.
            timely = [u for receipt, u in self._inputs if receipt < self._time - self._period // 10]
            if timely:
                noise = dynamics.D @ self._rng.normal(size=dynamics.D.shape[1])
                self._state = dynamics.A @ self._state + dynamics.B @ timely[-1] + noise
        if self._settings.flag("publish"):
            self._publish()

    def _publish(self) -> None:
        scenario, dynamics = self._scenario, self._scenario.dynamics
        stamped, axes = header(scenario.frame_id, self._time), dynamics.axes
        position, velocity, acceleration = dynamics.motion(
            self._state, np.zeros(dynamics.input_dim)
        )
        blocks, shown = np.zeros((3, 6, 6)), min(axes, 3)
        for i in range(min(dynamics.state_dim // axes, 3)):
            block = slice(i * axes, i * axes + shown)
            blocks[i, :shown, :shown] = scenario.start.covariance[block, block]
        accelerating = AccelWithCovarianceStamped(header=stamped)
        accelerating.accel.accel.linear = xyz(Vector3, acceleration)
        accelerating.accel.covariance = blocks[2].ravel()
        self._acceleration.publish(accelerating)
        odometry = Odometry(header=stamped, child_frame_id="base_link")
        odometry.pose.pose.position, odometry.pose.covariance = (
            xyz(Point, position),
            blocks[0].ravel(),
        )
        odometry.twist.twist.linear, odometry.twist.covariance = (
            xyz(Vector3, velocity),
            blocks[1].ravel(),
        )
        self._odometry.publish(odometry)
        self._belief.publish(
            belief_to_message(Belief(self._state, scenario.start.covariance), stamped)
        )
