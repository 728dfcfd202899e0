"""Connections that must bend around a limit or an obstacle: stored gains and a small SOCP."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Stack, Vector, lengths, square_root
from brt_planner.model.belief import Belief
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.model.schedule import Schedule
from brt_planner.steering.corridor import Fit, along_answers, corridor_along
from brt_planner.steering.faces import Faces
from brt_planner.steering.mean import Affine, MeanFlow
from brt_planner.steering.socp import least_cost
from brt_planner.tree.query.closed_form import DEPTH
from brt_planner.tree.query.concatenation import Leg
from brt_planner.world.scenario import Scenario

_MARGIN = 1e-3


def connect(
    scenario: Scenario,
    belief: Belief,
    schedule: Schedule,
    target: Ellipsoid,
    onward: Matrix,
    guide: Matrix,
    expires: float,
) -> Leg | None:
    """The cheapest leg into the target, near the guide. `onward` is as in `EdgeChains.costs`."""
    mean = MeanFlow(scenario, belief.mean, len(schedule.gains))
    z, root = mean.arrival(target), square_root(onward)
    costs = [mean.effort(), z.then(root[:, :-1], root[:, -1])]
    ball = Affine(z.matrix / DEPTH, z.offset / DEPTH)
    return _leg(scenario, belief, schedule, mean, costs, ball, guide, expires)


def settle(scenario: Scenario, belief: Belief, schedule: Schedule, expires: float) -> Leg | None:
    """A leg that brakes, and narrows the covariance, wherever the belief happens to be."""
    steps, axes = len(schedule.gains), scenario.dynamics.axes
    mean, position = MeanFlow(scenario, belief.mean, steps), belief.mean[:axes]
    weights = np.where(np.arange(len(belief.mean)) < axes, 1.0, 30.0) / scenario.scales.state
    rest = mean.state(-1).then(np.diag(weights), -weights * scenario.start.calm(position))
    guide = np.tile(position, (steps + 1, 1))
    return _leg(scenario, belief, schedule, mean, [mean.effort(), rest], None, guide, expires)


def straightened(positions: Stack) -> Stack:
    """The positions, moved onto the straight line between the first and the last."""
    chord = positions[-1] - positions[0]
    shares = np.clip((positions - positions[0]) @ chord / (chord @ chord + 1e-300), 0.0, 1.0)
    return positions[0] + shares[:, None] * chord


def faces_along(scenario: Scenario, guide: Matrix, covariances: Stack) -> Faces:
    """The limits, and planes for the obstacles that a connection near the guide could meet."""
    axes = scenario.dynamics.axes
    widest = np.sqrt(covariances[:, :axes, :axes].trace(axis1=1, axis2=2).max())
    reach = 0.5 * scenario.scales.stride.max() + scenario.state_limits.risk.quantile * widest
    return Faces(scenario, corridor_along(scenario, guide, reach))


def _leg(
    scenario: Scenario,
    belief: Belief,
    schedule: Schedule,
    mean: MeanFlow,
    costs: list[Affine],
    ball: Affine | None,
    guide: Matrix,
    expires: float,
) -> Leg | None:
    covariances = schedule.covariances(belief.covariance)

    def attempt(guide: Matrix) -> Fit[Leg] | None:
        faces = faces_along(scenario, guide, covariances)
        slack, back_offs = mean.slack(faces), faces.back_offs(covariances, schedule.gains)
        fixed = lengths(slack.matrix) <= 1e-12
        room: Vector = slack.offset - back_offs
        if (room[fixed & (faces.per_face(1.0, 1.0, 0.0) > 0)] < 0).any():
            return None
        room -= ~fixed * _MARGIN * back_offs + 1e-5 * lengths(slack.matrix)
        give = faces.per_face(0.0, 0.0, scenario.scales.stride.max())
        found = least_cost(costs, Affine(slack.matrix, room), give, ball, expires)
        if found is None:
            return None
        # No input can move the first positions, so the solver has not seen their planes.
        shortfall = max(found[1], -(room / give.max(initial=1.0))[fixed].min(initial=0.0))
        leg = Leg(schedule, mean.inputs(found[0]))
        return Fit(leg, mean.states(found[0])[:, : scenario.dynamics.axes], shortfall)

    return along_answers(attempt, guide)
