"""Beliefs to plan from."""

from __future__ import annotations

import time
from collections.abc import Iterable

import numpy as np

from brt_planner import Belief, Plan, Planner, PlanningError, Scenario
from support.open_space import open_space

ANNULUS = (35.0, 40.0)
CLEARANCE, MAP_CLEARANCE = 0.9, 0.55
"""Metres that a drawn start keeps from the grown obstacles."""


def draw_beliefs(
    scenario: Scenario,
    count: int,
    seed: int,
    *,
    annulus: tuple[float, float] | None = None,
    scale: tuple[float, float] | None = None,
    clearance: float | None = None,
) -> list[Belief]:
    """Uniform in the start region, or in a ring around the goal, and clear of obstacles.

    On a map, only the free space that joins the goal counts.
    With `scale`, each covariance is randomly turned, and that many times the start's on each axis.
    """
    rng, start, beliefs = np.random.default_rng([seed, 7]), scenario.start, list[Belief]()
    values, vectors = np.linalg.eigh(start.covariance)
    if clearance is None:
        clearance = CLEARANCE if scenario.map is None else MAP_CLEARANCE
    places = None if scenario.map is None else open_space(scenario).positions(rng, count, clearance)
    while len(beliefs) < count:
        mean, covariance = start.sample(rng, 1)[0], start.covariance
        if places is not None:
            mean[: scenario.dynamics.axes] = places[len(beliefs)]
        if annulus:
            place = np.sqrt(rng.uniform(*np.square(annulus))) * np.exp(2j * np.pi * rng.random())
            mean[:2] = scenario.goal.means.center[:2] + np.array([place.real, place.imag])
        if scale:
            turn = np.linalg.qr(rng.normal(size=covariance.shape))[0]
            root = vectors * np.sqrt(values) @ turn * np.sqrt(rng.uniform(*scale, len(mean)))
            covariance = root @ root.T
        gaps = scenario.obstacles.clearances(mean[: scenario.dynamics.axes])
        if places is not None or (gaps >= clearance).all():
            beliefs.append(Belief(mean, covariance))
    return beliefs


def timed_plans(planner: Planner, beliefs: Iterable[Belief]) -> list[tuple[Plan | None, float]]:
    """Each belief's plan, or None, and the seconds that it took."""
    results = []
    for belief in beliefs:
        started = time.perf_counter()
        try:
            plan = planner.plan(belief)
        except PlanningError:
            plan = None
        results.append((plan, time.perf_counter() - started))
    return results
