"""The growth loop that every method shares."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Protocol, TypeVar

from brt_planner.certificate import certify_node
from brt_planner.errors import CertificateError
from brt_planner.tree.coverage import Coverage
from brt_planner.tree.node import Node
from brt_planner.world.roadmap_data import RoadmapData
from brt_planner.world.scenario import Scenario

Result = TypeVar("Result")
Attempt = Callable[[], "Node | None"]
"""One try at a new node. It draws no random numbers, and can be pickled for another process."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BuildProgress:
    """How far a build has come."""

    iterations: int
    budget: int
    nodes: int
    coverage: float | None
    """For a method that grows toward a coverage target: about how much stored edges serve."""
    measured: bool = False
    """The last report, whose `coverage` is the tree's. That counts plans along routes too."""


class Grower(Protocol):
    """What sets a method apart: where it tries to add nodes, and with which program."""

    estimate: float | None
    roadmap: RoadmapData | None

    def propose(self, nodes: Sequence[Node], most: int) -> list[Attempt]:
        """The next round of at most `most` attempts; none ends the growth."""

    def finish(self, nodes: Sequence[Node]) -> tuple[Sequence[Node], Coverage | None]:
        """The nodes to keep, and their coverage if the method measures it."""


def grow(
    scenario: Scenario, grower: Grower, nodes: list[Node], budget: int, executor: Executor | None
) -> Iterator[BuildProgress]:
    """Appends certified nodes to `nodes`, and reports after every attempt.

    Results join in the order proposed, so the tree does not depend on the executor.
    """
    iterations = 0
    while iterations < budget and (attempts := grower.propose(nodes, budget - iterations)):
        for node in run_all(attempts, executor):
            iterations += 1
            if node is not None:
                try:
                    certify_node(scenario, node.edge, nodes[node.parent].beliefs)
                    nodes.append(node)
                except CertificateError as error:
                    _log.debug("edge rejected: %s", error)
            yield BuildProgress(iterations, budget, len(nodes), grower.estimate)


def run_all(tasks: Sequence[Callable[[], Result]], executor: Executor | None) -> Iterable[Result]:
    """The tasks' results, in order."""
    if executor is None or len(tasks) == 1:
        return map(_run, tasks)
    return executor.map(_run, tasks)


def _run(task: Callable[[], Result]) -> Result:
    return task()
