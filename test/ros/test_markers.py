import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import at_rest
from visualization_msgs.msg import Marker

from brt_planner import Planner
from brt_planner.ros.conversion import coordinates, nanoseconds
from brt_planner.ros.markers import plan_markers, replacing_all, tree_markers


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
