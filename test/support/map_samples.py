"""One small map of each format."""

import numpy as np

GREYS = np.array([[0, 254, 205], [255, 128, 60]], np.uint8)


def written(folder, name, data):
    (folder / name).write_bytes(data)
    return folder / name
