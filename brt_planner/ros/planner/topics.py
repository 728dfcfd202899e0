"""What the planner node shows on its latched topics. Nothing is drawn inside a request."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain

from geometry_msgs.msg import Point, Pose, PoseStamped
from nav_msgs.msg import Path
from rclpy.publisher import Publisher
from sensor_msgs.msg import PointCloud2
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Matrix
from brt_planner.model.plan import Plan
from brt_planner.ros.common import conversion, map_markers, markers, sensed_topic
from brt_planner.ros.common.estimates import Estimate
from brt_planner.ros.common.managed import ManagedNode
from brt_planner.ros.planner.map_updater import MapUpdater
from brt_planner.tree.tree import Tree
from brt_planner.world.cells import Cells
from brt_planner.world.mover import Mover
from brt_planner.world.scenario import Scenario

_PERIOD = 0.2
"""Seconds between looks at what has changed."""
_MAP_PERIOD = 1.0
"""Seconds between map markers, which RViz builds anew each time."""
_ROUTE_POINTS = 60
"""At most, since the route is published with each answer."""
_SHARE = 0.05
"""Of the node's time, for each topic of sensed cells; a large memory is sent less often."""
_BEYOND_SIGHT = 3.0
"""Metres past the sensors' range, for a plan through space that was seen earlier."""


class _Throttle:
    """Whether a topic is due: what it shows has changed, and it has not cost too much of late."""

    def __init__(self, period: float, monotonic: Callable[[], float]) -> None:
        self._period, self._monotonic, self._next = period, monotonic, 0.0
        self._shown: object = None

    def due(self, content: object) -> bool:
        self._started = self._monotonic()
        return content != self._shown and self._started >= self._next

    def sent(self, content: object) -> None:
        spent = self._monotonic() - self._started
        self._shown, self._next = content, self._started + max(self._period, spent / _SHARE)


class PlannerTopics:
    """The trees, the map, the sensed cells and the last plan."""

    def __init__(self, node: ManagedNode) -> None:
        self._node = node
        self._tree_markers = node.create_publisher(
            MarkerArray, "~/tree_markers", conversion.LATCHED
        )
        self._plan_markers = node.create_publisher(
            MarkerArray, "~/plan_markers", conversion.LATCHED
        )
        self._map_markers = node.create_publisher(MarkerArray, "~/map_markers", conversion.LATCHED)
        self._mover_markers = node.create_publisher(
            MarkerArray, "~/mover_markers", conversion.LATCHED
        )
        self._movers_shown: tuple[Mover, ...] = ()
        self._path = node.create_publisher(Path, "~/path", conversion.LATCHED)
        self._route = node.create_publisher(Path, "~/route", 1)
        self._trajectory = node.create_publisher(
            MultiDOFJointTrajectory, "~/trajectory", conversion.LATCHED
        )
        self._sensed = node.create_publisher(PointCloud2, "~/sensed_obstacles", conversion.LATCHED)
        self._map_updater: MapUpdater | None = None
        self._last: tuple[Plan, Scenario, Estimate] | None = None
        self._unpublished: list[Publisher] = []
        self._anyway = False
        """Whether the last plan is published on topics that nobody subscribes to."""
        self._mapped: list[map_markers.Cubes] = []
        # The clock is the steady one, because simulated time may stand still.
        steady = node.lockstep.steady_clock
        node.create_timer(_PERIOD, self._publish, clock=steady)

    def show(self, trees: Sequence[Tree], map_updater: MapUpdater) -> None:
        """At activation."""
        self._map_updater, self._current = map_updater, trees[0].scenario
        self._sensed_due = _Throttle(0.0, self._node.lockstep.monotonic)
        self._map_due = _Throttle(_MAP_PERIOD, self._node.lockstep.monotonic)
        self._tree_markers.publish(markers.replacing_all(chain(*map(markers.tree_markers, trees))))
        mapped = [memory.scenario for memory in map_updater.memories if memory.scenario.map]
        self._mapped = [
            cubes
            for scenario in mapped
            for cubes in map_markers.mapped_cubes(scenario, map_markers.MOST_MAPPED // len(mapped))
        ]
        self._publish_sensed(anyway=True)
        self._publish_map(anyway=True)

    def hide(self) -> None:
        """At deactivation. The sensed cells stay on their topic, for a tracker that must stop."""
        self._map_updater, self._last, self._mapped = None, None, []
        self._sensed_due = self._map_due = _Throttle(0.0, self._node.lockstep.monotonic)
        for publisher in (
            self._tree_markers,
            self._plan_markers,
            self._map_markers,
            self._mover_markers,
        ):
            publisher.publish(markers.replacing_all())

    def planned(self, plan: Plan, scenario: Scenario, estimate: Estimate) -> None:
        """Drawing a plan takes longer than making it, so it waits for a timer."""
        self._last, self._current, self._anyway = (plan, scenario, estimate), scenario, True
        self._unpublished = [self._path, self._trajectory, self._plan_markers]

    def way_ahead(self, way: Plan, scenario: Scenario, estimate: Estimate) -> None:
        """As `planned`, but it comes several times a second, so only for those who subscribe."""
        self.planned(way, scenario, estimate)
        self._anyway = False

    def route(self, points: Matrix, scenario: Scenario) -> None:
        """With `unseen`, the way ahead is short. This leads on from it to the waypoint."""
        if scenario.unseen is not None and self._route.get_subscription_count():
            path = Path(header=conversion.header(scenario.frame_id, self._node.now()))
            step = len(points) // _ROUTE_POINTS + 1
            for x, y, z in points[::-step][::-1].tolist():
                path.poses.append(PoseStamped(pose=Pose(position=Point(x=x, y=y, z=z))))
            self._route.publish(path)

    def planning_in(self, scenario: Scenario) -> None:
        """The tracker would refuse a plan through space that it does not yet know to be free."""
        if scenario.unseen is not None and self._sensed.get_subscription_count():
            self._current = scenario
            self._publish_sensed(anyway=True)

    def _publish(self) -> None:
        self._publish_movers()
        self._publish_sensed()
        self._publish_map()
        for publisher in list(self._unpublished):
            if self._last is not None and (self._anyway or publisher.get_subscription_count()):
                self._unpublished.remove(publisher)
                publisher.publish(self._plan_message(publisher, *self._last))

    def _plan_message(
        self, publisher: Publisher, plan: Plan, scenario: Scenario, estimate: Estimate
    ) -> Path | MultiDOFJointTrajectory | MarkerArray:
        stamped, height = conversion.header(scenario.frame_id, estimate.stamp), estimate.height
        if publisher is self._path:
            return conversion.plan_to_path(plan, scenario.dynamics.axes, stamped, height)
        if publisher is self._trajectory:
            return conversion.plan_to_trajectory(plan, scenario.dynamics, stamped, height)
        return markers.replacing_all(markers.plan_markers(plan, scenario, height))

    def _publish_sensed(self, anyway: bool = False) -> None:
        """Those of the tree that planned last, since that is the plan being flown."""
        if self._map_updater is None or not (anyway or self._sensed.get_subscription_count()):
            return
        snapshot = self._map_updater.snapshot(self._current.name)
        content = snapshot.occupied, snapshot.grid
        if self._sensed_due.due(content) or anyway:
            stamped = conversion.header(self._current.frame_id, self._node.now())
            layers = self._for_tracker(self._map_updater, snapshot)
            self._sensed.publish(sensed_topic.sensed_to_message(layers, stamped))
            self._sensed_due.sent(content)

    def _for_tracker(self, map_updater: MapUpdater, snapshot: Snapshot) -> Sequence[Cells]:
        """Unseen space only once a flight has begun, and as far as a committed plan can reach."""
        scenario = self._current
        if not map_updater.started(scenario.name):
            return snapshot.occupied
        if (vehicle := map_updater.vehicle(scenario.name)) is None:
            return snapshot.blocked
        reach = max(sensor.vouched_range for sensor in scenario.sensors.values()) + _BEYOND_SIGHT
        return snapshot.not_free_within(vehicle - reach, vehicle + reach)

    def _publish_map(self, anyway: bool = False) -> None:
        """The map goes with each message, because a late subscriber gets only the last."""
        if self._map_updater is None or not (anyway or self._map_markers.get_subscription_count()):
            return
        scenarios = [memory.scenario for memory in self._map_updater.memories]
        snapshots = [self._map_updater.snapshot(scenario.name) for scenario in scenarios]
        if self._map_due.due(content := [(each.occupied, each.grid) for each in snapshots]):
            most, lists = map_markers.MOST_SENSED // max(len(scenarios), 1), list(self._mapped)
            for scenario, snapshot in zip(scenarios, snapshots, strict=True):
                lists += map_markers.sensed_cubes(scenario, snapshot.occupied, most)
                lists += map_markers.unseen_cubes(scenario, snapshot, most // 2)
            self._map_markers.publish(map_markers.serialized(lists))
            self._map_due.sent(content)

    def _publish_movers(self) -> None:
        if self._map_updater is None or not self._mover_markers.get_subscription_count():
            return
        movers = self._map_updater.snapshot(self._current.name).movers
        if movers != self._movers_shown:
            drawn = map_markers.mover_markers(self._current, movers)
            self._mover_markers.publish(markers.replacing_all(drawn))
            self._movers_shown = movers
