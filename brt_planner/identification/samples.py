"""A log's usable messages on one clock, or an error that says what is wrong with it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from brt_planner.errors import InputError
from brt_planner.io.bag import FlightLog
from brt_planner.io.odometry import Odometry
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.model.belief import LARGEST_VALUE
from brt_planner.world.scenario import Scenario

_DELAYS = (-0.02, 2.0)
"""Seconds from stamp to receipt. Outside these, the two times come from different clocks."""
_DRIFT = 1.5
"""Seconds by which the delay may vary, before the clocks are taken to run at different rates."""
_SPAN = 0.5
"""Seconds over which the twist is compared with the change of position."""
_MISMATCH, _MISMATCH_SHARE, _ALIKE = 0.25, 0.4, 0.65
"""A twist is wrong if it misses by more m/s than the first, by more than this share of the motion,
and to the same side in this share of neighbouring spans. Noise does so in half of them at most."""
_UNLIKE = 0.8
"""Its changes must also miss by this share. With its sign or frame wrong, they miss by 1 to 2."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Finite values at rising times, in seconds on the bag's clock."""

    times: Vector
    states: Matrix
    """Position and velocity along the model's axes."""
    variances: Matrix
    """What the estimator states for them; NaN where it does not."""
    leans: Matrix
    """As `Odometry.leans`."""
    delays: Vector | None
    """None if the stamps cannot be compared with the bag's times."""
    input_times: Vector
    inputs: Matrix
    notes: tuple[str, ...]


def usable_samples(scenario: Scenario, log: FlightLog, twist_frame: str) -> Samples:
    """Raises `InputError` for a wrong frame, clock or twist."""
    odometry, axes, notes = log.odometry, scenario.dynamics.axes, list[str]()
    if wrong := sorted(odometry.frames - {scenario.frame_id.lstrip("/")}):
        raise InputError(
            f"the odometry's frame is {wrong[0][:100]!r}, but the scenario's frame_id is "
            f"{scenario.frame_id!r}; give the topic that the tracker flew by"
        )
    columns = np.r_[:axes, 3 : 3 + axes]
    states, variances = (values[:, columns] for values in odometry.motion(twist_frame))
    good, finite = np.isfinite(states).all(axis=1), (np.abs(log.inputs) < LARGEST_VALUE).all(axis=1)
    for name, kept, cause in (
        ("odometry", good, "not finite, or have a body twist with a zero orientation"),
        ("input", finite, "not finite"),
    ):
        text = f"{(~kept).sum():,} of {kept.size:,} {name} messages are {cause}"
        if kept.mean() < 0.5:
            raise InputError(text)
        if not kept.all():
            notes.append(f"{text}; they were left out")
    stamps, delays = _on_bag_clock(odometry, notes)
    times, first = np.unique(stamps[good], return_index=True)
    rows = np.flatnonzero(good)[first]
    _check_twist(times, states[rows])
    blind = max(times[0] - log.input_times[0], 0) + max(log.input_times[-1] - times[-1], 0)
    if blind > _DELAYS[1]:
        notes.append(f"{blind:.0f} s of input, at the log's ends, have no odometry")
    return Samples(
        times,
        states[rows],
        variances[rows],
        odometry.leans()[rows],
        delays,
        log.input_times[finite],
        log.inputs[finite],
        tuple(notes),
    )


def _on_bag_clock(odometry: Odometry, notes: list[str]) -> tuple[Vector, Vector | None]:
    """The stamps, moved to the clock that timed the inputs, and the delays."""
    delays = odometry.receipts - odometry.stamps
    low, usual, high = np.percentile(delays, [1, 50, 99])
    if high - low > _DRIFT:
        raise InputError(
            f"the odometry's stamps drift or jump by {high - low:.3g} s against the bag's clock, "
            "so the inputs cannot be timed; in a simulator, record with --use-sim-time"
        )
    if _DELAYS[0] <= usual <= _DELAYS[1]:
        return odometry.stamps, delays
    notes.append(
        f"the odometry's stamps are {abs(usual):.3g} s {'behind' if usual > 0 else 'ahead of'} the "
        "bag's clock, so its delay is unknown and counts as lag; synchronise the clocks, or "
        "record with --use-sim-time"
    )
    return odometry.stamps + usual, None


def _check_twist(times: Vector, states: Matrix) -> None:
    positions, velocities = np.hsplit(states, 2)
    if np.ptp(positions, axis=0).any() and not velocities.any():
        raise InputError("the odometry's twist is always zero; record an estimator that fills it")
    marks = np.unique(np.floor(times / _SPAN), return_index=True)[1]
    whole = np.diff(times[marks]) < 1.9 * _SPAN
    if whole.sum() < 60:
        return
    moved = np.diff(positions[marks], axis=0)[whole]
    told = np.diff(cumulative_trapezoid(velocities, times, axis=0, initial=0)[marks], axis=0)[whole]
    misses = moved - told
    # A percentile, so that a few resets of the estimator do not count.
    miss, motion = np.percentile(np.abs([misses, moved]), 90, axis=1) / _SPAN
    large = np.abs(misses[1:]) > _MISMATCH * _SPAN
    products = misses[1:] * misses[:-1] * large
    alike = (products > 0).sum(axis=0) > _ALIKE * large.sum(axis=0)
    # A real filter's twist has a slow error of its own, but still changes as the positions do.
    quicker, changed = np.diff(moved, axis=0), np.diff(told, axis=0)
    unlike = np.median(np.abs(quicker - changed), axis=0) > _UNLIKE * np.median(
        np.abs(quicker), axis=0
    )
    if (wrong := (miss > _MISMATCH) & (miss > _MISMATCH_SHARE * motion) & alike & unlike).any():
        axis = int(np.argmax(wrong * miss))
        raise InputError(
            f"the odometry's twist disagrees with its own positions, by {miss[axis]:.2g} m/s along "
            f"{'xyz'[axis]}; its frame or sign is wrong, so try --twist-frame body or world"
        )
