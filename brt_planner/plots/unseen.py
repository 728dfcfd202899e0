"""A mission with no map from above: what was unseen, the committed plan, and the way ahead."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Circle

from brt_planner.io.paths import PathLike
from brt_planner.model.arrays import Matrix, Vector
from brt_planner.plots import canvas
from brt_planner.sim.mission_log import MissionLog
from brt_planner.world.cells import Cells
from brt_planner.world.grid import Lattice
from brt_planner.world.obstacles import Obstacles
from brt_planner.world.scenario import Scenario
from brt_planner.world.space import Space


def plot_unseen(path: PathLike, scenario: Scenario, trunks: Obstacles, log: MissionLog) -> None:
    """Part of the way there, and at the end. The scenario must limit the position."""
    figure = canvas.new_figure(8.6, 9.0)
    panels = figure.subplots(2)
    for axes, share in zip(panels, (0.45, 1.0), strict=True):
        _panel(axes, scenario, trunks, log)(share)
    canvas.add_legend(figure, *panels)
    canvas.save_figure(figure, path)


def animate_unseen(path: PathLike, scenario: Scenario, trunks: Obstacles, log: MissionLog) -> None:
    """A GIF in real time."""
    figure = canvas.new_figure(8.6, 5.0)
    show = _panel(axes := figure.add_subplot(), scenario, trunks, log)
    canvas.add_legend(figure, axes)
    canvas.save_animation(figure, path, show, log.times[-1] - log.paths[0][0])


def _panel(
    axes: Any, scenario: Scenario, trunks: Obstacles, log: MissionLog
) -> Callable[[float], None]:
    """Returns what sets it to a share of the mission."""
    low, high = (corner[:2] for corner in Space(scenario).box())
    pixels = Lattice(low, log.boundaries[0][1].lattice.cell)
    first_seen = np.full(pixels.indices(high) + 1, np.inf)
    for time, boundary in reversed(log.boundaries):
        seen = pixels.indices(_free_round(boundary, _flown(log, time)[-1]))
        first_seen[tuple(seen[((seen >= 0) & (seen < first_seen.shape)).all(axis=1)].T)] = time
    extent = np.column_stack((low, low + pixels.cell * np.array(first_seen.shape))).ravel()
    colors = ListedColormap(["white", canvas.UNSEEN])
    image = axes.imshow(first_seen.T > 0, colors, vmin=0, vmax=1, origin="lower", extent=extent)
    axes.fill([], [], color=canvas.UNSEEN, label="unseen, at the vehicle's height")
    for center, radius in zip(trunks.low[:, :2], trunks.radius, strict=True):
        axes.add_patch(Circle(center, radius, color=canvas.WALL))
    axes.plot([], [], "o", color=canvas.WALL, label="trunk")
    (ahead,) = axes.plot([], [], "--", color=canvas.RUN, linewidth=1, label="way ahead")
    (plan,) = axes.plot([], [], color=canvas.PLAN, linewidth=3, label="committed plan")
    (trail,) = axes.plot(*low, "-o", markevery=[-1], color=canvas.FLOWN, label="flown")
    axes.plot(*log.waypoints[:, :2].T, "*", color=canvas.GOAL, markersize=12, label="goal")
    axes.set(xlabel="x (m)", ylabel="y (m)", xlim=extent[:2], ylim=extent[2:])

    def show(share: float) -> None:
        began = log.paths[0][0]
        time = began + share * (log.times[-1] - began)
        image.set_data(time < first_seen.T)
        for line, drawn in (plan, log.paths), (ahead, log.routes):
            so_far = [points for start, points in drawn if start <= time] or [np.zeros((0, 2))]
            line.set_data(*so_far[-1][:, :2].T)
        trail.set_data(*_flown(log, time)[:, :2].T)
        axes.set_title(f"after {time - began:.0f} s")

    return show


def _flown(log: MissionLog, time: float) -> Matrix:
    return log.positions[: np.searchsorted(log.times, time) + 1]


def _free_round(boundary: Cells, position: Vector) -> Matrix:
    """The centres of the cells that a boundary encloses with a position, at its height."""
    from scipy import ndimage  # Slow to import.

    own = boundary.lattice.indices(position)
    walls = np.vstack((boundary.indices[boundary.indices[:, 2] == own[2]], own))
    first = walls.min(axis=0)
    free = np.ones(walls.max(axis=0) - first + 1, bool)
    free[tuple((walls[:-1] - first).T)] = False
    labels = ndimage.label(free)[0]
    inside = free & (labels == labels[tuple(own - first)])
    return boundary.lattice.centers(np.argwhere(inside) + first)
