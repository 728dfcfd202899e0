"""A small floor plan for missions: two rooms of 5 x 6 m, and a wall with two doors between them."""

import numpy as np
import yaml

from support import document

WEST, EAST = [1.5, 1.5, 1.2], [8.5, 1.5, 1.2]
SOUTH_DOOR = {"type": "box", "min": [4.9, 0.4, -1], "max": [5.1, 2.6, 4]}
NORTH_DOOR = {"type": "box", "min": [4.9, 3.4, -1], "max": [5.1, 5.6, 4]}
RADIUS = 0.2

_WALLS = np.array(
    [
        [0, 0, 10, 0.1],
        [0, 5.9, 10, 6],
        [0, 0, 0.1, 6],
        [9.9, 0, 10, 6],
        [4.9, 0, 5.1, 0.5],
        [4.9, 2.5, 5.1, 3.5],
        [4.9, 5.5, 5.1, 6],
    ]
)


def write_hall(folder):
    """Writes the image, its description and a scenario, and returns the scenario's path."""
    image = np.full((60, 100), 254, np.uint8)
    for left, bottom, right, top in np.round(10 * _WALLS).astype(int):
        image[bottom:top, left:right] = 0
    (folder / "floor.pgm").write_bytes(b"P5 100 60 255\n" + image[::-1].tobytes())
    described = {"image": "floor.pgm", "resolution": 0.1, "origin": [0, 0, 0], "negate": 0}
    thresholds = {"occupied_thresh": 0.65, "free_thresh": 0.25}
    (folder / "floor.yaml").write_text(yaml.safe_dump(described | thresholds))
    values = document(
        "workshop",
        name="hall",
        map={"file": "floor.yaml"},
        goal__center={"position": WEST},
        limits__position={"min": [0, 0, 0.3], "max": [10, 6, 2.2]},
        limits__velocity=[2, 2, 1],
        robot_radius=RADIUS,
        estimator={"std": {"position": 0.01, "velocity": 0.02, "acceleration": 0.1}},
        growth={"coverage": 0.5},
    )
    (folder / "hall.yaml").write_text(yaml.safe_dump(values))
    return folder / "hall.yaml"


def clearance(positions, doors=()):
    """The least gap between the vehicle's body and the walls or these shut doors."""
    boxes = np.array([*_WALLS, *(door["min"][:2] + door["max"][:2] for door in doors)])
    places = np.array(positions)[:, None, :2]
    gaps = np.maximum(np.maximum(boxes[:, :2] - places, places - boxes[:, 2:]), 0)
    return np.linalg.norm(gaps, axis=2).min() - RADIUS
