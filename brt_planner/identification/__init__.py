"""The vehicle and the noise of a recorded flight. docs/tutorials/identify.md gives the method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from brt_planner.errors import InputError
from brt_planner.identification.accumulation import covering, summed_errors
from brt_planner.identification.air import Air, fit_air
from brt_planner.identification.lag import Lag, fit_lags
from brt_planner.identification.residuals import Residuals, check_model, unbroken
from brt_planner.identification.response import ResponseFit, fit_response
from brt_planner.identification.samples import Samples, usable_samples
from brt_planner.identification.spectrum import SMALLEST, fit_white
from brt_planner.identification.steps import Steps, on_steps
from brt_planner.io.bag import FlightLog
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.world.scenario import Scenario

_SHORTEST, _FEWEST_STEPS = 45.0, 200
"""Seconds and steps of flight. With less, the held-out part has too few windows to judge by."""
_FITTED = 0.75
"""The share of the log, from its start, that is fitted."""
_MARGIN = 1.5
"""Standard errors added to each variance, since too little noise is the unsafe mistake."""
_COUPLING = 0.8
"""Position and velocity noise with the correlation c widen a well-damped loop's variance by at
most c times this: 2 zeta / sqrt(1 + 4 zeta^2)."""
_TOLERANCE = 1.2
"""How many times the predicted error the held-out part may show, and the result still hold."""
_JUMP, _JUMP_SIZE = 15.0, 0.1
"""A position residual beyond this many standard deviations, and metres, is an estimator's reset."""


@dataclass(frozen=True, eq=False)
class Holdout:
    """How the fit does on the end of the log. Ratios are of root mean squares, seen to predicted,
    for the position and then the model's last states."""

    seconds: float
    one_step: Vector
    longest: Vector
    window: float
    """The seconds over which the errors of `longest` are added up."""
    outliers: float
    """The share of one-step errors beyond three standard deviations."""
    holds: bool


@dataclass(frozen=True, eq=False)
class Identification:
    """What a log says about a scenario's model. Spreads are standard deviations."""

    noise: Vector
    """For each state and step. If the fit did not hold, it is raised to the held-out part's."""
    jitter: Vector
    """Of position and velocity: error that is new in each estimate, and is not in `noise`."""
    stated: Vector
    """What the estimator states for those, at the 95th percentile; NaN if nothing."""
    delays: Vector | None
    """Seconds from each estimate's stamp to its recording; None if the clocks differ."""
    response: ResponseFit | None
    """From a log of commands. The noise is then what is left beside it."""
    lags: list[Lag | None]
    """From a log of the model's inputs, and so is `air`."""
    air: Air | None
    """None if the orientation does not tell."""
    speeds: Vector
    """Along each axis, at the 95th percentile."""
    seconds: float
    """Of flight that was fitted."""
    holdout: Holdout
    notes: tuple[str, ...]


def identify(
    scenario: Scenario, log: FlightLog, *, twist_frame: str = "auto", skip_gaps: bool = False
) -> Identification:
    """Fits the start of a log, and tries the result on its end. Raises `InputError`."""
    dynamics = scenario.dynamics
    check_model(dynamics)
    samples = usable_samples(scenario, log, twist_frame)
    response = None
    if log.commands:
        if not dynamics.exact:
            raise InputError(
                "commands can be fitted only to an integrator with model.discretization: exact; "
                "for this model, record the tracker's ~/input"
            )
        joined = on_steps(samples, dynamics.dt, skip_gaps).joined
        _check_length(int(joined.sum()), len(joined), dynamics.dt)
        response, samples = fit_response(samples)
        samples = _as_jerks(samples) if dynamics.state_dim > 2 * dynamics.axes else samples
    steps, notes = on_steps(samples, dynamics.dt, skip_gaps), list(samples.notes)
    model = Residuals(dynamics, steps.stride)
    usable = steps.joined[:-2] & steps.joined[1:-1]
    _check_length(int(usable.sum()), len(usable), model.step)
    values = model(steps.states, model.effects(steps.inputs))
    if (jumps := _jumps(values[:, : model.axes], usable)).any():
        usable &= np.convolve(jumps, np.ones(5), "same") == 0
        _check_length(int(usable.sum()), len(usable), model.step)
        notes.append(
            f"the position jumps at {jumps.sum()} steps, as when an estimator resets; they were "
            "left out, and no plan allows for them"
        )
    if steps.gaps:
        notes.append(f"gaps skipped: {steps.gaps}")
    early = np.cumsum(usable) <= _FITTED * usable.sum()
    fitted, held = unbroken(values, usable & early), unbroken(values, usable & ~early)
    fit = _fit(model, fitted, steps)
    holdout = _holdout(model, fit, held)
    if not holdout.holds:
        fit = np.maximum(fit, _fit(model, held, steps))
    noise = np.sqrt(_uncoupled(model, fit))
    if log.commands:
        # Feedback on a noisy acceleration shakes the vehicle, and no such log need show that.
        last = slice(2 * dynamics.axes, None)
        noise[last] = np.maximum(noise[last], np.sqrt(dynamics.noise.diagonal()[last]))
    flown = (samples.times >= samples.input_times[0]) & (samples.times <= samples.input_times[-1])
    return Identification(
        noise=noise,
        jitter=np.sqrt(fit[model.jitter] / steps.jitter_share),
        stated=np.array([_stated(column) for column in samples.variances[flown].T]),
        delays=samples.delays,
        response=response,
        lags=[] if response else fit_lags(model, steps, usable),
        air=None if response else fit_air(samples),
        speeds=np.percentile(np.abs(steps.states[:-2][usable, model.axes :]), 95, axis=0),
        seconds=sum(map(len, fitted)) * model.step,
        holdout=holdout,
        notes=tuple(notes),
    )


def _as_jerks(samples: Samples) -> Samples:
    """From inputs that are the mean acceleration until the next."""
    times = samples.input_times + np.median(np.diff(samples.input_times)) / 2
    jerks = np.diff(samples.inputs, axis=0) / np.diff(times)[:, None]
    return replace(samples, input_times=times[:-1], inputs=jerks)


def _check_length(usable: int, count: int, step: float) -> None:
    needed = max(_SHORTEST, _FEWEST_STEPS * step)
    if usable * step < needed:
        lost = ", between lost messages" if count * step >= needed else ""
        raise InputError(
            f"the log is too short: it has {usable * step:.1f} s with both odometry and input"
            f"{lost}; at least {needed:g} s are needed, and 10 minutes give a close result"
        )


def _jumps(residuals: Matrix, usable: Vector) -> Vector:
    # The 95th percentile of a Gaussian's size is two standard deviations.
    spread = np.percentile(np.abs(residuals[usable]), 95, axis=0) / 2
    return usable & (np.abs(residuals) > np.maximum(_JUMP * spread, _JUMP_SIZE)).any(axis=1)


def _fit(model: Residuals, runs: list[Matrix], steps: Steps) -> Vector:
    """The model's unknowns, with white noise that stands in for whatever noise there is."""
    white, errors = fit_white(model, runs, smoothed=steps.jitter_share < 0.95)
    values, p = covering(model, white, summed_errors(model, runs)), slice(model.axes)
    # A filter's position drifts because its tilt is wrong. Its acceleration is then off in the same
    # direction, which the log cannot show, and feedback acts on both.
    values[p] += _COUPLING * (values[p] - white[p])
    least = np.maximum(white + _MARGIN * errors, SMALLEST)
    values[model.noise] = np.maximum(values, least)[model.noise]
    values[model.jitter] = np.maximum(values[model.jitter], 0.0)
    return values


def _uncoupled(model: Residuals, fit: Vector) -> Vector:
    """Independent noises that do the work of correlated ones, as `noise_std` has no correlation."""
    variances, axes = fit[model.noise], model.axes
    correlations = fit[model.coupling] / np.sqrt(variances[:axes] * variances[axes : 2 * axes])
    variances[: 2 * axes] *= np.tile(1 + _COUPLING * np.clip(correlations, 0, 1), 2)
    return variances


def _holdout(model: Residuals, fit: Vector, runs: list[Matrix]) -> Holdout:
    measured, values = summed_errors(model, runs), np.vstack(runs)
    ratios = np.sqrt([sums.seen / sums.expected(fit) for sums in measured])
    failed = (ratios > _TOLERANCE) & np.array([sums.exceeds(fit) for sums in measured])
    return Holdout(
        seconds=len(values) * model.step,
        one_step=ratios[0],
        longest=ratios[-1],
        window=measured[-1].seconds,
        outliers=float(np.mean(np.square(values) > 9 * measured[0].expected(fit))),
        holds=not failed.any(),
    )


def _stated(variances: Vector) -> float:
    known = variances[np.isfinite(variances)]
    return float(np.sqrt(max(np.percentile(known, 95), 0.0))) if len(known) else np.nan
