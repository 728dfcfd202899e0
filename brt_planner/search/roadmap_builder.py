"""Lays a roadmap: well-clear points, some in every passage, and the clear links between them."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.search.free_space import FreeSpace
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space

LINKS = 14
"""How many of its nearest points each is linked to."""
COMFORT = 0.25
"""Strides of clearance, beyond what is needed, past which more makes no difference."""

_POINTS_PER_STRIDE = 2.5
_FEWEST, _MOST = 1500, 60_000
_PER_OBSTACLE = 60
_BLOCK = 6.0
"""A map is cut into blocks of so many needed clearances, or of the points' usual spacing."""
_MANY_PARTS = 6000
"""With more parts than this, those that together make up a box share one point."""


def lay_roadmap(
    scenario: Scenario, needed: float, rng: np.random.Generator, free: FreeSpace | None = None
) -> RoadmapData:
    """`needed` is the least clearance at which the vehicle could pass."""
    space, stride = Space(scenario), scenario.scales.stride
    limit, known = needed + COMFORT * scenario.scales.margin_length, np.zeros((0, 2), int)
    if scenario.map is None:
        low, high = _region(scenario, space, needed)
        wanted = np.prod(np.maximum((high - low) / stride * _POINTS_PER_STRIDE, 1.0))
        points = rng.uniform(low, high, (int(np.clip(wanted, _FEWEST, _MOST)), len(stride)))
        around_goal = rng.normal(size=(_PER_OBSTACLE, len(stride))) * stride / 4
        points = np.vstack((points, scenario.goal.means.center[: len(stride)] + around_goal))
    else:
        points, known = _on_map(scenario, space, free or FreeSpace(scenario, needed), limit)
        low, high = points.min(axis=0, initial=1e12), points.max(axis=0, initial=-1e12)
    if len(points):
        points = np.vstack((points, _at_corners(scenario, space, low, high, needed, rng)))
    kept = space.point_room(points, limit) > needed
    points, known = points[kept], (kept.cumsum() - 1)[known[kept[known].all(axis=1)]]
    links = distinct(np.vstack((known, nearest_links(points, points, stride))))
    room = space.room(points[links[:, 0]], points[links[:, 1]], limit)
    clear = room > needed
    return RoadmapData(points, links[clear].astype(np.int32), room[clear].astype(np.float32))


def nearest_links(tails: Matrix, heads: Matrix, stride: Vector) -> Indices:
    """Pairs of a row of `tails` and each of its nearest rows of `heads`."""
    count = min(LINKS + 1, len(heads))
    if not count or not len(tails):
        return np.zeros((0, 2), int)
    near = cKDTree(heads / stride).query(tails / stride, count)[1]
    return np.column_stack((np.arange(len(tails)).repeat(count), near.ravel()))


def distinct(links: Indices) -> Indices:
    """Each link once, and none from a point to itself."""
    first, second = np.sort(links[links[:, 0] != links[:, 1]], axis=1).T.astype(np.int64)
    return np.column_stack(np.divmod(np.unique(first << 32 | second), 1 << 32))


def _on_map(
    scenario: Scenario, space: Space, free: FreeSpace, limit: float
) -> tuple[Matrix, Indices]:
    """The clearest point of each connected part of each block, and the doors between parts."""
    lattice, stride = free.lattice, scenario.scales.stride
    spacing = max(_BLOCK * free.needed, stride[: lattice.dim].min() / _POINTS_PER_STRIDE)
    size = max(round(spacing / lattice.cell), 3)
    labels = _parts(free.passable, size)
    if labels.max(initial=0) > _MANY_PARTS:
        labels = _merged(labels, size)
    # Clearance counts up to the limit; beyond, the middle of the block is the best place.
    score = np.minimum(free.clearance, limit) / np.float32(lattice.cell)
    for place in np.ix_(*map(np.arange, labels.shape)):
        score -= (0.2 * np.square(place % size - (size - 1) / 2) / size).astype(np.float32)
    inside = np.flatnonzero(labels)
    cells = inside[_best(labels.ravel()[inside] - 1, score.ravel()[inside])[1]]
    pairs, doors = _doors(labels, score, size)
    pairs, doors = (values[pairs[:, 0] != pairs[:, 1]] for values in (pairs, doors))

    def placed(flat: Indices) -> Matrix:
        centers = lattice.centers(np.column_stack(np.unravel_index(flat, labels.shape)))
        return np.column_stack((centers, np.tile(heights[0], (len(flat), 1))))

    heights = _heights(scenario, space, lattice.dim, limit)
    points, width = placed(cells), free.clearance.ravel()
    wanted = np.minimum(np.minimum(width[cells[pairs]].min(axis=1), width[doors]), 2 * free.needed)
    starts, ends = points[pairs.T]
    straight = space.room(starts, ends, limit) > np.maximum(0.8 * wanted, free.needed)
    door = len(points) + np.arange(np.count_nonzero(~straight))
    through = [np.column_stack((ends, door)) for ends in pairs[~straight].T]
    points, links = np.vstack((points, placed(doors[~straight]))), [pairs[straight], *through]
    levels = [
        np.column_stack((points[:, : lattice.dim], np.tile(h, (len(points), 1)))) for h in heights
    ]
    shifts = len(points) * np.arange(len(heights))
    return np.vstack(levels), (np.vstack(links) + shifts[:, None, None]).reshape(-1, 2)


def _parts(passable: Stack, size: int) -> Stack:
    """Labels from 1 up, such that no part reaches out of its block."""
    from scipy import ndimage  # Slow to import, and only maps need it.

    spread = [np.arange(count) + np.arange(count) // size for count in passable.shape]
    apart = np.zeros([places[-1] + 1 for places in spread], bool)
    apart[np.ix_(*spread)] = passable
    return ndimage.label(apart)[0][np.ix_(*spread)]


def _merged(labels: Stack, size: int) -> Stack:
    """One label for each group of 2 or 4 blocks a side whose passable cells fill a box."""
    names, dim = np.arange(labels.max() + 1), labels.ndim
    for width in 2 * size, 4 * size:
        padded = np.pad(labels, [(0, -count % width) for count in labels.shape])
        groups = padded.reshape([x for count in padded.shape for x in (count // width, width)])
        groups = np.moveaxis(groups, range(1, 2 * dim, 2), range(dim, 2 * dim))
        groups = groups.reshape(-1, *[width] * dim)
        passable, volume = groups > 0, np.ones(len(groups), int)
        for axis in range(1, dim + 1):
            used = passable.max(axis=tuple(set(range(1, dim + 1)) - {axis}))
            volume *= width - used.argmax(axis=1) - used[:, ::-1].argmax(axis=1)
        boxes = groups[passable.reshape(len(groups), -1).sum(axis=1) == volume]
        boxes = boxes.reshape(len(boxes), width**dim)
        names[boxes] = boxes.max(axis=1, keepdims=True)
        names[0] = 0
    return np.unique(names, return_inverse=True)[1].astype(np.int32)[labels]


def _best(groups: Indices, scores: Vector) -> tuple[Indices, Indices]:
    """The groups that occur, which are numbered from 0, and the place of each one's best score."""
    keys = np.full(groups.max(initial=-1) + 1, -1, np.int64)
    ranks = (256 * (scores - scores.min(initial=0.0))).astype(np.int64)
    np.maximum.at(keys, groups, ranks << 32 | np.arange(len(groups)))
    found = np.nonzero(keys >= 0)[0]
    return found, keys[found] & 0xFFFFFFFF


def _doors(labels: Stack, score: Stack, size: int) -> tuple[Indices, Indices]:
    """The pairs of parts that touch, and the clearest cell where they do, as a flat index."""
    flat, before, after = labels.ravel(), [], []
    for axis, count in enumerate(labels.shape):
        rims = np.arange(size, count, size)
        cells = list(np.nonzero(labels.take(rims, axis) * (labels.take(rims - 1, axis) > 0)))
        cells[axis] = rims[cells[axis]]
        after.append(np.ravel_multi_index(cells, labels.shape))
        before.append(after[-1] - int(np.prod(labels.shape[axis + 1 :])))
    first, second = np.concatenate(before), np.concatenate(after)
    keys = flat[first].astype(np.int64) - 1 << 32 | flat[second] - 1
    keys, which = np.unique(keys, return_inverse=True)
    best = _best(which, np.minimum(score.ravel()[first], score.ravel()[second]))[1]
    return np.column_stack(np.divmod(keys, 1 << 32)), second[best]


def _heights(scenario: Scenario, space: Space, dim: int, limit: float) -> Matrix:
    """The levels at which a floor plan's points are repeated, the one nearest the middle first."""
    axes, start = scenario.dynamics.axes, scenario.start
    if dim == axes:
        return np.zeros((1, 0))
    floor, ceiling = (corner[dim:] for corner in space.box())
    goal = scenario.goal.means.center[dim:axes]
    low = np.maximum(np.minimum(start.low[dim:axes], goal) - limit, floor)
    high = np.minimum(np.maximum(start.high[dim:axes], goal) + limit, ceiling)
    per_stride = _POINTS_PER_STRIDE if len(scenario.obstacles) else 0.5
    count = np.clip(
        np.round(((high - low) / scenario.scales.stride[dim:]).max() * per_stride), 1, 9
    )
    shares = (np.arange(count) + 0.5) / count
    return low + shares[np.abs(shares - 0.5).argsort(kind="stable"), None] * (high - low)


def _at_corners(
    scenario: Scenario,
    space: Space,
    low: Vector,
    high: Vector,
    needed: float,
    rng: np.random.Generator,
) -> Matrix:
    """Points at the shapes' corners, where doors and passages are."""
    shapes, axes, comfort = scenario.obstacles, len(low), COMFORT * scenario.scales.margin_length
    each = min(_PER_OBSTACLE, _MOST // max(len(shapes), 1))
    index = np.repeat(np.nonzero(shapes.box_clearances(low, high) <= 0)[0], each)
    cores = np.clip([shapes.low[index], shapes.high[index]], low, high)
    shares = rng.integers(2, size=cores[0].shape).astype(float)
    shares[np.arange(len(index)), rng.integers(axes, size=len(index))] = rng.random(len(index))
    away = rng.normal(size=shares.shape)
    distances = shapes.radius[index] + needed + comfort * rng.random(len(index))
    points = cores[0] + shares * (cores[1] - cores[0]) + away * (distances / lengths(away))[:, None]
    return space.centred(points, comfort * np.geomspace(0.4, 0.03, 12), needed + comfort, rng)


def _region(scenario: Scenario, space: Space, needed: float) -> tuple[Vector, Vector]:
    """The start region and the goal, with space to pass round the shapes near them."""
    shapes, stride = scenario.obstacles, scenario.scales.stride
    corners = np.array([scenario.start.low, scenario.start.high, scenario.goal.means.center])
    low, high = corners[:, : len(stride)].min(axis=0), corners[:, : len(stride)].max(axis=0)
    size, margin = (
        lengths(high - low) + lengths(stride),
        2 * (needed + COMFORT * scenario.scales.margin_length),
    )
    farthest = low - 2 * size, high + 2 * size
    least, most = space.box()
    # Any place within the limits may become a goal, so what stands there counts too.
    farthest = (least, most) if (most - least).max() < 20 * size else farthest
    met = shapes.subset(np.nonzero(shapes.box_clearances(*farthest) <= 0)[0])
    ends = np.vstack((met.low - met.radius[:, None], met.high + met.radius[:, None]))
    # An obstacle that runs on much farther than that is taken to be endless.
    near = (farthest[0] - size < ends) & (ends < farthest[1] + size)
    ends = np.where(near, ends, low)
    low, high = np.vstack((ends, low)).min(axis=0), np.vstack((ends, high)).max(axis=0)
    low, high = np.maximum(low - margin, least + needed), np.minimum(high + margin, most - needed)
    return low, np.maximum(low, high)
