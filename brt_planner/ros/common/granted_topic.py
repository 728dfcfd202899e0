"""The space that a team has granted the vehicle, from the planner to the tracker."""

from __future__ import annotations

import numpy as np
from std_msgs.msg import Float64MultiArray

from brt_planner.ros.common.conversion import doubles
from brt_planner.world.tube import Tube

TOPIC = "brt_planner/granted"


def granted_to_message(granted: Tube | None) -> Float64MultiArray:
    """Each ball's centre and radius. With no numbers, there is no team."""
    if granted is None:
        return Float64MultiArray()
    rows = np.column_stack((granted.centers, granted.radii))
    return Float64MultiArray(data=doubles(rows if len(rows) else np.zeros(rows.shape[1])))


def granted_from_message(message: Float64MultiArray, axes: int) -> Tube | None:
    """Numbers that are no balls grant nothing."""
    if not len(numbers := np.array(message.data)):
        return None
    if len(numbers) % (axes + 1) or not np.isfinite(numbers).all():
        return Tube.empty(axes)
    rows = numbers.reshape(-1, axes + 1)
    return Tube(rows[:, :-1], rows[:, -1])
