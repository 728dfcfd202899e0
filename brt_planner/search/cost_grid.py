"""What it costs to fly through a box of a map that is partly unseen, and the cheapest ways."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from brt_planner.mapping.snapshot import Snapshot
from brt_planner.model.arrays import Indices, Matrix, Stack, Vector, lengths
from brt_planner.search.distance_field import Block
from brt_planner.search.shortening import shortened
from brt_planner.world.grid import FREE, OCCUPIED, UNKNOWN
from brt_planner.world.space import Space

NODE = 2
"""Cells along each side of a node. A node is as good as the best of its points."""
MOST_KEPT = 10_000
"""Rows of each kind of setback. The oldest are dropped."""
UNSEEN = 2.0
"""What a metre costs where nothing was seen, against one in the open."""

_RIM = 3.0
"""The same where the cell is free, but not all that the vehicle needs round it."""
_PASSED_BY = 3.0
"""How much more either costs right beside a visited place, from which it was not seen."""
_OFF_LEVEL = 0.1
"""How much more a metre costs for each half width of the vehicle that it is off the best height."""
_SUSPECT = 12.0
"""The same beside unseen cells that are likely to be solid, or are hard to see."""
_SQUEEZE = 6.0
"""How much more it costs with no clearance to spare from solids. From the unseen, an eighth."""
_STEPS = np.array([step for step in np.ndindex(3, 3, 3) if 0 < step.count(1) < 3]) - 1
_CORNERS = np.array(list(np.ndindex(NODE, NODE, NODE)))


@dataclass(frozen=True, eq=False)
class Mobility:
    """How a vehicle gets about. Clearances are in metres, beyond its radius."""

    radius: float
    needed: float
    comfort: float
    """The clearance, beyond the needed, past which more makes no difference."""
    climb: float
    """The level metres that take as long as one of height."""
    sight: float
    """How far its sensors show space to be free."""
    slopes: tuple[float, float]
    """The steepest descent and climb on which it sees where it is going."""

    @property
    def blind(self) -> float:
        """The distance within which the view is too narrow to count on for what is unseen."""
        return min(4 * (self.radius + self.needed) / min(self.slopes), 0.7 * self.sight)

    def seen_lengths(self, moves: Stack) -> Stack:
        """In level metres."""
        return lengths(moves * [1.0, 1.0, self.climb])

    def unseen_lengths(self, moves: Stack) -> Stack:
        """In unseen space, a change of height takes a run that is long enough to see it."""
        rise = moves[..., 2]
        run = np.maximum(np.maximum(-rise / self.slopes[0], rise / self.slopes[1]), 0.0)
        return np.hypot(np.hypot(moves[..., 0], moves[..., 1]), np.maximum(run, self.climb * rise))


@dataclass(eq=False)
class SearchHistory:
    """What the map does not show. Rows are positions."""

    visits: Matrix = field(default_factory=lambda: np.zeros((0, 3)))
    """Where the vehicle has been."""
    missed: Matrix = field(default_factory=lambda: np.zeros((0, 3)))
    """Cells that a look has failed to see. While unseen, they are avoided."""
    hidden: Matrix = field(default_factory=lambda: np.zeros((0, 3)))
    """Those for which that has happened twice. While unseen, they count as solid."""
    closed: Matrix = field(default_factory=lambda: np.zeros((0, 3)))
    """Nodes that no flight was found through."""


class CostGrid:
    """Nodes are numbered as in a flat array. Those on the box's faces cannot be entered."""

    def __init__(
        self,
        snapshot: Snapshot,
        space: Space,
        mobility: Mobility,
        history: SearchHistory,
        box: tuple[Vector, Vector],
        level: float,
    ) -> None:
        """`space` holds the obstacles that the snapshot does not. `level` is the best height."""
        assert snapshot.lattice is not None
        lattice, self.mobility = snapshot.lattice, mobility
        width = mobility.radius + mobility.needed
        reach = NODE * math.ceil((width + mobility.comfort) / lattice.cell / NODE)
        first, last = lattice.indices(np.array(box)) // NODE * NODE + [[-reach], [reach + NODE - 1]]
        self.states = states = snapshot.states(first, last).copy()
        # The middle of a gap that is just wide enough is a centre or a corner of cells.
        corners = math.ceil(2 * width / lattice.cell) % 2 == 0
        self.block = block = Block(lattice, first, states.shape, reach, corners)
        self._least = int(np.searchsorted(block.metres, width - 1e-9))
        unknown, solid = states == UNKNOWN, states == OCCUPIED
        missed, hidden = np.zeros_like(solid), np.zeros_like(solid)
        block.mark(missed, history.missed)
        block.mark(hidden, history.hidden)
        suspect = block.distances(_extruded(solid, missed, unknown) & unknown) < self._least
        self.room = block.distances_in(solid | (hidden & unknown), space, mobility.radius)
        self.known = np.minimum(block.distances(states != FREE), self.room)
        self._open = self.room * ~suspect
        self.shape = tuple(size // NODE for size in states.shape)
        room, known, clear = map(_pooled, (self.room, self.known, self._open))
        self.safe: Stack = known >= self._least
        self.costs = np.full(self.shape, np.inf)
        inner = (slice(reach // NODE, -reach // NODE),) * 3
        self._passed_by = self._nearness(history.visits)
        self.costs[inner] = self._prices(room, known, clear, self._passed_by[..., None])[inner]
        self._level = level
        self.costs *= self._by_height(self.centers(np.arange(self.shape[2]))[:, 2])
        closed = self.nodes_at(history.closed)
        self.costs.ravel()[closed] = np.inf
        self._closed = np.zeros(self.shape, bool)
        self._closed.ravel()[closed] = True
        self.safe &= self.costs < np.inf
        self.box = tuple(
            block.points(np.array([(reach,) * 3, np.subtract(block.shape, reach + 1)]))
        )
        """The first and the last point that a way can have."""

    def nodes_at(self, points: Matrix) -> Indices:
        """The node of each position; one on a face for those outside."""
        indices = np.floor(self.block.places(points) + 0.5).astype(np.intp) // NODE
        return np.ravel_multi_index(tuple(indices.T), self.shape, mode="clip")

    def centers(self, nodes: Indices) -> Matrix:
        """The middle of each node."""
        return self.block.points(self._indices(nodes) + (NODE - 1) / 2)

    def positions(self, nodes: Indices) -> Matrix:
        """The best point of each node."""
        indices = self._indices(nodes)[:, None] + _CORNERS
        at, base = tuple(np.moveaxis(indices, -1, 0)), self.block.cap + 1.0
        known = self.known[at] * (self.known[at] >= self._least)
        best = ((known * base + self._open[at]) * base + self.room[at]).argmax(axis=1)
        return self.block.points(indices[np.arange(len(nodes)), best])

    def nearest(self, point: Vector, safe: bool) -> int | None:
        """The nearest node that can be entered; with `safe`, one in seen space if that is near."""
        middle = self._indices(self.nodes_at(point[None]))[0] // NODE
        for reach in 1, 3, max(self.shape):
            low = np.maximum(middle - reach, 0)
            part = self.costs[tuple(map(slice, low, middle + reach + 1))]
            nodes = np.ravel_multi_index(tuple((np.argwhere(part < np.inf) + low).T), self.shape)
            if len(nodes):
                distances = lengths(self.positions(nodes) - point)
                distances += safe * NODE * self.block.lattice.cell * ~self.safe.ravel()[nodes]
                return int(nodes[distances.argmin()])
        return None

    def spread(self, source: int, costs: Stack) -> tuple[Vector, Indices]:
        """Per node, the least cost from the source, and the node before it on that way."""
        moves, count = _STEPS * NODE * self.block.lattice.cell, costs.size
        table = np.array([self.mobility.unseen_lengths(moves), self.mobility.seen_lengths(moves)])
        usable = costs.ravel() < np.inf
        tails = np.flatnonzero(usable).astype(np.int32)
        weights = table.take(self.safe.ravel()[tails].view(np.uint8), axis=0)
        weights *= costs.ravel()[tails, None]
        shifts = _STEPS @ [self.shape[1] * self.shape[2], self.shape[2], 1]
        # The arrays are set, since scipy would take as long to check them as to search them.
        graph = sparse.csr_matrix((count, count))
        graph.data, graph.indices = (
            weights.ravel(),
            (tails[:, None] + shifts.astype(np.int32)).ravel(),
        )
        graph.indptr = np.append(0, usable.cumsum() * len(_STEPS)).astype(np.int32)
        found, before = dijkstra(graph, indices=source, return_predecessors=True)
        found[~usable] = np.inf
        return found, before

    def spread_seen(self, start: Vector) -> tuple[Vector, Indices]:
        """`spread` from a position, through seen space alone."""
        return self.spread(self.nearest(start, True) or 0, np.where(self.safe, self.costs, np.inf))

    def is_safe(self, points: Matrix) -> Vector:
        """Whether a point of seen space with the needed clearance is next to each position."""
        return self.known.ravel().take(self._around(points)[0]).max(axis=0) >= self._least

    def shortened(
        self, start: Vector, drift: Vector, way: Matrix, seen_only: bool = False
    ) -> Matrix:
        """A way from the start with few corners, as far as it lies in the box.

        Turning against the `drift`, which is the move that braking takes, costs extra.
        """

        inside = ((way >= self.box[0]) & (way <= self.box[1])).all(axis=1)
        count = len(way) if inside.all() else int(inside.argmin()) + 1
        corners, cell = np.vstack((start, way[:count])), self.block.lattice.cell

        def costs(tails: Indices, ends: Indices) -> Vector:
            starts, moves = corners[tails], corners[ends] - corners[tails]
            counts = (lengths(moves) / cell).astype(int) + 1
            heads, owner = counts.cumsum() - counts, np.arange(len(moves)).repeat(counts)
            shares = (np.arange(len(owner)) - heads[owner] + 0.5) / counts[owner]
            points = starts[owner] + shares[:, None] * moves[owner]
            room, known, clear = self._between(points)
            nodes = self.nodes_at(points)
            passed_by = self._passed_by.take(nodes // self.shape[2])
            sizes = self.mobility.seen_lengths(moves), self.mobility.unseen_lengths(moves)
            prices = np.minimum(self._prices(room, known, clear, passed_by), 3 * _SUSPECT)
            prices *= np.where(known >= self._least, sizes[0][owner], sizes[1][owner])
            prices *= self._by_height(points[:, 2])
            found = np.add.reduceat(prices, heads) / counts + cell
            against = lengths(drift) - moves @ drift / (lengths(moves) + 1e-9)
            found += 2 * against * (tails == 0)
            least = np.minimum.reduceat(
                (known if seen_only else room) * ~self._closed.take(nodes), heads
            )
            return np.where((ends == tails + 1) | (least >= self._least), found, np.inf)

        return np.vstack((corners[shortened(len(corners), costs)], way[count:]))

    def _around(self, points: Matrix) -> tuple[Indices, Matrix]:
        """The eight points round each position, as flat indices, and its place among them."""
        places = self.block.places(points).clip(0, np.subtract(self.block.shape, 1.001)).T.copy()
        low = places.astype(np.intp)
        strides = np.array([self.block.shape[1] * self.block.shape[2], self.block.shape[2], 1])
        return (_CORNERS @ strides)[:, None] + strides @ low, places - low

    def _between(self, points: Matrix) -> Stack:
        """The three fields at any positions, by trilinear interpolation of the distances."""
        around, shares = self._around(points)
        values = np.array([f.ravel().take(around) for f in (self.room, self.known, self._open)])
        values = np.sqrt(values, dtype=np.float32)
        for share in shares.astype(np.float32):
            half = values.shape[1] // 2
            values = values[:, :half] + share * (values[:, half:] - values[:, :half])
        return (values[:, 0] ** 2 + 0.5).astype(np.intp)

    def _prices(self, room: Stack, known: Stack, clear: Stack, passed_by: Stack) -> Stack:
        """For one metre."""
        by_room, by_known = self._tables
        prices = by_known.take(known)
        unseen = np.where(clear < self._least, _SUSPECT, prices) * passed_by
        return by_room.take(room) * np.where(known < self._least, unseen, prices)

    def _by_height(self, heights: Vector) -> Vector:
        """Height can be changed only where that was seen, so the first chance is to be taken."""
        off = np.abs(heights - self._level) / (self.mobility.radius + self.mobility.needed)
        return 1 + _OFF_LEVEL * np.minimum(off, 4.0)

    def _nearness(self, visits: Matrix) -> Matrix:
        """Per column of nodes, the factor for being near a visited place."""
        reach = self.mobility.blind / self.block.lattice.cell
        places = self.block.places(visits)[:, :2].astype(np.float32)
        places = places[((places > -reach) & (places < np.add(self.block.shape[:2], reach))).all(1)]
        x, y = (
            (NODE * np.arange(size, dtype=np.float32) - at[:, None]) ** 2
            for size, at in zip(self.shape, places.T, strict=False)
        )
        squares = np.full(self.shape[:2], reach**2, np.float32)
        for along, across in zip(x, y, strict=True):
            np.minimum(squares, along[:, None] + across, out=squares)
        return 1 + _PASSED_BY * (1 - np.sqrt(squares) / reach)

    @cached_property
    def _tables(self) -> tuple[Vector, Vector]:
        mobility, values = self.mobility, np.arange(self.block.cap + 1)
        spare = self.block.metres - mobility.radius - mobility.needed
        squeeze = _SQUEEZE * np.maximum(1 - spare / mobility.comfort, 0.0) ** 2
        by_known = np.where(values < self._least, np.where(values, _RIM, UNSEEN), 1 + squeeze / 8)
        return np.where(values < self._least, np.inf, 1 + squeeze), by_known

    def _indices(self, nodes: Indices) -> Indices:
        return NODE * np.column_stack(np.unravel_index(nodes, self.shape))


def way_to(node: int, before: Indices) -> Indices:
    """The nodes from a search's source to this one."""
    way = [node]
    while (node := before.item(node)) >= 0:
        way.append(node)
    return np.array(way[::-1])


def _pooled(values: Stack) -> Stack:
    """The largest of each node's values."""
    values = np.maximum(values[::2], values[1::2])
    values = np.maximum(values[:, ::2], values[:, 1::2])
    return np.maximum(values.ravel()[::2], values.ravel()[1::2]).reshape(*values.shape[:2], -1)


def _extruded(solid: Stack, missed: Stack, unknown: Stack) -> Stack:
    """Walls and trunks mostly go on, above and below what was in view, until space is seen free.

    So does whatever has hidden the `missed` cells.
    """
    passes = unknown.copy()
    passes[:, :, 0] = False
    flat, found = solid.ravel(), (missed & unknown).ravel()
    found[1:-1] |= flat[:-2] & flat[1:-1] & flat[2:]
    passes = passes.ravel() | flat
    for _ in range(solid.shape[2] // 2):
        found[1:] |= found[:-1] & passes[1:]
        found[:-1] |= found[1:] & passes[:-1]
    return found.reshape(solid.shape)
