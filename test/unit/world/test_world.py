"""The world's answers about cells, against brute force over every cell."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brt_planner.world.cells import Cells
from brt_planner.world.grid import OCCUPIED, UNKNOWN, Grid, Lattice
from brt_planner.world.world import World

RADIUS = 0.15


def random_grid(seed, dim, closed):
    rng = np.random.default_rng(seed)
    states = np.zeros((24, 20, 10)[:dim], np.uint8)
    for kind in OCCUPIED, OCCUPIED, OCCUPIED, UNKNOWN:
        low = rng.integers(0, states.shape)
        states[tuple(map(slice, low, low + rng.integers(1, 6, dim)))] = kind
    origin = np.array([500_000.0, 4_000_000.0, 30.0])[:dim]
    return Grid(Lattice(origin, 0.2, rng.uniform(-3, 3)), states, closed), rng


def turn(grid):
    dim = grid.lattice.dim
    return Rotation.from_euler("z", grid.lattice.yaw).as_matrix()[:dim, :dim]


def scattered(grid, rng, count):
    local = rng.uniform(0, grid.states.shape, (count, grid.lattice.dim)) * 0.2
    return local @ turn(grid).T + grid.lattice.origin


def brute_clearance(grid, points):
    solid = np.argwhere(np.pad(grid.blocked, 1, constant_values=grid.unknown_blocked)) - 1
    local = ((points - grid.lattice.origin) @ turn(grid))[:, None]
    gaps = local - np.clip(local, solid * 0.2, (solid + 1) * 0.2)
    return np.linalg.norm(gaps, axis=2).min(axis=1) - RADIUS


def world_of(grid):
    return World.empty(grid.lattice.dim).plus(layers=[Cells.of_map(grid, RADIUS)])


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("dim", [2, 3])
def test_clearance_is_the_distance_to_the_nearest_grown_cell(dim, closed):
    grid, rng = random_grid(dim, dim, closed)
    points = scattered(grid, rng, 300)
    expected = brute_clearance(grid, points)
    assert (expected == -RADIUS).any()
    assert world_of(grid).clearance(points) == pytest.approx(expected, abs=1e-7)
    assert world_of(grid).clearance(points, 0.3) == pytest.approx(expected.clip(max=0.3), abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dim", [2, 3])
def test_planes_hold_their_segment_and_shut_out_every_cell_in_reach(dim, seed):
    grid, rng = random_grid(seed, dim, closed=True)
    world, starts = world_of(grid), scattered(grid, rng, 200)
    ends = starts + rng.normal(size=starts.shape) * 0.25
    along = np.linspace(starts, ends, 12)
    room = brute_clearance(grid, along.reshape(-1, dim)).reshape(12, -1).min(axis=0)
    chosen = np.nonzero(room > 0.2)[0][:8]
    segment, normals, heights = world.planes(starts[chosen], ends[chosen], 0.8, 0.15)
    assert len(chosen) == 8
    for i, k in enumerate(chosen):
        own = segment == i
        assert own.sum() < 25
        assert ((along[:, k] - starts[k]) @ normals[own].T + heights[own]).min(initial=1) > 0.14
        tries = along[6, k] + rng.uniform(-1, 1, (150, dim)) * 0.7 / dim**0.5
        inside = ((tries - starts[k]) @ normals[own].T + heights[own] >= 0).all(axis=1)
        assert brute_clearance(grid, tries[inside]).min() > -1e-7


def test_a_map_reaches_a_worker_whole_and_small():
    grid, rng = random_grid(0, 3, closed=True)
    world, points = world_of(grid), scattered(grid, rng, 20)
    expected, data = world.clearance(points), pickle.dumps(world)
    assert len(data) < grid.states.size / 2
    assert np.array_equal(pickle.loads(data).clearance(points), expected)
