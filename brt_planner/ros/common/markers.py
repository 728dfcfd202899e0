"""RViz markers. Their stamps are zero, so that a latched one never expires."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from scipy.spatial.transform import Rotation
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.plan import Plan
from brt_planner.ros.common.conversion import header, xyz
from brt_planner.tree.tree import Tree
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario

Color = tuple[float, float, float, float]

_NODE, _GOAL = (0.2, 0.5, 0.9, 0.15), (0.1, 0.8, 0.3, 0.8)
_EDGE, _OBSTACLE = (0.2, 0.5, 0.9, 0.9), (0.6, 0.6, 0.65, 0.7)
_TUBE, _MEAN = (0.9, 0.25, 0.2, 0.25), (0.9, 0.25, 0.2, 1.0)
_COMMITTED = 0.1, 0.8, 0.3, 0.3
_THINNEST = 0.01
_MOST_SECTIONS = 60


def replacing_all(markers: Iterable[Marker] = ()) -> MarkerArray:
    """The markers, after one that deletes whatever the topic showed before.

    That one has no namespace, or RViz would clear no other; so each of the rest needs one.
    """
    return MarkerArray(markers=[Marker(action=Marker.DELETEALL), *markers])


def tree_markers(tree: Tree) -> Iterator[Marker]:
    """The nodes' ellipsoids, projected on position; the edges' centre lines; the obstacles."""
    scenario, axes, name = tree.scenario, tree.scenario.dynamics.axes, tree.scenario.name
    for index, node in enumerate(tree.nodes):
        means, color = node.beliefs.means, _NODE if index else _GOAL
        marker = blank_marker(scenario, f"{name}/nodes", index, Marker.SPHERE, color)
        yield shaped(marker, means.center[:axes], means.shape[:axes, :axes])
        if index:
            line = blank_marker(scenario, f"{name}/edges", index, Marker.LINE_STRIP, _EDGE)
            yield _through(line, node.edge.centers(scenario.dynamics)[:, :axes], 0.0)
    yield from shape_markers(scenario, scenario.obstacles, f"{name}/obstacles", _OBSTACLE)


def plan_markers(
    plan: Plan,
    scenario: Scenario,
    height: float,
    colors: tuple[Color, Color] = (_MEAN, _TUBE),
    sections: int = _MOST_SECTIONS,
) -> Iterator[Marker]:
    """The mean, and the 3-sigma ellipsoids along it."""
    axes = scenario.dynamics.axes
    if plan.steps:
        line = blank_marker(scenario, "mean", 0, Marker.LINE_STRIP, colors[0])
        yield _through(line, plan.mean[:, :axes], height)
    for step in range(plan.steps, -1, -(plan.steps // sections + 1)):
        marker = blank_marker(scenario, "tube", step, Marker.SPHERE, colors[1])
        yield shaped(
            marker, plan.mean[step, :axes], 9 * plan.covariance[step, :axes, :axes], height
        )


def committed_markers(plan: Plan, scenario: Scenario, height: float) -> Iterator[Marker]:
    """A short plan, and the vehicle's body where it would come to rest."""
    yield from plan_markers(plan, scenario, height, (_GOAL, _COMMITTED), _MOST_SECTIONS // 4)
    axes, hold = (
        scenario.dynamics.axes,
        blank_marker(scenario, "hold", 0, Marker.SPHERE, _COMMITTED),
    )
    yield shaped(hold, plan.mean[-1, :axes], scenario.robot_radius**2 * np.eye(axes), height)


def shaped(marker: Marker, center: Vector, shape: Matrix, height: float = 0.0) -> Marker:
    """Makes a sphere marker the ellipsoid of that shape matrix; a flat one gets some thickness."""
    values, vectors = np.linalg.eigh(np.pad(shape, (0, 3))[:3, :3])
    if np.linalg.det(vectors) < 0:
        vectors[:, 0] *= -1
    x, y, z, w = Rotation.from_matrix(vectors).as_quat().tolist()
    marker.pose.position = xyz(Point, center, height)
    marker.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
    marker.scale = xyz(Vector3, np.maximum(2 * np.sqrt(np.abs(values)), _THINNEST))
    return marker


def shape_markers(
    scenario: Scenario, obstacles: Obstacles, namespace: str, color: Color
) -> Iterator[Marker]:
    """At their true size. A cylinder is drawn a little past the heights that flights start from."""
    start = scenario.start
    kinds = {"box": Marker.CUBE, "cylinder": Marker.CYLINDER, "sphere": Marker.SPHERE}
    for index, kind in enumerate(obstacles.kinds):
        low, high = obstacles.low[index].copy(), obstacles.high[index].copy()
        size = high - low + 2 * (obstacles.radius[index] - scenario.robot_radius)
        if kind == "cylinder" and len(low) == 3:
            low[2], high[2] = start.low[2] - 1, start.high[2] + 1
            size[2] = high[2] - low[2]
        marker = blank_marker(scenario, namespace, index, kinds[kind], color)
        marker.pose.position = xyz(Point, (low + high) / 2)
        marker.scale = xyz(Vector3, np.maximum(np.append(size, [1.0, 1.0]), _THINNEST))
        yield marker


def blank_marker(scenario: Scenario, namespace: str, index: int, kind: int, color: Color) -> Marker:
    """A marker with neither place nor size."""
    paint = ColorRGBA(**dict(zip("rgba", color, strict=True)))
    return Marker(header=header(scenario.frame_id), ns=namespace, id=index, type=kind, color=paint)


def _through(line: Marker, positions: Matrix, height: float) -> Marker:
    line.scale.x, line.points = 0.04, [xyz(Point, position, height) for position in positions]
    return line
