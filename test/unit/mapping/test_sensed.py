"""The memory of sensed obstacles, against scenes whose rays are cast here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brt_planner import InputError
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice
from brt_planner.world.sensed import SensedObstacles, SensingSettings
from support import scenario

HALL, ROOM = scenario("warehouse", obstacles=[]), scenario("room_v1", obstacles=[])
EYE = np.array([2.03, 3.01, 1.52])
BACK = ([9.0, -20, -20], [9.5, 30, 30])
CRATE = ([5.03, 2.5, 1], [5.5, 3.5, 2])


def memory(world=HALL, **settings):
    return SensedObstacles(world, SensingSettings(**settings))


def scan(eye, boxes, step=1.0, rng=None, rows=25):
    """Where a fan of rays along x, `step` degrees apart, first meets a box."""
    turn, climb = np.meshgrid(np.arange(-30, 30.1, step), np.arange(-rows, rows + 0.1, step))
    angles = np.column_stack((turn.ravel(), climb.ravel())) + 1e-9
    angles += rng.uniform(0, step, 2) if rng else 0
    rays = Rotation.from_euler("ZY", angles, degrees=True).apply([1, 0, 0])
    ranges = np.full(len(rays), np.inf)
    for box in boxes:
        ends = (np.array(box)[:, None] - eye) / rays
        enters, leaves = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
        ranges = np.where((enters > 0) & (enters <= leaves), np.minimum(ranges, enters), ranges)
    return (eye + rays * ranges[:, None])[ranges < np.inf]


def solid(sensed, points):
    """Whether each point lies in a remembered cell."""
    points, found = np.array(points, float), np.zeros(len(points), bool)
    for layer in sensed.layers():
        cells = set(map(tuple, layer.indices.tolist()))
        found |= [tuple(index) in cells for index in layer.lattice.indices(points).tolist()]
    return found


def before_the_back(points):
    return points[points[:, 0] < 8]


def test_what_the_field_of_view_cuts_off_goes_on_for_a_while_and_nothing_else_does():
    post = ([5.03, 2.5, -20], [5.5, 3.5, 20])
    # A field of 20 degrees covers 0.53 m above and below the sensor at the post.
    unseen = [[5.05, 3.01, EYE[2] + rise] for rise in (-0.8, 0.8, 1.6)]
    cases = (20, post, 10, True), (180, post, 10, False), (50, CRATE, 25, False)
    for field, box, rows, guessed in cases:
        sensed = memory(vertical_fov=field)
        sensed.add_points(seen := scan(EYE, [box], rows=rows), 0.0, EYE)
        assert solid(sensed, unseen).tolist() == [guessed] * 3
        sensed.expire(3.0)
        assert solid(sensed, seen).all()
        assert not solid(sensed, unseen).any()


def test_what_was_seen_stays_when_the_sensor_looks_away_or_is_blocked():
    sensed, seen = memory(), scan(EYE, [CRATE])
    sensed.add_points(seen, 0.0, EYE)
    for points in [], EYE - (seen - EYE) / 3, (seen + EYE) / 2, np.full((5, 3), np.nan):
        for _ in range(4):
            sensed.add_points(points, 1e6, EYE)
    assert solid(sensed, seen).all()
    assert {layer.radius for layer in sensed.layers()} == {HALL.robot_radius}
    sensed.clear()
    assert (sensed.layers(), len(sensed)) == ((), 0)


@pytest.mark.parametrize(("step", "moving"), [(0.4, True), (1.5, True), (3, True), (3, False)])
def test_what_is_seen_through_goes(step, moving):
    sensed, rng = memory(), np.random.default_rng(0) if moving else None
    for _ in range(5):
        sensed.add_points(seen := scan(EYE, [CRATE, BACK], step, rng), 0.0, EYE)
    sensed.add_points(scan(EYE, [BACK], step, rng), 0.0, EYE)
    assert solid(sensed, before_the_back(seen)).all(), "one cloud is not enough"
    for _ in range(20):
        sensed.add_points(scan(EYE, [BACK], step, rng), 0.0, EYE)
    assert min(layer.centers()[:, 0].min() for layer in sensed.layers()) > 8


@pytest.mark.parametrize("rows", [0, 24])
def test_no_rim_stays_of_a_far_wall_that_a_sparse_wobbling_sensor_saw(rows):
    sensed, rng = memory(max_range=12), np.random.default_rng(0)
    wall, far = ([8.0, 1.5, 0.5], [8.2, 4.5, 3]), ([25.0, -40, -40], [26, 40, 40])
    for i in range(45):
        eye = EYE + rng.normal(0, 0.03, 3) * [1, 1, rows > 0]
        sensed.add_points(scan(eye, [far, wall][: 1 + (i < 15)], 2.0, rows=rows), 0.0, eye)
        assert len(sensed) > 10 or i >= 15
    assert sensed.layers() == ()


def test_without_the_sensors_position_nothing_is_seen_through():
    sensed = memory()
    sensed.add_points(seen := scan(EYE, [CRATE]), 0.0)
    for _ in range(5):
        sensed.add_points(scan(EYE, [BACK]), 0.0)
    assert solid(sensed, seen).all()


def test_a_return_beyond_the_range_clears_and_marks_nothing():
    sensed = memory(max_range=5.0)
    for boxes in [CRATE, BACK], *[[BACK]] * 3:
        sensed.add_points(scan(EYE, boxes), 0.0, EYE)
        assert bool(len(sensed)) or boxes == [BACK]
    assert sensed.layers() == ()


@pytest.mark.parametrize(
    "thing",
    [
        ([5.04, 3.04, 0], [5.06, 3.06, 3]),  # a pole
        ([5.04, 0, 1.74], [5.05, 6, 1.75]),  # a cable
        ([3.5, 2, 1.33], [7, 4, 1.35]),  # a table top, just below the sensor
        ([3.5, 3.14, 0.5], [7, 3.15, 2.5]),  # a screen, seen along its face
    ],
)
def test_a_thin_or_grazed_obstacle_that_is_still_there_stays(thing):
    sensed, rng = memory(), np.random.default_rng(1)
    above = EYE + np.array([0, -1.0, 1.0])
    seen = np.vstack([scan(above, [thing], 0.5, rng) for _ in range(4)])
    sensed.add_points(seen, 0.0)
    assert len(sensed) > 10
    for _ in range(30):
        eye = EYE + rng.normal(0, 0.05, 3)
        sensed.add_points(scan(eye, [thing, BACK], 2.0, rng), 0.0, eye)
        assert solid(sensed, seen).all()


def test_cells_expire_unless_they_are_seen_again():
    sensed, points = memory(lifetime=10), np.array([[5.0, 5, 2], [7, 7, 2]]) + 0.01
    sensed.add_points(points, 100.0)
    sensed.add_points(points[1:], 105.0)
    for time, expected in (109.9, [True, True]), (111.1, [False, True]), (0, [False, True]):
        sensed.expire(time)
        assert solid(sensed, points).tolist() == expected
    sensed.expire(11.1)
    assert sensed.layers() == (), "after a jump back of the clock, its life began anew"


def test_the_body_is_left_out_and_an_obstacle_just_past_it_is_not():
    sensed, points = memory(), EYE + np.array([[0.2, 0.1, 0], [0, -0.24, 0], [-0.26, 0, 0]])
    sensed.add_points(points, 0.0, EYE, EYE)
    assert solid(sensed, points).tolist() == [False, False, True]
    sensed.add_points(points, 0.0, points[2], points[2])
    assert solid(sensed, points[2:]).all(), "flying into it does not erase it"


def test_a_planar_scenario_takes_all_heights_or_a_band():
    points = np.array([[3, 3, -40], [4, 3, 1], [4, 3, 1.5], [6, 3, 900]]) + 0.01
    for heights, expected in ((-np.inf, np.inf), [1, 1, 1, 1]), ((0.5, 2), [0, 1, 1, 0]):
        sensed = memory(ROOM, heights=heights)
        sensed.add_points(points, 0.0)
        assert solid(sensed, points).tolist() == expected
        assert [layer.indices.shape for layer in sensed.layers()] == [(sum(expected) - 1, 2)]


def test_a_planar_scenario_keeps_a_crate_that_rays_pass_over():
    sensed, low = memory(ROOM), ([5.03, 2.5, 0], [5.5, 3.5, 0.6])
    sensed.add_points(seen := scan(EYE, [low]), 0.0, EYE)
    for _ in range(5):
        sensed.add_points(scan(EYE, [BACK], rows=5), 0.0, EYE)
    assert solid(sensed, seen).all()


@pytest.mark.parametrize("world", [HALL, ROOM])
def test_past_the_bound_cells_merge_and_nothing_is_lost(world):
    sensed, rng = memory(world, max_cells=400), np.random.default_rng(0)
    clouds = rng.uniform([1, 1, 1], [9, 5, 5], (6, 300, 3))
    for time, cloud in enumerate(clouds):
        assert (sensed.coarsened > 0.1) == (time > 1)
        sensed.add_points(cloud, time)
        assert len(sensed) <= 500
    assert solid(sensed, clouds.reshape(-1, 3)).all()
    sensed.clear()
    assert sensed.coarsened == 0


def test_layers_follow_every_change_and_keep_their_identity_otherwise():
    sensed, rng = memory(lifetime=5), np.random.default_rng(0)
    clouds = rng.uniform([1, 1, 1], [29, 19, 5], (12, 600, 3))
    for time, cloud in enumerate(clouds):
        sensed.add_points(cloud, time)
        layers = sensed.layers()
        assert solid(sensed, clouds[max(time - 5, 0) : time + 1].reshape(-1, 3)).all()
        assert sum(map(len, layers)) == len(sensed) <= 6 * 600
        sensed.add_points(cloud, time)
        assert sensed.layers() == layers


def test_points_on_the_scenarios_shapes_and_floor_are_known_and_all_others_new():
    world, rng = scenario("warehouse"), np.random.default_rng(0)
    points = rng.uniform([0.5, 0.5, -0.2], [29.5, 19.5, 5], (20_000, 3))
    new = (world.obstacles.clearances(points).min(axis=1) + 0.25 > 0.05) & (points[:, 2] > 0.05)
    sensed = memory(world, resolution=0.01)
    sensed.add_points(points, 0.0)
    assert 0.03 < 1 - new.mean() < 0.3
    assert solid(sensed, points).tolist() == new.tolist()


@pytest.mark.parametrize("order", "CF")
def test_a_maps_door_stays_open_and_something_in_it_is_seen(order):
    states, lattice = np.zeros((60, 40), np.uint8, order), Lattice(np.array([4.0, 1]), 0.05, 0.4)
    states[30:32], states[30:32, 14:26] = OCCUPIED, FREE
    sensed = memory(replace(ROOM, map=Grid(lattice, states, False)))
    rng = np.random.default_rng(0)

    def placed(x, y):
        return np.column_stack(np.broadcast_arrays(x, y)) @ lattice.turn.T + lattice.origin

    face = placed(1.5 + rng.uniform(-0.045, 0.02, 500), rng.uniform(0, 0.7, 500))
    jamb = placed(rng.uniform(1.5, 1.6, 500), 0.7 + rng.uniform(-0.02, 0.045, 500))
    sensed.add_points(np.vstack((face, jamb, placed(1.48, 0.72))), 0.0)
    assert sensed.layers() == ()
    new = placed([1.55, 1.44, 1.46, -1.0], [0.76, 0.3, 0.74, 1.0])
    sensed.add_points(new, 0.0)
    assert solid(sensed, new).all()


def test_utm_coordinates_lose_nothing():
    far = np.array([500_000.0, 5_400_000, 0])
    world = scenario(
        "room_v1",
        goal__center=[*far[:2].tolist(), 0, 0],
        start__position={"min": (far[:2] - 1).tolist(), "max": (far[:2] + 1).tolist()},
        limits__position=None,
    )
    sensed, seen = memory(world), scan(EYE, [CRATE]) + far
    sensed.add_points(np.vstack((seen, [[0, 0, 1], [1e300, 0, 0]])), 0.0, EYE + far)
    assert solid(sensed, seen).all()
    for _ in range(3):
        sensed.add_points(scan(EYE, [BACK]) + far, 0.0, EYE + far)
    assert not solid(sensed, seen).any()


def window(origin, occupied=(), unknown=(), yaw=0.0, cell=0.1):
    lattice, states = Lattice(np.array(origin, float), cell, yaw), np.zeros((40, 40), np.uint8)
    for points, state in (occupied, OCCUPIED), (unknown, UNKNOWN):
        for point in points:
            states[tuple(lattice.indices(np.array(point)))] = state
    return Grid(lattice, states, False)


def test_a_grid_overrules_earlier_ones_only_where_it_knows():
    sensed, points = memory(), [[0.55, 1.05], [2.55, 1.05], [3.55, 1.05], [5.55, 1.05]]
    sensed.add_grid(window([0, 0], points[:3]), 0.0)
    sensed.add_grid(window([2, 0], points[3:], unknown=points[2:3]), 1.0)
    assert (solid(sensed, points).tolist(), len(sensed)) == ([True, False, True, True], 3)
    sensed.add_grid(window([0, 0]), 2.0)
    assert (solid(sensed, points).tolist(), len(sensed)) == ([False, False, False, True], 1)


def test_cells_left_behind_by_turned_grids_are_kept_whole_and_do_not_grow():
    sensed, rng, corners = memory(), np.random.default_rng(0), []
    for i in range(20):
        grid = window([20.0 * i, 0], yaw=rng.uniform(-3, 3), cell=rng.uniform(0.08, 0.12))
        grid.states[5, 7] = OCCUPIED
        corners += list(grid.lattice.centers(rng.choice([-0.49, 0.49], (4, 2)) + np.array([5, 7])))
        sensed.add_grid(grid, 0.0)
    assert (solid(sensed, corners).all(), len(sensed) <= 9 * 20, sensed.coarsened) == (1, 1, 0)


def test_a_crowded_grid_is_coarsened():
    sensed, grid = memory(max_cells=100), window([0, 0], yaw=1.0)
    grid.states[1::3, ::3] = OCCUPIED
    sensed.add_grid(grid, 0.0)
    assert (len(sensed) <= 100, sensed.coarsened) == (True, 0.4)
    assert solid(sensed, grid.lattice.centers(np.argwhere(grid.states))).all()


def test_bad_input_is_named_and_loses_nothing():
    sensed = memory()
    sensed.add_points([[5.01, 5.01, 2.01]], 0.0)
    for call, cause in [
        (lambda: sensed.add_points(np.ones((4, 5)), 0.0), "one x, y, z per row"),
        (lambda: sensed.add_points(np.ones((4, 3)), 0.0, [np.nan, 0, 0]), "sensor's position"),
        (lambda: memory(resolution=0), "resolution must be"),
        (lambda: memory(heights=(2, 1)), "heights must be"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
    assert len(sensed) == 1


def test_false_returns_do_not_pile_up_and_a_small_thing_is_kept():
    sensed, rng = memory(), np.random.default_rng(0)
    wall = scan(EYE, [BACK], 2.0)
    for time in range(60):
        shares = np.ones((len(wall), 1))
        shares[rng.choice(len(wall), 4)], shares[400] = rng.uniform(0.1, 0.9, (4, 1)), 0.5
        sensed.add_points(EYE + shares * (wall - EYE), time, EYE)
    assert solid(sensed, [(EYE + wall[400]) / 2]).all()
    assert sum((layer.centers()[:, 0] < 8.4).sum() for layer in sensed.layers()) <= 2


@pytest.mark.parametrize(("distance", "kept"), [(0.45, True), (2.0, False)])
def test_far_points_erase_nothing_where_the_sensor_may_be_blind(distance, kept):
    sensed, seen = memory(max_range=6), scan(EYE, [CRATE], 0.5)
    sensed.add_points(seen, 0.0, EYE)
    eye = np.array([5.03 - distance, 3, 1.5])
    for _ in range(4):
        sensed.add_points(scan(eye, [([20, -40, -40], [21, 40, 40])]), 0.0, eye)
    assert solid(sensed, [[5.04, 3.01, 1.52]]) == kept
