"""Follows things that move from scan to scan, and says which returns are theirs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from brt_planner.errors import InputError
from brt_planner.mapping.range_image import RangeImage
from brt_planner.mapping.scan import checked_position, checked_stamp, numbers
from brt_planner.model.arrays import Indices, Matrix, Vector, lengths
from brt_planner.world.mover import Mover

HIDDEN_SECONDS = 0.8
"""For which a mover is kept after it was last seen."""
STANDING_SECONDS = 2.5
"""After which a mover that has not moved becomes part of the map."""

_BODY = 0.45
"""Metres. Returns this near to each other, or twice as far in height, are of one thing."""
_UPRIGHT = np.array([1.0, 1.0, 0.5])
_STEP = 0.25
"""Metres that count as having moved, and by which a box's size may change between two views."""
_UNSEEN_HEIGHT = 2.0
"""Metres by which a thing is taken to go on, up or down, where the space there is not seen."""
_GAIN = 0.35
"""The least share of each measured velocity that the estimate takes."""
_MOST_GIVEN = 1000


@dataclass(frozen=True, eq=False)
class _Track:
    mover: Mover
    middle: Vector
    """Of the returns, which `width` spans on the level."""
    width: float
    anchor: Vector
    """Where it last proved to be moving, at the time `moved`."""
    moved: float
    views: int = 1

    def expected(self, stamp: float) -> Vector:
        return self.middle + self.mover.velocity * (stamp - self.mover.stamp)


class MoverTracker:
    """Its own movers have negative ids, so that they differ from those that it is given."""

    def __init__(self, max_speed: float) -> None:
        self._max_speed, self._ids = max_speed, count(-1, -1)
        self._tracks: list[_Track] = []
        self._given: dict[int, Mover] = {}

    @property
    def movers(self) -> tuple[Mover, ...]:
        """All that are known."""
        return *(track.mover for track in self._tracks), *self._given.values()

    def add(self, movers: Iterable[Mover]) -> None:
        """Takes another detector's tracks; or raises `InputError`, and takes none."""
        given = dict(self._given)
        for mover in map(_checked, movers):
            if mover.id not in given or mover.stamp >= given[mover.id].stamp:
                given[mover.id] = mover
        if len(given) > _MOST_GIVEN:
            raise InputError(f"that makes {len(given):,} tracks; the limit is {_MOST_GIVEN:,}")
        self._given = given

    def expire(self, now: float) -> None:
        """Forgets those that have been hidden for too long, or that the clock has jumped before."""
        self._tracks = [t for t in self._tracks if abs(now - t.mover.stamp) <= HIDDEN_SECONDS]
        self._given = {i: m for i, m in self._given.items() if abs(now - m.stamp) <= HIDDEN_SECONDS}

    def in_given(self, points: Matrix, stamp: float) -> Vector:
        """Whether each point, one per row, is of a mover that another detector follows."""
        inside = np.zeros(len(points), bool)
        for mover in self._given.values():
            center = mover.center + mover.velocity * (stamp - mover.stamp)
            inside |= (np.abs(points - center) <= mover.half_size + _STEP / 2).all(axis=1)
        return inside

    def update(
        self, image: RangeImage, points: Matrix, arrived: Vector
    ) -> tuple[Vector, list[Mover]]:
        """Takes a scan's new returns, as rows, of which some have `arrived` in empty space.

        Returns which of them are movers', and the movers that have come to stand.
        """
        stamp, moving, standing = image.scan.stamp, np.zeros(len(points), bool), []
        expected = np.reshape([track.expected(stamp) for track in self._tracks], (-1, 3))
        clusters = _clusters(points, np.vstack((points[arrived], expected)))
        middles = np.reshape([_middle(points[cluster]) for cluster in clusters], (-1, 3))
        matches, tracks = self._matches(expected, middles, stamp), []
        for i, cluster in enumerate(clusters):
            earlier = self._tracks[matches[i]] if i in matches else None
            # An earlier scan may just have missed what is narrower than the gap between rays.
            gap = image.scan.sensor.spacing * lengths(middles[i] - image.scan.position)
            proven = arrived[cluster].sum() >= 2 and _width(points[cluster]) > 0.7 * gap
            if earlier is None and not proven:
                continue
            track = self._followed(earlier, image, points[cluster], bool(proven))
            if stamp - track.moved > STANDING_SECONDS:
                standing.append(track.mover)
            else:
                moving[cluster] = True
                tracks.append(track)
        lost = np.setdiff1d(np.arange(len(expected)), list(matches.values())).astype(int)
        gone = _gone(expected[lost], image, tracks)
        self._tracks = tracks + [self._tracks[i] for i in lost[~gone]]
        return moving, standing

    def _matches(self, expected: Matrix, middles: Matrix, stamp: float) -> dict[int, int]:
        """From each cluster to the track that it continues."""
        ages = np.array([abs(stamp - track.mover.stamp) for track in self._tracks])
        distances = lengths((middles[:, None] - expected) * _UPRIGHT)
        near = distances <= _BODY + self._max_speed * ages
        pairs = zip(*linear_sum_assignment(np.where(near, distances, 1e6)), strict=True)
        return {int(i): int(j) for i, j in pairs if near[i, j]}

    def _followed(
        self, earlier: _Track | None, image: RangeImage, points: Matrix, proven: bool
    ) -> _Track:
        stamp, middle = image.scan.stamp, _middle(points)
        width = _width(points)
        center, half_size, whole = _box(points, width, image)
        if earlier is None:
            mover = Mover(next(self._ids), stamp, center, half_size, np.zeros(3))
            return _Track(mover, middle, width, middle, stamp)
        velocity, views = earlier.mover.velocity, earlier.views
        seconds, axes = stamp - earlier.mover.stamp, np.array([1, 1, whole])
        # When it merges with another, or is partly hidden, its middle jumps.
        if seconds > 0 and abs(width - earlier.width) < _STEP:
            # Two sensors may see it at almost one time, and then from different sides.
            weight = max(1 / views, _GAIN) / max(seconds, 0.1)
            velocity = (velocity + weight * (middle - earlier.expected(stamp))) * axes
            velocity *= self._max_speed / max(float(lengths(velocity)), self._max_speed)
            views += 1
        mover = Mover(earlier.mover.id, stamp, center, half_size, velocity)
        track = replace(earlier, mover=mover, middle=middle, width=width, views=views)
        if proven and lengths((middle - earlier.anchor) * axes) > _STEP:
            return replace(track, anchor=middle, moved=stamp)
        return track


def _middle(points: Matrix) -> Vector:
    return (points.min(axis=0) + points.max(axis=0)) / 2


def _width(points: Matrix) -> float:
    return float(lengths(np.ptp(points[:, :2], axis=0)))


def _clusters(points: Matrix, seeds: Matrix) -> list[Indices]:
    """The rows of the points near the seeds, in groups that hang together."""
    if not (len(points) and len(seeds)):
        return []
    scaled = points * _UPRIGHT
    distances = cKDTree(seeds * _UPRIGHT).query(scaled, distance_upper_bound=_BODY)[0]
    near = np.flatnonzero(distances < np.inf)
    if not len(near):
        return []
    pairs = cKDTree(scaled[near]).query_pairs(0.75 * _BODY, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs), bool), pairs.T), (len(near), len(near)))
    groups, labels = connected_components(links, directed=False)
    return [near[labels == group] for group in range(groups)]


def _box(points: Matrix, width: float, image: RangeImage) -> tuple[Vector, Vector, bool]:
    """The centre and half size of a box round the thing, and whether all its height was seen."""
    eye, middle = image.scan.position, _middle(points)
    away = (middle - eye) * [1, 1, 0]
    distance = float(lengths(away)) + 1e-9
    # It is taken to be as deep as it is wide, and its outline lies between two rays.
    gap = max(image.scan.sensor.spacing * distance, 0.05)
    depth = float(np.ptp(points @ away)) / distance
    behind = away / distance * max(min(width + gap, 2 * _BODY) - depth, 0.0)
    low = points.min(axis=0) + np.minimum(behind, 0) - gap
    high = points.max(axis=0) + np.maximum(behind, 0) + gap
    probes = np.array([[*middle[:2], low[2] - _STEP], [*middle[:2], high[2] + _STEP]])
    ends = image.clear((probes - eye).T, 0.0)
    low[2] -= _STEP / 2 if ends[0] else _UNSEEN_HEIGHT
    high[2] += _STEP / 2 if ends[1] else _UNSEEN_HEIGHT
    return (low + high) / 2, (high - low) / 2, bool(ends.all())


def _gone(places: Matrix, image: RangeImage, tracks: list[_Track]) -> Vector:
    """Whether each place is seen to be empty, or is taken by a mover that was just seen."""
    gone = image.clear((places - image.scan.position).T, _STEP / 2)
    for track in tracks:
        gone |= (np.abs(places - track.mover.center) <= track.mover.half_size).all(axis=1)
    return gone


def _checked(mover: Mover) -> Mover:
    if not (isinstance(mover, Mover) and isinstance(mover.id, int | np.integer) and mover.id >= 0):
        raise InputError("a track must be a Mover whose id is a whole number, 0 or more")
    center = checked_position("track", mover.center, sizes=(3,))
    half_size, velocity = numbers("half_size", mover.half_size), numbers("velocity", mover.velocity)
    if half_size.shape != (3,) or not ((half_size >= 0) & (half_size < 1e3)).all():
        raise InputError(f"a track's half_size must be 3 lengths, not {mover.half_size}")
    if velocity.shape != (3,) or not (np.abs(velocity) < 1e3).all():
        raise InputError(f"a track's velocity must be 3 finite numbers, not {mover.velocity}")
    return Mover(
        int(mover.id), checked_stamp(mover.stamp), center, half_size.copy(), velocity.copy()
    )
