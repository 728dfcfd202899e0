"""People in the scans: found, followed, and kept out of the map."""

import numpy as np
import pytest

from brt_planner import InputError
from brt_planner.sim.range_sensor import vehicle_body
from brt_planner.sim.walker import Walker
from brt_planner.world.grid import FREE, OCCUPIED
from brt_planner.world.mover import Mover
from support.unmapped import CAMERA, DOME, EYE, Scanner, box, pole, scene_of

MOVERS = {"max_speed": 2.5}
ROOM = scene_of(box([-4, -9, 0], [-3.5, 9, 4]), pole(1, -4, 0.3))


def watch(scanner, path, speed, seconds, scene=ROOM):
    """Yields each snapshot, with where the person then is."""
    walker, began = Walker(np.array(path, float), speed), scanner.time
    for _ in range(round(10 * seconds)):
        body = walker.body(scanner.time - began)
        yield scanner.look(scene.with_bodies([body])), body[:2]


def solids_near(snapshot, path, distance=0.6):
    places = np.linspace(*path, 50)
    centers = np.vstack([np.zeros((0, 3)), *(layer.centers() for layer in snapshot.occupied)])
    return (np.linalg.norm(centers[:, None, :2] - places, axis=2).min(axis=1) < distance).sum()


def holds(mover, place):
    """The whole person, from the feet to the head."""
    corners = np.array([[*(place - 0.2), 0.0], [*(place + 0.2), 1.8]])
    return (np.abs(corners - mover.center) <= mover.half_size).all()


@pytest.mark.parametrize("unseen", [{}, {"unseen": None}])
@pytest.mark.parametrize("sensor", [DOME, CAMERA], ids=["dome", "camera"])
def test_a_person_who_crosses_is_one_mover_and_leaves_no_trail(sensor, unseen):
    scanner, path = Scanner(sensor, movers=MOVERS, **unseen), [[4, -2], [4, 2]]
    seen = list(watch(scanner, path, 1.5, 2.5))[4:]
    assert len({mover.id for snapshot, _ in seen for mover in snapshot.movers}) == 1
    assert all(holds(snapshot.movers[0], place) for snapshot, place in seen)
    assert max(solids_near(snapshot, path) for snapshot, _ in seen[3:]) == 0
    (mover,) = seen[-1][0].movers
    assert mover.velocity == pytest.approx([0, 1.5, 0], abs=0.25)
    assert mover.half_size[:2].max() < 0.45


@pytest.mark.parametrize(
    ("path", "hidden"),
    [([[12, 1], [0, 1]], []), ([[5, 0], [5, 5]], [box([4, -2, 0], [4.2, 0.4, 3])])],
)
def test_one_who_comes_from_afar_or_out_of_hiding_is_caught_in_half_a_second(path, hidden):
    scanner = Scanner(DOME, movers=MOVERS)
    for snapshot, place in list(watch(scanner, path, 1.4, 1.2, scene_of(*hidden)))[
        8 if hidden else 5 :
    ]:
        assert any((np.abs(place - m.center[:2]) < m.half_size[:2]).all() for m in snapshot.movers)


def test_one_who_stands_becomes_solid_and_the_place_is_free_a_second_after_he_leaves():
    scanner, place = Scanner(DOME, movers=MOVERS), [[2.85, 0.1, 1.5], [3.05, 0.1, 1.5]]
    list(watch(scanner, [[3, -2], [3, 0.1]], 1.4, 1.5))
    standing = [snapshot for snapshot, _ in watch(scanner, [[3, 0.1]], 0, 4)]
    assert [len(each.movers) for each in (standing[15], *standing[30:])] == [1] + [0] * 10
    assert scanner.states(place[:1]) == OCCUPIED
    *_, (snapshot, _) = watch(scanner, [[3, 0.1], [3, 5]], 1.4, 1.4)
    assert (len(snapshot.movers), solids_near(snapshot, [[3, 0.1]] * 2)) == (1, 0)
    assert (scanner.states(place) == FREE).all()


def test_one_who_passes_behind_a_pillar_is_kept_and_one_who_stays_hidden_is_not():
    scanner, scene = Scanner(DOME, movers=MOVERS), scene_of(pole(2, 0, 0.25))
    seen = [each for each, _ in watch(scanner, [[4, -2], [4, 4]], 1.4, 2.6, scene)][4:]
    assert {tuple(mover.id for mover in each.movers) for each in seen} == {(-1,)}
    assert len({each.movers[0].stamp for each in seen}) < len(seen)
    scanner.mapper.expire(scanner.time + 1)
    assert not scanner.mapper.snapshot().movers


def test_nothing_that_stands_still_is_a_mover_to_a_vehicle_that_flies():
    rng = np.random.default_rng(0)
    poles = [
        pole(x, y, rng.choice([0.03, 0.08, 0.3])) for x, y in rng.uniform([-9, 1], [14, 9], (30, 2))
    ]
    scanner, scene = Scanner(DOME, movers=MOVERS), scene_of(*poles, box([-9, -2, 0], [14, -1, 3]))
    for step in range(25):
        assert not scanner.look(
            scene, np.add(EYE, [0.25 * step, 0, 0]), error=rng.normal(0, 0.02, 3)
        ).movers


def test_a_teammate_is_neither_wall_nor_mover_and_its_place_becomes_free():
    scanner = Scanner(DOME, movers=MOVERS)
    for y in np.linspace(0, 1.5, 8):
        scene = scene_of().with_bodies([vehicle_body([3, y, 1.8], 0.25)])
        snapshot = scanner.look(scene, ignore=[[3, y, 1.8, 0.45]])
        assert (snapshot.occupied, snapshot.movers) == ((), ())
        assert y or (scanner.states([[3, 0, 1.8], [5, 0, 2]]) != FREE).all()
    assert (scanner.states([[3, 0, 1.8], [5, 0, 2]]) == FREE).all()


def test_a_teammate_that_was_seen_before_it_was_heard_becomes_unseen_space():
    scanner, scene = Scanner(DOME), scene_of(pole(0, 3, 0.2))
    scene = scene.with_bodies([vehicle_body([3, 0, 1.8], 0.25)])
    (before,) = scanner.look(scene).occupied
    after = scanner.look(scene, ignore=[[3, 0, 1.8, 0.45]]).occupied
    assert before.centers()[:, 0].max() > 2.5
    assert all(np.abs(cells.centers()[:, 0]).max() < 0.5 for cells in after) and after
    assert scanner.states([[2.8, 0, 1.8]]) != FREE


def test_a_detectors_track_claims_its_returns_and_a_bad_one_is_named():
    scanner, size = Scanner(DOME, movers=MOVERS), np.array([0.3, 0.3, 0.9])
    track = Mover(4, 0.0, np.array([3.0, 0, 0.9]), size, np.zeros(3))
    scanner.mapper.add_tracks([track])
    ((snapshot, _),) = watch(scanner, [[3, 0]], 0, 0.1, scene_of())
    assert ([mover.id for mover in snapshot.movers], snapshot.occupied) == ([4], ())
    for bad, cause in [
        (Mover(5, 0.0, [np.nan, 0, 0], size, size), "track's position"),
        (Mover(5, 0.0, size, -size, size), "half_size"),
        ((1, 2, 3), "must be a Mover"),
    ]:
        with pytest.raises(InputError, match=cause):
            scanner.mapper.add_tracks([Mover(6, 0.0, size, size, size), bad])
    assert scanner.mapper.snapshot() is snapshot
    with pytest.raises(InputError, match=r"movers\.max_speed"):
        Scanner(DOME).mapper.add_tracks([track])


def test_a_slow_walker_who_has_just_come_into_view_is_found_within_half_a_second():
    scanner, away = Scanner(CAMERA, movers=MOVERS), np.diag([-1.0, -1, 1])
    for _ in range(10):
        scanner.look(ROOM, attitude=away)
    *_, (snapshot, place) = watch(scanner, [[5, 0], [0, 0]], 0.7, 0.6)
    assert holds(*snapshot.movers, place)


def test_an_empty_sky_after_a_teammate_has_left_is_no_fault_of_the_sensor():
    scanner, sky = Scanner(CAMERA), scene_of(floor=-np.inf)
    scanner.look(sky.with_bodies([vehicle_body([1.5, 0, 1.5], 0.3)]), ignore=[[1.5, 0, 1.5, 0.5]])
    scanner.look(sky)
    assert scanner.states([[1.5, 0, 1.5]]) == FREE
