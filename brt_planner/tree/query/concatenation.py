"""Concatenation: from a belief inside a node, along the stored edges, to a certified plan."""

from __future__ import annotations

import copy
import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from brt_planner.certificate import certify_checked
from brt_planner.errors import CertificateError
from brt_planner.model.arrays import Matrix, Stack, Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.model.scales import EFFORT_PRICE
from brt_planner.model.schedule import Schedule
from brt_planner.tree.node import Node
from brt_planner.world.scenario import Scenario

_OFF_CENTRE = 0.5
"""Seconds that a plan would rather fly than end on the rim of the goal set."""
_CENTRING_COST = 0.1
"""The most effort, in seconds, that a plan spends on ending at the goal's very centre."""

_log = logging.getLogger(__name__)


class Segment(NamedTuple):
    """Part of a plan for one belief: a connection, or a stored edge with its z filled in."""

    schedule: Schedule
    feedforward: Stack


class EdgeChains:
    """What can be worked out ahead about the way from each node to the goal."""

    def __init__(self, scenario: Scenario, nodes: Sequence[Node]) -> None:
        self._scenario, self._nodes = scenario, tuple(nodes)
        dynamics, n = scenario.dynamics, scenario.dynamics.state_dim
        self._mean_feedback = [node.edge.mean_feedback.reshape(-1, n) for node in nodes]
        self._responses: dict[int, Matrix] = {}
        self._centrings: dict[int, tuple[Matrix, Matrix]] = {}
        shared: dict[bytes, Schedule] = {}
        self._schedules = []
        for node in nodes:
            key = node.edge.feedback.tobytes()
            if key not in shared:
                shared[key] = Schedule(dynamics, node.edge.feedback)
            self._schedules.append(shared[key])
        costs = [np.diag([_OFF_CENTRE] * n + [0.0])]
        for node in nodes[1:]:
            costs.append(self._cost(node, costs[node.parent]))
        self.costs: Stack = np.array(costs)
        """Entering node i at z, the way to the goal costs (z, 1) @ costs[i] @ (z, 1) seconds."""

    def among(self, scenario: Scenario) -> EdgeChains:
        """The same chains, certified in another world."""
        other = copy.copy(self)
        other._scenario = scenario
        return other

    def plan(self, belief: Belief, node: int, connection: Segment | None = None) -> Plan | None:
        """The connection and then the edges from a node on; None if that fails the certificate."""
        segments, passed = [] if connection is None else [connection], [node]
        means, spreads, mean = [belief.mean[None]], [belief.covariance[None]], belief.mean
        while len(means) <= len(segments) or node:
            if len(means) > len(segments):
                edge = self._nodes[node].edge
                z = edge.start.means.inverse_factor.dot(mean - edge.start.means.center)
                change = self._mean_feedback[node].dot(z).reshape(edge.feedforward.shape)
                segments.append(Segment(self._schedules[node], edge.feedforward + change))
                passed.append(node := self._nodes[node].parent)
            segment = segments[len(means) - 1]
            means.append(self._means(mean, segment.feedforward))
            spreads.append(segment.schedule.covariances(spreads[-1][-1])[1:])
            mean = means[-1][-1]
        goal = self._nodes[0].edge
        gains = np.concatenate([goal.feedback] + [segment.schedule.gains for segment in segments])
        inputs = np.concatenate([goal.feedforward] + [segment.feedforward for segment in segments])
        states, covariances = np.concatenate(means), np.concatenate(spreads)
        for law in self._endings(inputs, states):
            parts = self._scenario.dynamics.dt, gains, *law, covariances, tuple(passed)
            try:
                bound = certify_checked(self._scenario, belief, Plan(*parts))
                return Plan(*parts, bound)
            except CertificateError as error:
                _log.debug("plan through node %d rejected: %s", passed[0], error)
        return None

    def _endings(self, inputs: Stack, means: Stack) -> Iterator[tuple[Stack, Stack]]:
        """The law bent toward the goal's centre; then as it was, in case that breaks a limit."""
        steps, n = min(len(inputs), self._scenario.horizon), means.shape[1]
        if steps:
            changes, price = self._centring(steps)
            miss = self._scenario.goal.means.center - means[-1]
            cost = float(miss.dot(price).dot(miss))
            change = changes.dot(miss * min(1.0, (_CENTRING_COST / (abs(cost) + 1e-30)) ** 0.5))
            bent = inputs.copy(), means.copy()
            bent[1][-steps:] += change[: steps * n].reshape(steps, n)
            bent[0][-steps:] += change[steps * n :].reshape(steps, -1)
            yield bent
        yield inputs, means

    def _centring(self, steps: int) -> tuple[Matrix, Matrix]:
        """The cheapest changes of means, then inputs, that move the last mean; and their price."""
        if steps not in self._centrings:
            dynamics, scale = self._scenario.dynamics, np.tile(self._scenario.scales.input, steps)
            n = dynamics.state_dim
            response = dynamics.response(steps)[:, :, n:] * scale
            shares = np.linalg.pinv(response[-1, :n], 1e-8)
            changes = np.vstack((*response[1:, :n], *response[:-1, n:])) @ shares
            price = EFFORT_PRICE * dynamics.dt * shares.T @ shares
            self._centrings[steps] = changes, price
        return self._centrings[steps]

    def _means(self, start: Vector, inputs: Stack) -> Stack:
        """The means after each of the inputs."""
        if (response := self._responses.get(len(inputs))) is None:
            whole = self._scenario.dynamics.response(len(inputs))
            response = whole[1:, : len(start)].reshape(-1, whole.shape[2])
            self._responses[len(inputs)] = response
        return response.dot(np.concatenate((start, inputs.ravel()))).reshape(-1, len(start))

    def _cost(self, node: Node, onward: Matrix) -> Matrix:
        """All of it is affine in (z, 1): the inputs, the last mean, and so the parent's z."""
        dynamics, edge, n = self._scenario.dynamics, node.edge, self._scenario.dynamics.state_dim
        means, parent = edge.start.means, self._nodes[node.parent].beliefs.means
        inputs = np.concatenate((edge.mean_feedback, edge.feedforward[:, :, None]), axis=2)
        start = np.column_stack((means.factor, means.center))
        last = dynamics.response(edge.steps)[-1, :n] @ np.vstack((start, *inputs))
        last[:, -1] -= parent.center
        entry = np.vstack((parent.inverse_factor @ last, np.eye(1, n + 1, n)))
        shares = (inputs / self._scenario.scales.input[:, None]).reshape(-1, n + 1)
        cost = entry.T @ onward @ entry + EFFORT_PRICE * dynamics.dt * shares.T @ shares
        cost[-1, -1] += edge.steps * dynamics.dt
        return cost
