"""What RViz makes of marker arrays, by the rules of its marker_common.cpp (Humble to Rolling)."""

import numpy as np
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker

from brt_planner.ros.common.conversion import coordinates


def shown(arrays):
    """The markers left on the screen. DELETEALL clears its own namespace, or all if it has none."""
    screen = {}
    for array in arrays:
        names = [(marker.ns, marker.id) for marker in array.markers]
        assert len(set(names)) == len(names), "RViz reports a repeated name as an error"
        for name, marker in zip(names, array.markers, strict=True):
            if marker.action == Marker.DELETEALL:
                screen = {key: old for key, old in screen.items() if marker.ns not in ("", key[0])}
            else:
                screen[name] = marker
    return list(screen.values())


def cube_centers(marker):
    turn = marker.pose.orientation
    turned = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w])
    points = np.array([coordinates(point) for point in marker.points])
    return turned.apply(points) + coordinates(marker.pose.position)
