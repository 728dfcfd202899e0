"""`brt identify`."""

from __future__ import annotations

import math
import sys
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from brt_planner.cli.outputs import checked_output
from brt_planner.errors import InputError, ScenarioError
from brt_planner.io import limits
from brt_planner.io.bag import bag_files, read_log
from brt_planner.io.paths import replacing, resolve_path
from brt_planner.io.scenario_edit import edited, moved_map
from brt_planner.io.scenario_file import load_scenario, parse_scenario
from brt_planner.io.text import read_text
from brt_planner.io.vehicle_block import vehicle_block
from brt_planner.model.arrays import Vector
from brt_planner.model.dynamics import BLOCKS
from brt_planner.model.vehicle import USUAL_ESTIMATE_AGE, Vehicle
from brt_planner.steering.margins import delay_margin
from brt_planner.world.kinematics import Kinematics
from brt_planner.world.scenario import Scenario

if TYPE_CHECKING:
    from brt_planner.identification import Identification

_UNITS = ("m", "m/s", "m/s^2")
_HEAVY_TAILS = 0.015
"""The share of errors beyond three standard deviations that is five times a Gaussian's."""
_ALLOWED = 1.1
"""How many times the scenario's `estimator` the odometry may state, without a warning."""
_WAIT = 0.02
"""Seconds for which an estimate stays the newest, at a usual rate."""
_STILL = 0.2
"""m/s. No more than a hover's sway and an estimate's jitter, so it shows no drag and no lag."""


def identify(options: Namespace) -> int:
    """Writes the scenario again with a flight's noise and vehicle, and reports on the flight."""
    # Imported here, because scipy.signal and cvxpy would slow the start of every command.
    from brt_planner import identification
    from brt_planner.growth.remedy import check_buildable
    from brt_planner.identification.headroom import MOST_PUSH, with_headroom

    scenario, source = load_scenario(options.scenario), resolve_path(options.scenario)
    text, bag = read_text(source, limits.SCENARIO_BYTES), resolve_path(options.bag)
    inputs = dict.fromkeys(bag_files(bag), "part of the bag") | {source: "the scenario itself"}
    output = checked_output(options.output, scenario, inputs)
    identification.check_model(scenario.dynamics)
    log = read_log(bag, options.odometry, options.input, scenario.dynamics.input_dim)
    try:
        found = identification.identify(
            scenario, log, twist_frame=options.twist_frame, skip_gaps=options.skip_gaps
        )
    except InputError as error:
        raise InputError(f"{bag}: {error}") from None
    noise, stated = _blocks(found.noise, scenario.dynamics.axes), np.nan_to_num(found.stated)
    model = {k: v for k, v in scenario.document["model"].items() if k not in ("D", "noise_std")}
    values = {**scenario.document, "model": {**model, "noise_std": noise}}
    old_key = "D" if "D" in scenario.document["model"] else "noise_std"
    changes = {("model", old_key): ("noise_std", noise), **moved_map(text, source, output)}
    error_std = np.maximum(found.jitter, stated) if options.stated_error else found.jitter
    if estimator := _raised_estimator(scenario, error_std):
        values["estimator"], changes["estimator",] = estimator, ("estimator", estimator)
    if faces := with_headroom(scenario, found.air):
        values["limits"] = {**values["limits"], "state_halfspaces": faces}
        changes["limits", "state_halfspaces"] = "state_halfspaces", faces
    if block := _vehicle(found):
        values["vehicle"], changes["vehicle",] = block, ("vehicle", block)
    new = parse_scenario(values)
    keys = "model.noise_std" + ", vehicle" * bool(block) + ", limits.state_halfspaces" * bool(faces)
    keys = " and ".join((keys + ", estimator" * bool(estimator)).rsplit(", ", 1))
    text, kept = edited(text, changes, f"brt identify: {keys}, from the bag {bag.name!a}.")
    with replacing(output) as stream:
        stream.write(text.encode())
    print(f"wrote {output}, with a new {keys}\n{_report(scenario, new, found)}")
    warnings = [*found.notes, *_doubts(scenario, new, found)]
    if (
        faces
        and found.air
        and found.air.push > MOST_PUSH * Kinematics(scenario).top_acceleration[:2].min()
    ):
        warnings.append(
            f"the wind's push takes more than {MOST_PUSH:.0%} of limits.acceleration, and only "
            "that much was left for it; raise the limit if the vehicle can, or fly in less wind"
        )
    if not kept:
        warnings.append("the scenario's comments were lost, as its anchors had to be written out")
    try:
        check_buildable(new)
    except ScenarioError as error:
        warnings.append(f"{output} will not build as it is: {error}")
    sys.stdout.flush()
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return 0


def _vehicle(found: Identification) -> dict[str, Any] | None:
    if found.response is None:
        return None
    age = USUAL_ESTIMATE_AGE
    if found.delays is not None:
        age = min(max(float(np.percentile(found.delays, 99)), 0.0) + _WAIT, 1.0)
    return vehicle_block(Vehicle(found.response.low, found.response.high, age))


def _rounded(value: float) -> float:
    """Up, to three figures."""
    if not value > 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit - 1e-6) * unit:.3g}")


def _blocks(values: Vector, axes: int) -> dict[str, list[float]]:
    rows = zip(BLOCKS, values.reshape(-1, axes), strict=False)
    return {name: [_rounded(value) for value in row] for name, row in rows}


def _raised_estimator(scenario: Scenario, least: Vector) -> dict[str, Any] | None:
    """The scenario's `estimator`, with at least these standard deviations; None if it has them."""
    P, seen = scenario.estimator.copy(), np.arange(len(least))
    if (least**2 <= P[seen, seen]).all():
        return None
    P[seen, seen] = np.maximum(P[seen, seen], least**2)
    if np.count_nonzero(P) > np.count_nonzero(P.diagonal()):
        return {"covariance": P.tolist()}
    blocks = _blocks(np.sqrt(P.diagonal()), scenario.dynamics.axes)
    return {"std": {name: row for name, row in blocks.items() if any(row)}}


def _report(old: Scenario, new: Scenario, found: Identification) -> str:
    axes, held = old.dynamics.axes, found.holdout
    names = [f"{name} ({unit})" for name, unit in zip(BLOCKS, _UNITS, strict=True)]
    judged = BLOCKS[0], " and ".join(BLOCKS[1 : len(found.noise) // axes])

    def table(title: str, labels: Any, values: Vector, before: Vector | None = None) -> list[str]:
        lines = [title]
        for i, row in enumerate(values.reshape(-1, axes)):
            was = "" if before is None else f"was {_numbers(before.reshape(-1, axes)[i])}"
            lines.append(f"  {labels[i]:28}{_numbers(row):28}{was}".rstrip())
        return lines

    delay = "unknown"
    if found.delays is not None:
        usual, most = np.percentile(found.delays, [50, 99])
        delay = f"{usual:.3f} s at the median, {most:.3f} s at the 99th percentile"
    after, before = (np.sqrt(s.dynamics.noise.diagonal()) for s in (new, old))
    title = f"noise of one step, fitted on {found.seconds:.0f} s"
    lines = [*table(title, names, after, before), f"delay of the odometry: {delay}"]
    if (fit := found.response) is None:
        lines += _lag_and_drag(found)
    else:
        best = fit.best
        rows = best.lag, best.delay, best.lag + best.delay, best.drag, best.gain, fit.explained
        labels = "lag (s)", "delay (s)", "both (s)", "drag (1/s)", "gain", "share explained"
        lines += table("the vehicle", labels, np.round(rows, 3))
        lines.append(f"the new feedback bears {delay_margin(new):.2f} s of further delay")
    if np.isnan(found.stated).all():
        lines.append("estimator's stated error: none, as the odometry has no covariance")
    else:
        lines += table("estimator's stated error, 95th percentile", names, found.stated)
    if found.jitter.any():
        lines += table("estimator's measured jitter, not part of the noise", names, found.jitter)
    verdict = "holds" if held.holds else "does NOT hold"
    lines.append(f"held out: the fit {verdict} on the last {held.seconds:.0f} s, not fitted")
    lines += table("errors there over those predicted, in one step", judged, held.one_step.round(2))
    lines += table(f"the same, added up over {held.window:.1f} s", judged, held.longest.round(2))
    lines.append(f"beyond 3 standard deviations: {held.outliers:.2%} (a Gaussian has 0.27%)")
    return "\n".join(lines)


def _lag_and_drag(found: Identification) -> list[str]:
    lags = [
        f"{axis} "
        + (f"{lag.seconds:.2f} s ({lag.low:.2f} to {lag.high:.2f})" if lag else "unknown")
        for axis, lag in zip("xyz", found.lags, strict=False)
    ]
    lines = [f"lag of the vehicle: {', '.join(lags)}"]
    if (air := found.air) is None:
        lines.append("drag: unknown, as the orientation does not lean with the acceleration")
    elif air.drag:
        lines.append(f"drag: {air.drag:.2f} 1/s, and the wind pushes by up to {air.push:.2f} m/s^2")
    else:
        lines.append("drag: none that the log shows")
    return lines


def _numbers(values: Vector) -> str:
    return " ".join("unknown" if np.isnan(value) else f"{value:.3g}" for value in values)


def _doubts(old: Scenario, new: Scenario, found: Identification) -> list[str]:
    doubts, allowed = [], np.sqrt(new.estimator.diagonal())[: len(found.stated)]
    lowered = new.dynamics.noise.diagonal() < old.dynamics.noise.diagonal()
    untried = (found.speeds < _STILL) & lowered.reshape(-1, old.dynamics.axes).any(axis=0)
    if untried.any():
        doubts.append(
            f"the flight hardly moved along {' or '.join('xyz'[i] for i in untried.nonzero()[0])}, "
            "so the lower noise there is only a hover's; record a flight that does, or put the "
            "old values back"
        )
    if not found.holdout.holds:
        doubts.append(
            "the end of the log is noisier than its start, so the noise was raised to cover it and "
            "has no independent check; record a longer flight, all of it in the air"
        )
    if found.holdout.outliers > _HEAVY_TAILS and new.state_limits.risk.gaussian:
        doubts.append("large errors are too common for a Gaussian; consider risk.distribution: any")
    if (np.nan_to_num(found.stated) > _ALLOWED * allowed).any():
        doubts.append(
            "the odometry states a larger error than the scenario's estimator allows, so plans "
            "hold for the estimate but not for the true state; --stated-error raises it to that"
        )
    return doubts
