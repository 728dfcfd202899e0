from dataclasses import replace

import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner import InputError, Planner
from brt_planner.io.sensor_data import cloud_fields
from brt_planner.ros.common.conversion import coordinates, header, nanoseconds
from brt_planner.ros.common.map_markers import mapped_cubes, sensed_cubes, serialized
from brt_planner.ros.common.markers import plan_markers, replacing_all, tree_markers
from brt_planner.ros.common.sensed_topic import sensed_from_message, sensed_to_message
from brt_planner.world.cells import Cells
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice
from support import at_rest
from support.rviz import cube_centers, shown


def shape_of(marker):
    turn = marker.pose.orientation
    axes = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    return axes @ np.diag(np.square(coordinates(marker.scale) / 2)) @ axes.T


@pytest.mark.parametrize("name", ["warehouse_tree", "planar_tree"])
def test_a_markers_pose_and_scale_rebuild_its_ellipsoid(name, request):
    tree = request.getfixturevalue(name)
    axes = tree.scenario.dynamics.axes
    spheres = [marker for marker in tree_markers(tree) if marker.ns.endswith("/nodes")]
    for marker, node in zip(spheres, tree.nodes, strict=True):
        assert np.allclose(shape_of(marker)[:axes, :axes], node.beliefs.means.shape[:axes, :axes])
        assert np.allclose(
            coordinates(marker.pose.position)[:axes], node.beliefs.means.center[:axes]
        )


def test_a_tube_is_three_sigmas_wide_whichever_way_it_is_turned(warehouse_tree):
    rng, belief = np.random.default_rng(0), at_rest(warehouse_tree.scenario, [22, 8, 2])
    planner = Planner(warehouse_tree)
    for _ in range(10):
        root = 0.03 * rng.normal(size=(3, 3))
        belief.covariance[:3, :3] = root @ root.T + 1e-4 * np.eye(3)
        plan = planner.plan(belief)
        for marker in list(plan_markers(plan, warehouse_tree.scenario, 0.0))[1:]:
            assert np.allclose(shape_of(marker), 9 * plan.covariance[marker.id, :3, :3])


@pytest.mark.parametrize(
    ("name", "position"), [("warehouse_tree", [27, 3, 2]), ("room_tree", [9, 1])]
)
def test_rviz_would_accept_every_marker(name, position, request):
    tree = request.getfixturevalue(name)
    plan = Planner(tree).plan(at_rest(tree.scenario, position, 0.0))
    markers = replacing_all([*tree_markers(tree), *plan_markers(plan, tree.scenario, 1.0)]).markers
    assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
    assert sum(marker.ns.endswith("/obstacles") for marker in markers) == len(
        tree.scenario.obstacles
    )
    for marker in markers[1:]:
        sizes = coordinates(marker.scale)[: 1 if marker.type == Marker.LINE_STRIP else 3]
        assert 0 < sizes.min() <= sizes.max() < 100
        assert np.isfinite(coordinates(marker.pose.position)).all()
        assert (marker.color.a > 0, nanoseconds(marker.header.stamp), marker.header.frame_id) == (
            True,
            0,
            "map",
        )


def test_rviz_shows_only_the_last_plan(room_tree):
    scenario, planner = room_tree.scenario, Planner(room_tree)
    long, short = (
        list(plan_markers(planner.plan(at_rest(scenario, start)), scenario, 0.0))
        for start in ([9, 1], [2, 2])
    )
    assert len(long) > len(short)
    assert shown([replacing_all(long), replacing_all(short)]) == short
    assert shown([replacing_all(long), replacing_all()]) == []


def drawn(lists):
    return shown([deserialize_message(serialized(list(lists)), MarkerArray)])


@pytest.mark.parametrize("name", ["a", "ab", "abcde", "abcdefghi"])
def test_a_turned_map_is_drawn_where_it_is(room_tree, name):
    """The name's length shifts what follows it in the message."""
    states = np.zeros((4, 3), np.uint8)
    states[1, 0], states[3, 2], states[0, 2] = OCCUPIED, OCCUPIED, UNKNOWN
    grid = Grid(Lattice(np.array([500_000.0, 20]), 0.5, np.pi / 2), states, True)
    walls, unknown = drawn(mapped_cubes(replace(room_tree.scenario, name=name, map=grid), 1000))
    assert (walls.ns, walls.type, walls.scale.x) == (f"{name}/map", Marker.CUBE_LIST, 0.5)
    expected = [[499_999.75, 20.75, 0], [499_998.75, 21.75, 0]]
    assert np.allclose(cube_centers(walls), expected, rtol=0, atol=1e-6)
    assert np.abs(cube_centers(unknown) - [499_998.75, 20.25, 0]).max(axis=1).min() < 1e-6


def test_too_many_cells_are_drawn_as_fewer_cubes_that_hold_them(warehouse_tree):
    rng = np.random.default_rng(0)
    layers = [
        Cells(Lattice(np.ones(3), 0.1), rng.integers(-40, 40, (count, 3)), 0.25, "seen")
        for count in (20_000, 3)
    ]
    few, many = drawn(sensed_cubes(warehouse_tree.scenario, layers, 1000))
    assert np.allclose(cube_centers(few), layers[1].centers())
    assert 300 < len(many.points) <= 997
    apart = np.abs(layers[0].centers()[::40, None] - cube_centers(many)).max(axis=2).min(axis=1)
    assert apart.max() + 0.05 <= many.scale.x / 2 + 1e-9


def test_sensed_cells_cross_their_topic_unchanged(warehouse_tree):
    scenario, indices = warehouse_tree.scenario, np.array([[0, 0, 0], [-900, 70, 5], [3, 3, 3]])
    layers = [
        Cells(Lattice(np.array([500_000.03, 5e6, 1]), 0.1), indices, 0.0, "cloud"),
        Cells(Lattice(np.array([1.0, 2]), 0.05, 0.7), indices[:, :2], 0.0, "grid"),
    ]
    found = sensed_from_message(sensed_to_message(layers, header("map")), scenario)
    for layer, original in zip(found, layers, strict=True):
        assert np.allclose(layer.centers(), original.centers(), rtol=0, atol=1e-5)
        assert (layer.lattice.cell, layer.radius) == (original.lattice.cell, 0.25)
        assert layer.lattice.yaw == pytest.approx(original.lattice.yaw)
    assert sensed_from_message(sensed_to_message([], header("map")), scenario) == ()
    with pytest.raises(InputError, match="odom"):
        sensed_from_message(sensed_to_message(layers, header("odom")), scenario)


def test_the_edge_of_unseen_space_is_told_from_what_was_seen():
    states = np.full((5, 5), FREE, np.uint8)
    states[2, 2] = OCCUPIED
    cells = Cells.of_map(Grid(Lattice(np.zeros(2), 1.0), states, True), 0.1)
    x, y, unseen = cloud_fields(sensed_to_message([cells], header("map")), ("x", "y", "unseen"))
    assert (x[unseen == 0].tolist(), y[unseen == 0].tolist(), unseen.any()) == ([2.5], [2.5], True)
