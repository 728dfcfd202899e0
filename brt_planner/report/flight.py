"""A recorded flight, measured against its plans and its map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from brt_planner.errors import InputError
from brt_planner.io.sensor_data import cloud_fields
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.report import topics, traffic
from brt_planner.report.recording import RecordedPlan, Recording
from brt_planner.world.scenario import Scenario

SIGMAS = 3
WARN, ERROR = 30, 40
"""Levels of rcl_interfaces/Log."""

_ABSURD = 1e8
_CLOCK_STEP = 30.0
"""Seconds. A larger change between the stamps' clock and the recorder's takes no time here."""


class LogEvent(NamedTuple):
    """A line of a node's log, with where the vehicle was."""

    time: float
    position: Vector
    node: str
    level: int
    text: str


@dataclass(frozen=True, eq=False)
class RecordedFlight:
    """Times are in seconds since the first estimate. What is not known at a time is NaN."""

    scenario: Scenario
    times: Vector
    positions: Matrix
    speeds: Vector
    errors: Vector
    """The distance from the committed plan's mean."""
    tubes: Vector
    """The radius of that plan's tube of `SIGMAS`, in the direction of the error.

    As in the certificate, it has room for the estimator's error and a stated vehicle's straying.
    """
    committed: Vector
    """Seconds until that plan ends, at rest."""
    clearances: Vector
    """From the body to the map and the scenario's obstacles."""
    sensed_clearances: Vector
    """From the body to what had been sensed by then."""
    sensed: Matrix
    """The centres of the cells that had been sensed in the end."""
    movers: Matrix
    """Where their centres were, each time that they were recorded; and so for `teammates`."""
    mover_clearances: Vector
    teammates: Matrix
    teammate_clearances: Vector
    """From body to body, if they are of one size."""
    reserved: Matrix
    """Rows of x, y and a radius: all that teammates had reserved at any time."""
    plan_times: Vector
    contacts: list[tuple[float, Vector]]
    events: list[LogEvent]
    dropped: int
    """Estimates that were not finite, or absurd."""


def measure(recording: Recording, scenario: Scenario) -> RecordedFlight:
    """Raises `InputError` if the two do not fit together."""
    axes, bag = scenario.dynamics.axes, recording.bag
    if axes not in (2, 3):
        raise InputError(f"a report needs a model with 2 or 3 axes, but the tree's has {axes}")
    if recording.frame_id.lstrip("/") not in ("", scenario.frame_id.lstrip("/")):
        raise InputError(
            f"{bag}: {recording.estimate_topic} is in the frame {recording.frame_id[:100]!r}, but "
            f"the tree in {scenario.frame_id!r}; give the tracker's estimate with --odometry"
        )
    rows = np.array(recording.samples, dtype=float).reshape(-1, 6)
    rows = rows[(np.abs(rows[:, 2 : 2 + axes]) < _ABSURD).all(axis=1)]
    if len(rows) < 2:
        raise InputError(f"{bag}: {recording.estimate_topic} has fewer than two usable positions")
    receipts, stamps, positions = rows[:, 0], rows[:, 1], rows[:, 2 : 2 + axes]
    times = _times(receipts / 1e9, stamps / 1e9)

    def time(receipt: int) -> float:
        return float(np.interp(receipt, receipts, times))

    def position(receipt: int) -> Vector:
        return positions[min(int(np.searchsorted(receipts, receipt)), len(receipts) - 1)]

    estimator = scenario.estimator[:axes, :axes]
    errors, tubes, committed = _against_plans(
        recording.plans, receipts, stamps, positions, estimator
    )
    if scenario.loop is not None:
        tubes += scenario.loop.usual_stray + SIGMAS * scenario.loop.blur
    sensed_clearances, sensed = np.full(len(times), np.nan), np.zeros((0, axes))
    firsts = np.searchsorted(receipts, [*(receipt for receipt, _ in recording.clouds), np.inf])
    for (_, cloud), first, end in zip(recording.clouds, firsts, firsts[1:], strict=False):
        try:
            cells, distances = _to_cells(cloud, positions[first:end])
        except InputError as error:
            raise InputError(f"{bag}: a message on {topics.SENSED} is unusable: {error}") from None
        sensed_clearances[first:end] = distances - scenario.robot_radius
        # In unseen space, each message has only what was near the vehicle.
        sensed = cells if scenario.unseen is None else np.vstack((sensed, cells))
    clearances = scenario.world.clearance(positions)
    movers, teammates, reserved = map(
        recording.traffic.of, ("movers", "teammates", "reserved_by_others")
    )
    teammates[:, 4:], radius = 0.0, scenario.robot_radius
    return RecordedFlight(
        scenario,
        times,
        positions,
        _speeds(rows[:, 5], times, positions),
        errors,
        tubes,
        committed,
        np.where(clearances < np.inf, clearances, np.nan),
        sensed_clearances,
        sensed,
        movers[:, 1 : 1 + axes],
        traffic.distances(movers, receipts, positions) - radius,
        teammates[:, 1 : 1 + axes],
        traffic.distances(teammates, receipts, positions) - 2 * radius,
        np.unique(reserved[:, [1, 2, 4]].round(1), axis=0),
        np.array([time(plan.receipt) for plan in recording.plans if len(plan.means)]),
        [(time(receipt), np.array(place[:axes])) for receipt, place in recording.contacts],
        [
            LogEvent(time(line.receipt), position(line.receipt), line.node, line.level, line.text)
            for line in recording.lines
        ],
        len(recording.samples) - len(rows),
    )


def _times(receipts: Vector, stamps: Vector) -> Vector:
    """By the stamps, since a simulation's need not keep pace with the recorder's clock."""
    steps = np.diff(stamps)
    stepped = np.abs(steps - np.diff(receipts)) > _CLOCK_STEP
    return np.maximum.accumulate(np.cumsum([0.0, *np.where(stepped, np.diff(receipts), steps)]))


def _speeds(stated: Vector, times: Vector, positions: Matrix) -> Vector:
    """From the positions of the last 0.2 s, where the estimator states none."""
    if (stated > 0).any():
        return np.where(stated < _ABSURD, stated, np.nan)
    before = np.maximum(np.searchsorted(times, times - 0.2, side="right") - 1, 0)
    spans = np.where(times > times[before], times - times[before], np.nan)
    return np.linalg.norm(positions - positions[before], axis=1) / spans


def _against_plans(
    plans: list[RecordedPlan],
    receipts: Vector,
    stamps: Vector,
    positions: Matrix,
    estimator: Matrix,
) -> Matrix:
    """The error, the tube and the time left. Estimates are late, so the newest plan may not do."""
    found, axes = np.full((3, len(stamps)), np.nan), positions.shape[1]
    chosen = np.full(len(stamps), -1)
    for i, plan in enumerate(plans):
        first = np.searchsorted(receipts, plan.receipt)
        chosen[first:][stamps[first:] >= plan.start] = i
    for i in np.unique(chosen[chosen >= 0]):
        plan, own = plans[i], np.flatnonzero(chosen == i)
        if plan.means.shape[1] < axes or not len(plan.means):
            continue
        if not (np.abs(plan.covariances) < _ABSURD).all():
            continue
        last = len(plan.means) - 1
        steps = np.minimum((stamps[own] - plan.start) / 1e9 / plan.dt, last)
        means = [np.interp(steps, np.arange(last + 1), axis) for axis in plan.means.T[:axes]]
        offsets = positions[own] - np.transpose(means)
        errors = np.hypot.reduce(offsets, axis=1)
        ways = np.where(errors[:, None] > 0, offsets, 1.0)
        ways /= np.hypot.reduce(ways, axis=1)[:, None]
        covariances = plan.covariances[steps.round().astype(int), :axes, :axes]
        precisions = np.linalg.pinv(covariances + estimator + 1e-12 * np.eye(axes))
        tubes = SIGMAS / np.sqrt(np.abs(np.einsum("ki,kij,kj->k", ways, precisions, ways)))
        found[:, own] = errors, tubes, (last - steps) * plan.dt
    return np.where(np.abs(found) < _ABSURD, found, np.nan)


def _to_cells(cloud: Any, positions: Matrix) -> tuple[Matrix, Vector]:
    """The cells' centres, and each position's distance from the cube with the nearest centre."""
    names, axes = ("x", "y", "z", "size", "dimensions"), positions.shape[1]
    cells = np.column_stack([np.ravel(each) for each in cloud_fields(cloud, names)]).astype(float)
    if any(field.name == "unseen" for field in cloud.fields):
        cells = cells[np.ravel(cloud_fields(cloud, ("unseen",))[0]) == 0]
    cells, distances = cells[(np.abs(cells) < _ABSURD).all(axis=1)], np.full(len(positions), np.nan)
    # A grid's cells have no top and no bottom.
    for dimensions in 2, 3:
        if len(own := cells[cells[:, 4] == dimensions]) and len(positions):
            dim = min(dimensions, axes)
            nearest = own[cKDTree(own[:, :dim]).query(positions[:, :dim])[1]]
            beyond = np.abs(positions[:, :dim] - nearest[:, :dim]) - nearest[:, 3:4] / 2
            distances = np.fmin(distances, np.linalg.norm(np.maximum(beyond, 0), axis=1))
    return cells[:, :axes], distances
