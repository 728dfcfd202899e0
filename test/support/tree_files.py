"""Tree files, as someone might change them."""

import json

import numpy as np


def edited(source, target, header=None, **changes):
    """Saves a tree file again through numpy, as someone who edits it would."""
    arrays = dict(np.load(source, allow_pickle=False))
    if header:
        values = json.loads(arrays["header"].tobytes())
        header(values)
        arrays["header"] = np.frombuffer(json.dumps(values).encode(), np.uint8)
    np.savez(target, **arrays | {name: change(arrays[name]) for name, change in changes.items()})
    return target
