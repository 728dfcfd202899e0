"""A flight's pictures. They hold no text of the user's."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from brt_planner.model.arrays import Vector
from brt_planner.plots.canvas import FLOWN, GOAL, PLAN, WALL, add_legend, new_figure
from brt_planner.plots.overhead import draw_obstacles
from brt_planner.plots.teams import discs
from brt_planner.report.flight import SIGMAS, LogEvent, RecordedFlight

_SENSED, _EVENT = "#c77d1e", "#7a3fb0"
_MOVER, _TEAMMATE, _RESERVED = "#d6268a", "#0e8c99", "#d5eef1"
_WIDTH = 10.0
"""Inches."""
_MARGIN = 4.0
"""Metres of the map that are shown round the path, at least."""
_CROWDED = 0.025
"""The share of a picture's width within which a second number is left out."""


def path_figure(flight: RecordedFlight, marked: Mapping[int, LogEvent]) -> Figure:
    """From above, with the numbers of the marked events."""
    path = flight.positions[:, :2]
    margin = max(_MARGIN, 0.1 * np.ptp(path, axis=0).max())
    low, high = path.min(axis=0) - margin, path.max(axis=0) + margin
    if flight.scenario.map is not None:
        first, last = (np.array(bound[:2]) for bound in flight.scenario.map.bounds)
        low = np.minimum(np.maximum(low, first), path.min(axis=0) - 0.5)
        high = np.maximum(np.minimum(high, last), path.max(axis=0) + 0.5)
    width, depth = high - low
    figure = new_figure(_WIDTH, float(np.clip(_WIDTH * depth / width, 3, 7)) + 0.6)
    axes = figure.add_subplot()
    draw_obstacles(axes, flight.scenario)
    if len(sensed := _at_flown_heights(flight)):
        axes.plot(*sensed.T, "s", color=_SENSED, ms=2.5, zorder=3, label="sensed")
    _draw_traffic(axes, flight)
    axes.plot(*path.T, color=FLOWN, linewidth=1.8, zorder=8, label="flown")
    axes.plot(*path[0], "o", color=FLOWN, zorder=9, label="start")
    axes.plot(*path[-1], "s", color=GOAL, zorder=9, label="end")
    if flight.contacts:
        places = np.array([place[:2] for _, place in flight.contacts])
        axes.plot(*places.T, "X", color=PLAN, ms=11, zorder=11, label="contact")
    for number in _spread({n: event.position[:2] for n, event in marked.items()}, width):
        axes.plot(*marked[number].position[:2], ".", color=_EVENT, zorder=10)
        _number(axes, number, marked[number].position[:2])
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    add_legend(figure, axes)
    return figure


def time_figure(flight: RecordedFlight, marked: Mapping[int, LogEvent]) -> Figure:
    """One panel for each measure, over the same time."""
    spatial, times = flight.positions.shape[1] == 3, flight.times
    figure = new_figure(_WIDTH, 1.6 * (4 + spatial))
    error, clearance, speed, *height, plans = panels = figure.subplots(4 + spatial, sharex=True)
    error.plot(times, flight.errors, color=FLOWN, linewidth=1, label="distance from the plan")
    tube = f"tube ({SIGMAS} standard deviations)"
    error.fill_between(times, 0, flight.tubes, color=GOAL, alpha=0.2, linewidth=0, label=tube)
    clearance.axhline(0, color=PLAN, linewidth=0.8)
    for values, color, label in (
        (flight.clearances, WALL, "to the map"),
        (flight.sensed_clearances, _SENSED, "to sensed obstacles"),
    ):
        if np.isfinite(values).any():
            clearance.plot(times, values, color=color, linewidth=1, label=label)
    for values, color, label in (
        (flight.mover_clearances, _MOVER, "to movers"),
        (flight.teammate_clearances, _TEAMMATE, "to teammates"),
    ):
        if np.isfinite(values).any():
            clearance.plot(times, values, ".", color=color, ms=3, label=label)
    clearance.set_ylim(top=min(clearance.get_ylim()[1], _MARGIN))
    speed.plot(times, flight.speeds, color=FLOWN, linewidth=1)
    for axes in height:
        axes.plot(times, flight.positions[:, 2], color=FLOWN, linewidth=1)
    plans.plot(times, flight.committed, color=FLOWN, linewidth=1, label="time until rest")
    plans.plot(flight.plan_times, 0 * flight.plan_times, "|", color=WALL, label="new plan")
    labels = "error (m)", "clearance (m)", "speed (m/s)", *["height (m)"] * spatial, "plan (s)"
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
        axes.grid(alpha=0.25)
        for event in marked.values():
            axes.axvline(event.time, color=_EVENT, linewidth=0.7, alpha=0.6)
        for time, _ in flight.contacts:
            axes.axvline(time, color=PLAN, linewidth=1.5)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper right", fontsize=8, ncol=2)
            axes.set_ylim(top=1.3 * axes.get_ylim()[1])
    for number in _spread({n: np.array([event.time]) for n, event in marked.items()}, times[-1]):
        _number(error, number, np.array([marked[number].time, error.get_ylim()[1]]))
    plans.set(xlabel="time (s)", xlim=(0, max(times[-1], 0.1)))
    return figure


def _draw_traffic(axes: Axes, flight: RecordedFlight) -> None:
    if len(balls := flight.reserved):
        outlines = list(discs(balls[:, :2], balls[:, 2]))
        axes.add_collection(
            PolyCollection(outlines, facecolors=_RESERVED, linewidths=0, zorder=0.5)
        )
        axes.fill([], [], color=_RESERVED, label="reserved by teammates, at some time")
    for places, color, label in (
        (flight.movers, _MOVER, "movers"),
        (flight.teammates, _TEAMMATE, "teammates"),
    ):
        if len(places):
            axes.plot(*places[:, :2].T, ".", color=color, ms=4, zorder=4, label=label)


def _at_flown_heights(flight: RecordedFlight) -> Vector:
    """A sensed floor or ceiling would hide everything."""
    sensed = flight.sensed
    if sensed.shape[1] == 3:
        low, high = np.percentile(flight.positions[:, 2], [25, 100])
        low, radius = max(low, (low + high) / 2), flight.scenario.robot_radius
        sensed = sensed[(low - radius <= sensed[:, 2]) & (sensed[:, 2] <= high + radius)]
    return np.unique(sensed[:, :2], axis=0)


def _spread(places: Mapping[int, Vector], width: float) -> list[int]:
    """The first number of each crowd."""
    kept: list[int] = []
    for number, place in places.items():
        if all(np.linalg.norm(place - places[other]) > _CROWDED * width for other in kept):
            kept.append(number)
    return kept


def _number(axes: Axes, number: int, place: Vector) -> None:
    axes.annotate(
        str(number),
        (place[0], place[1]),
        xytext=(0, 7),
        textcoords="offset points",
        ha="center",
        color="white",
        fontsize=8,
        bbox={"boxstyle": "round,pad=0.2", "color": _EVENT},
        zorder=12,
        annotation_clip=False,
    )
