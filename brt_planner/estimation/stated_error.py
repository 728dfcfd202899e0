"""Whether the error that an estimator states is within what the scenario allows for."""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix
from brt_planner.world.scenario import Scenario

_ROUND_OFF = 1.01
"""Times the scenario's variance, up to which a stated one is the same."""


def excess_covariance(stated: Matrix, scenario: Scenario) -> str:
    """Says where a covariance passes the scenario's `estimator` most, if it does.

    States beyond the velocity bear on no obstacle, and count only if `estimator` gives them.
    """
    axes = scenario.dynamics.axes
    if not np.abs(stated).max() < 1e100:
        return ""
    for i in range(0, len(stated), axes):
        own, bound = (each[i : i + axes, i : i + axes] for each in (stated, scenario.estimator))
        values, vectors = np.linalg.eigh(own - _ROUND_OFF * bound)
        if values[-1] > 1e-12 and (i < 2 * axes or bound.any()):
            way = vectors[:, -1]
            stds = np.sqrt(np.abs([way @ own @ way, way @ bound @ way]))
            return (
                "the estimate states a larger covariance than the scenario's `estimator` "
                f"allows: a standard deviation of {stds[0]:.3g} against {stds[1]:.3g}, for "
                f"{scenario.dynamics.state_name(i + int(np.abs(way).argmax()))}. The certified "
                "risks do not cover that error; raise estimator.std, and build again"
            )
    return ""
