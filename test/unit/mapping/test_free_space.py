"""What scans show to be free, judged on the true shapes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brt_planner import InputError, parse_scenario
from brt_planner.mapping import voxel_window
from brt_planner.mapping.mapper import Mapper
from brt_planner.sim.vehicle import attitude_of
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN, Grid, Lattice
from support.unmapped import (
    CAMERA,
    DOME,
    EYE,
    RING,
    Scanner,
    box,
    pole,
    scene_of,
    unmapped_document,
)

WALL = box([5.1, -30, -30], [6, 30, 30])
BALL = {"thinnest": 0.15, "clear_at_start": 1.5}


def free_cells(scanner, beyond=0.0):
    grid = scanner.mapper.snapshot().grid
    centers = grid.lattice.centers(np.argwhere(grid.states == FREE))
    return centers[np.linalg.norm(centers - EYE, axis=1) > beyond]


def gaps(centers, shapes):
    """From each cell of 0.2 m to the nearest of the shapes, exactly."""
    apart = np.maximum(shapes.low - centers[:, None], centers[:, None] - shapes.high) - 0.1
    outside = np.linalg.norm(np.maximum(apart, 0), axis=2)
    return (np.where(outside > 0, outside, apart.max(axis=2)) - shapes.radius).min(axis=1)


@pytest.mark.parametrize("no_return", ["free", "unknown"])
@pytest.mark.parametrize("sensor", [RING, DOME, CAMERA], ids=["ring", "dome", "camera"])
def test_no_cell_is_freed_that_holds_a_thing_of_the_thinnest_size(sensor, no_return):
    rng = np.random.default_rng(1)
    poles = [pole(*place, 0.075) for place in rng.uniform(-8, 8, (25, 2))]
    beams = [box([x, -9, z], [x + 0.15, 9, z + 0.15]) for x, z in [(2.3, 2.05), (-4.1, 1.3)]]
    mount = {"position": [0.1, -0.05, 0.1], "rpy": [5, 15, 20]}
    scanner = Scanner(sensor | {"no_return": no_return, "mount": mount})
    scene = scene_of(*poles, *beams, WALL, box([-10, -30, -30], [-9, 30, 30]))
    for _ in range(4):
        attitude = Rotation.from_euler("ZYX", rng.uniform(-1, 1, 3) * [3, 0.5, 0.5]).as_matrix()
        # One scan at a time, since a later hit would hide the mistake.
        scanner.mapper.clear()
        scanner.look(scene, EYE + rng.uniform(-0.3, 0.3, 3), attitude)
        assert len(centers := free_cells(scanner, 1.2)) > 50
        assert gaps(centers, scene.shapes[0]).min() > 0
        assert centers[:, 2].min() > 0.1


@pytest.mark.parametrize("sensor", [RING, CAMERA])
def test_all_of_a_freed_cell_was_in_view_and_nearly_all_that_was_is_freed(sensor):
    scanner, nothing = Scanner(sensor), scene_of(floor=-np.inf)
    turn = Rotation.from_euler("ZY", [0.7, 0.1]).as_matrix()
    scanner.look(nothing, EYE, turn)
    corners = 0.2 * np.indices((2, 2, 2)).reshape(3, -1).T - 0.1
    assert scanner.sensor.covers((free_cells(scanner, 0.7)[:, None] + corners - EYE) @ turn).all()
    places = np.random.default_rng(0).uniform([-8, -8, 0.4], [8, 8, 3.9], (5000, 3))
    inside = scanner.sensor.covers((places[:, None] + 6 * corners - EYE) @ turn).all(axis=1)
    assert inside.sum() > 20
    assert (scanner.states(places[inside]) == FREE).all()


@pytest.mark.parametrize("shift", [0.0, 0.07, 0.13])
def test_a_door_of_180_cm_keeps_120_cm(shift):
    jambs = [box([3, a + shift, 0], [3.2, b + shift, 4]) for a, b in [(-9, -0.9), (0.9, 9)]]
    scanner = Scanner(RING)
    for x in np.linspace(0, 1.5, 5):
        scanner.look(scene_of(*jambs), np.add(EYE, [x, shift, 0]))
    across = np.column_stack(np.broadcast_arrays(3.1, np.arange(-1.1, 1.2, 0.2), 1.5))
    assert np.count_nonzero(scanner.states(across) == FREE) in (6, 7)


def test_a_rise_and_a_fall_in_the_start_ball_open_a_way_for_a_narrow_band():
    scanner = Scanner(RING, unseen=BALL)
    way = EYE + np.outer(np.linspace(0, 4, 41), [0.8, 0.6, 0])
    scanner.mapper.start_at(EYE)
    scanner.vouching = False
    assert np.linalg.norm(np.abs(free_cells(scanner) - EYE) + 0.1, axis=1).max() <= 1.5 + 1e-9

    def room():
        return scanner.mapper.snapshot().not_free[0].clearance(way, 1.0).min()

    scanner.look(scene_of())
    assert room() < 0.2
    for rise in np.linspace(-0.6, 0.6, 9):
        scanner.look(scene_of(), np.add(EYE, [0, 0, rise]))
    assert room() > 0.2


def test_what_stands_in_the_blind_zone_stays_and_hides_what_is_behind_it():
    scanner = Scanner(CAMERA | {"range": {"min": 0.8, "max": 6}}, unseen=BALL)
    scanner.mapper.start_at(EYE)
    scanner.vouching = False
    scene = scene_of(box([2.02, -0.4, 1.1], [2.1, 0.4, 1.9]))
    for x in [*np.arange(0, 1.7, 0.2), *[1.6] * 5]:
        scanner.look(scene, np.add(EYE, [x, 0, 0]))
    assert scanner.states([[2.05, 0.1, 1.5], [3, 0.1, 1.5]]).tolist() == [OCCUPIED, UNKNOWN]


def test_a_ray_with_no_return_is_what_the_user_says_and_a_far_return_is_free():
    for no_return, scene, state in [
        ("free", scene_of(), FREE),
        ("unknown", scene_of(), UNKNOWN),
        ("unknown", scene_of(box([12, -30, -30], [13, 30, 30])), FREE),
    ]:
        scanner = Scanner(CAMERA | {"no_return": no_return})
        scanner.look(scene)
        assert scanner.states([[4, 0, 2.1]]) == state


def spoilt(kind, rng):
    def spoil(points):
        ranges = np.linalg.norm(points, axis=1)
        if kind == "false returns":
            some = rng.choice(len(points), 80, replace=False)
            points[some] *= (rng.uniform(0.5, ranges[some]) / ranges[some])[:, None]
        elif kind == "veils":
            bearings = np.abs(np.arctan2(points[:, 1], points[:, 0]))
            some = (ranges > 4) & (bearings < np.arcsin(0.3 / 2) + np.radians(1.0))
            points[some] *= (rng.uniform(2.4, 4.6, some.sum()) / ranges[some])[:, None]
        else:
            points = np.vstack((points, rng.normal([0.1, 0.15, 0], 0.01, (200, 3))))
        return points

    return spoil


@pytest.mark.parametrize("kind", ["false returns", "veils", "its own body"])
def test_what_real_scans_add_is_neither_solid_nor_a_mover(kind):
    scanner = Scanner(RING | {"range": {"min": 0.1, "max": 15}}, movers={"max_speed": 2})
    scene, spoil = scene_of(pole(2, 0, 0.3), WALL), spoilt(kind, np.random.default_rng(0))
    specks = []
    for _ in range(25):
        snapshot = scanner.look(scene, spoil=spoil)
        solid = np.vstack([layer.centers() for layer in snapshot.occupied])
        specks.append(np.count_nonzero(np.minimum(gaps(solid, scene.shapes[0]), solid[:, 2]) > 0.4))
        assert not snapshot.movers
    # Of 80 false returns, or 60 veiled ones, in each scan.
    assert np.mean(specks) <= (0 if kind == "its own body" else 3)
    assert (scanner.states([[1.7, 0, 1.5], [3, 2, 1.5]]) == [OCCUPIED, FREE]).all()


def test_a_thin_thing_that_appears_in_free_space_is_solid_within_three_scans():
    scanner = Scanner(CAMERA)
    scanner.look(scene_of(WALL))
    assert scanner.states([[3.1, 0.1, 1.5]]) == FREE
    ball = {"type": "sphere", "center": [3.1, 0.1, 1.5], "radius": 0.03}
    for _ in range(3):
        scanner.look(scene_of(WALL, ball))
    assert scanner.states([[3.1, 0.1, 1.5]]) == OCCUPIED


@pytest.mark.parametrize("unseen", [{}, {"unseen": None}])
def test_what_has_gone_goes_after_three_scans_and_a_snapshot_never_changes(unseen):
    scanner = Scanner(DOME, **unseen)
    crate = box([3.1, -0.5, 1.4], [3.5, 0.5, 2.5])
    before = scanner.look(scene_of(crate, box([-6, -9, 0], [-5, 9, 9])))
    assert scanner.mapper.snapshot() is before
    assert (before.grid is None, before.not_free == ()) == (bool(unseen),) * 2
    left = []
    for _ in range(3):
        layers = scanner.look(scene_of(box([-6, -9, 0], [-5, 9, 9]))).occupied
        left.append(max(layer.centers()[:, 0].max() for layer in layers) > 0)
    assert left == [True, True, False]
    assert max(layer.centers()[:, 0].max() for layer in before.occupied) > 3
    assert unseen or before.grid.states_at(np.array([3.15, 0.1, 2])) == OCCUPIED


def test_a_bad_scan_is_named_and_frees_nothing():
    scanner = Scanner(CAMERA)
    points = scanner.simulated.scan(scene_of(WALL), EYE, np.eye(3))[0]
    good = {"name": "front", "stamp": 0, "points": points, "position": EYE, "rotation": np.eye(3)}
    scanner.look(scene_of(WALL))
    before = scanner.mapper.snapshot()
    for change, cause in [
        ({"name": "rear"}, "no sensor 'rear'; it has front"),
        ({"stamp": np.nan}, "stamp must be"),
        ({"points": points.T}, "one x, y, z per row"),
        ({"points": [[1, 2, 3], [1]]}, "must be numbers"),
        ({"points": points[:, [1, 2, 0]] * [-1, -1, 1]}, "x forward and z up"),
        ({"points": 1000 * points}, "in metres"),
        ({"points": np.full_like(points, np.nan)}, "may be covered"),
        ({"points": []}, "may be covered"),
        ({"position": [0, np.inf, 0]}, "sensor's position"),
        ({"rotation": 1.1 * np.eye(3)}, "scales, shears or mirrors"),
        ({"rotation": np.diag([1, -1, 1])}, "mirrors"),
        ({"rotation": [0, 0, 0, 1]}, "3 x 3"),
        ({"ignore": [[1, 2, 3]]}, "radius per row"),
    ]:
        with pytest.raises(InputError, match=cause):
            scanner.mapper.add_scan(**good | change)
        assert scanner.mapper.snapshot() is before


@pytest.mark.parametrize("registered", [False, True])
@pytest.mark.parametrize(("step", "turn"), [(0.03, 0.0), (0.0, 0.01)])
def test_a_frozen_scan_is_dropped_once_the_sensor_has_moved_however_slowly(registered, step, turn):
    def taken(noise_std):
        scanner = Scanner(CAMERA | {"noise_std": noise_std})
        first = scanner.simulated.scan(scene_of(WALL), EYE, np.eye(3))[0]
        for i in range(12):
            shift, rotation = np.array([0, i * step, 0]), attitude_of(i * turn)
            points = (first - shift) @ rotation if registered else first
            try:
                scanner.mapper.add_scan("front", 0.1 * i, points, EYE + shift, rotation)
            except InputError as error:
                return i, "frozen" in str(error)
        return 12, False

    # Twice the pose's error of 0.04 m, and half a cell of 0.2 m, are allowed.
    count, named = taken(0.02)
    assert (3 <= count <= 7, named) == (True, True)
    assert taken(0.0) == (12, False)


def test_each_of_several_sensors_frees_its_own_view():
    sensors = {"front": CAMERA, "rear": CAMERA | {"mount": {"rpy": [0, 0, 180]}}}
    scanner, places = Scanner(CAMERA, sensors=sensors), [[3, 0, 1.5], [-3, 0, 1.5], [0, 3, 1.5]]
    scanner.mapper.start_at(EYE)
    for name, expected in ("front", [FREE, UNKNOWN, UNKNOWN]), ("rear", [FREE, FREE, UNKNOWN]):
        pose = scanner.mapper.scenario.sensors[name].pose(EYE, np.eye(3))
        scanner.mapper.add_scan(name, 0.0, [], *pose)
        assert scanner.states(places).tolist() == expected


@pytest.mark.parametrize("yaw", [0.0, 0.5])
def test_a_partial_map_frees_what_it_shows_and_no_more(yaw):
    states = np.zeros((80, 60), np.uint8)
    states[50:, 20:40] = UNKNOWN
    grid = Grid(Lattice(np.array([-2.03, -1.5]), 0.05, yaw), states, False)
    mapper = Mapper(replace(parse_scenario(unmapped_document(RING)), map=grid))
    mapper.start_at([-9, 0, 1.5])
    places = np.random.default_rng(0).uniform([-4, -4, 0.3], [4, 4, 4], (20_000, 3))
    free, shown = mapper.snapshot().grid.states_at(places) == FREE, grid.states_at(places) == FREE
    assert not (free & ~shown).any()
    assert free.sum() > 0.65 * shown.sum()


def test_a_long_flight_has_bounded_memory_and_finds_its_way_back(monkeypatch):
    monkeypatch.setattr(voxel_window, "_MOST_TILES", 300)
    limits = unmapped_document(RING)["limits"]
    limits["position"] = {"min": [-9, -9, 0.3], "max": [2000, 9, 4]}
    scanner, counts = Scanner(CAMERA, limits=limits), []
    for x in range(0, 400, 8):
        snapshot = scanner.look(scene_of(pole(x + 4.3, 0.1, 0.25)), np.add(EYE, [x, 0, 0]))
        counts.append((len(scanner.mapper), len(snapshot.tiles), snapshot.grid.states.size))
    assert (np.max(counts[25:], axis=0) <= [1.2 * counts[9][0], 300, counts[9][2]]).all()

    def remembered(x):
        first, last = snapshot.lattice.indices(np.array([[x + 2, 0.1, 1.5], [x + 4.5, 0.1, 1.5]]))
        return snapshot.states(first, last)[[0, -3, -1], 0, 0].tolist()

    assert (remembered(360), remembered(0)) == ([FREE, OCCUPIED, UNKNOWN], [UNKNOWN] * 3)
    scanner.look(scene_of(), np.add(EYE, [358, 0, 0]), np.diag([-1.0, -1, 1]))
    assert scanner.states([[362, 0.1, 1.5], [364.1, 0.1, 1.5]]).tolist() == [FREE, OCCUPIED]


def test_a_saved_map_is_the_next_flights_cell_for_cell(tmp_path):
    scene = scene_of(WALL, pole(2, 1, 0.3), pole(-3, 0, 0.3))
    first = Scanner(CAMERA)
    flown = first.look(scene).grid
    first.mapper.save(tmp_path / "first.bt")
    second = Scanner(CAMERA, map={"file": str(tmp_path / "first.bt")})
    second.look(scene, attitude=np.diag([-1.0, -1, 1]))
    second.mapper.save(tmp_path / "second.bt")
    both = parse_scenario(unmapped_document(CAMERA, map={"file": str(tmp_path / "second.bt")})).map
    places = np.random.default_rng(0).uniform([0, -7, 0.3], [7, 7, 4], (20_000, 3))
    assert set(flown.states_at(places)) == {FREE, OCCUPIED, UNKNOWN}
    for grid in second.mapper.scenario.map, both:
        assert (grid.states_at(places) == flown.states_at(places)).all()
    assert both.states_at(np.array([[-1.5, 0, 1.5], [-2.7, 0, 1.5]])).tolist() == [FREE, OCCUPIED]
    with pytest.raises(InputError, match="nothing has been mapped"):
        Scanner(CAMERA).mapper.save(tmp_path / "empty.bt")
