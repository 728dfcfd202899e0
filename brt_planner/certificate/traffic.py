"""What a plan to rest must keep to among things that move: people, and vehicles of its team."""

from __future__ import annotations

import numpy as np

from brt_planner.certificate.sweep import Violation
from brt_planner.model.arrays import Matrix, Stack, lengths
from brt_planner.model.plan import Plan
from brt_planner.world.scenario import Scenario

AT_REST = 0.1
"""Metres per second toward a mover, up to which the vehicle counts as standing."""


def check_movers(scenario: Scenario, plan: Plan) -> None:
    """Raises `Violation` if the plan moves toward a mover that could have reached it by then.

    So the vehicle is at rest first, or is leaving. Stamps count from the plan's step 0.
    """
    movers, axes = scenario.world.movers, scenario.dynamics.axes
    if not (movers and plan.steps and scenario.mover_speed):
        return
    centers = np.array([mover.center[:axes] for mover in movers])
    halves = np.array([mover.half_size[:axes] for mover in movers])
    ages = plan.dt * np.arange(1, plan.steps + 1)[:, None] - [mover.stamp for mover in movers]
    path, margins = plan.mean[:, :axes], scenario.clearance_for(plan.covariance)
    moves = np.diff(path, axis=0)
    offsets = centers - path[:-1, None]
    room = lengths(offsets - offsets.clip(-halves, halves)) - scenario.robot_radius
    room -= scenario.mover_speed * np.maximum(ages, 0.0)
    reached = room <= (np.maximum(margins[1:], margins[:-1]) + lengths(moves))[:, None]
    # Toward where it was seen, or where it is likely to be by then.
    likely = offsets + ages[..., None] * np.array([mover.velocity[:axes] for mover in movers])
    closing = np.zeros(reached.shape, bool)
    for way in toward_axis(offsets, halves), toward_axis(likely, halves):
        closing |= np.einsum("kmi,ki->km", way, moves) > AT_REST * plan.dt * lengths(way)
    if (broken := reached & closing).any():
        step, index = np.argwhere(broken)[0]
        label = f"the reach of a mover at {centers[index].round(1).tolist()}"
        raise Violation(label, step, 0.0, scenario.state_limits.risk)


def toward_axis(offsets: Stack, halves: Matrix) -> Stack:
    """From offsets to boxes' centres, those to their cores. A person's core is an upright line."""
    cores = halves - halves.min(axis=1, keepdims=True)
    return offsets - offsets.clip(-cores, cores)


def check_reserved(scenario: Scenario, plan: Plan) -> None:
    """Raises `Violation` if the plan's tube leaves the space that its team has granted it."""
    if (granted := scenario.world.granted) is None or not plan.steps:
        return
    path, margins = plan.mean[:, : scenario.dynamics.axes], scenario.clearance_for(plan.covariance)
    # Between two of these points, the depth falls by at most half their distance.
    shares = np.linspace(0.0, 1.0, int(lengths(np.diff(path, axis=0)).max() / 0.05) + 2)
    points = path[:-1, None] + shares[:, None] * np.diff(path, axis=0)[:, None]
    depths = granted.depths(points.reshape(-1, path.shape[1])).reshape(points.shape[:2])
    needed = scenario.robot_radius + np.maximum(margins[1:], margins[:-1]) + 0.025
    if not (inside := depths.min(axis=1) >= needed).all():
        label = "the space that the team has granted"
        raise Violation(label, int(inside.argmin()), 0.0, scenario.state_limits.risk)
