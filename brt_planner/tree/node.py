"""A tree's nodes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from brt_planner.model.belief import BeliefSet
from brt_planner.model.edge import Edge
from brt_planner.world.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Node:
    """A set of beliefs, with the edge that takes them into an earlier node's set."""

    edge: Edge
    parent: int
    """The parent's place in the tree; -1 for the root."""

    @classmethod
    def root(cls, scenario: Scenario) -> Node:
        """The goal, whose edge has no steps."""
        return cls(Edge.empty(scenario.goal, scenario.dynamics), -1)

    @property
    def beliefs(self) -> BeliefSet:
        """The node's set."""
        return self.edge.start


def depths(nodes: Sequence[Node]) -> list[int]:
    """The number of edges between each node and the root."""
    found = [0]
    for node in nodes[1:]:
        found.append(found[node.parent] + 1)
    return found


def pruned(nodes: Sequence[Node], wanted: Iterable[int]) -> list[Node]:
    """The wanted nodes and those on their way to the root, numbered anew."""
    kept = {0}
    for index in wanted:
        while index not in kept:
            kept.add(index)
            index = nodes[index].parent
    place = {old: new for new, old in enumerate(sorted(kept))} | {-1: -1}
    return [Node(nodes[old].edge, place[nodes[old].parent]) for old in sorted(kept)]
