"""A backward reachable tree."""

from __future__ import annotations

from dataclasses import dataclass, fields

from brt_planner.certificate import certify_node
from brt_planner.errors import CertificateError, InputError, TreeFileError
from brt_planner.io.paths import PathLike, replacing, resolve_path
from brt_planner.tree.coverage import Coverage
from brt_planner.tree.file import decode, encode
from brt_planner.tree.node import Node, depths
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.scenario import Scenario

METHODS = ("maxellipsoid", "maxellipsoid-open-loop", "maxcovar", "randcovar")


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes that all reach the scenario's goal, which is node 0. Parents come before children.

    Making one certifies every edge, and raises `CertificateError` if one does not hold.
    """

    scenario: Scenario
    nodes: tuple[Node, ...]
    method: str
    seed: int
    iterations: int
    """How many edges have been attempted, over all builds."""
    solver: str = "clarabel"
    bilevel: bool = False
    coverage: Coverage | None = None
    """None for the published methods, and after an interrupted build."""
    roadmap: RoadmapData | None = None
    """Routes through the free space, kept so that loading need not find them again."""

    def __post_init__(self) -> None:
        if not self.nodes or self.nodes[0].beliefs is not self.scenario.goal:
            raise CertificateError("node 0 is not the scenario's goal")
        for index, node in enumerate(self.nodes[1:], start=1):
            if not 0 <= node.parent < index:
                raise CertificateError(
                    f"node {index}: its parent, {node.parent}, is no earlier node"
                )
            if node.edge.steps != self.scenario.horizon:
                raise CertificateError(f"node {index}: its edge is not of the scenario's horizon")
            try:
                certify_node(self.scenario, node.edge, self.nodes[node.parent].beliefs)
            except CertificateError as error:
                raise CertificateError(f"the edge of node {index} does not hold: {error}") from None

    @property
    def depth(self) -> int:
        """The most edges between any node and the goal."""
        return max(depths(self.nodes))

    def save(self, path: PathLike) -> None:
        """Writes the tree, its scenario and its map atomically. Raises `TreeFileError`."""
        record = {field.name: getattr(self, field.name) for field in fields(self)[2:]}
        try:
            with replacing(path) as stream:
                stream.write(encode(self.scenario, self.nodes, record))
        except InputError as error:
            raise TreeFileError(str(error)) from None


def load_tree(path: PathLike) -> Tree:
    """Reads a tree and certifies every edge again. Raises `TreeFileError` with the cause."""
    try:
        file = resolve_path(path)
    except InputError as error:
        raise TreeFileError(str(error)) from None
    try:
        scenario, nodes, record = decode(file)
        if record["method"] not in METHODS:
            raise InputError(f"built by the unknown method {record['method']!r}")
        return Tree(scenario, nodes, **record)
    except (InputError, CertificateError) as error:
        raise TreeFileError(f"{file}: {error}") from error
