"""Writes small map files of every format, from the formats' own descriptions."""

import io
import struct
from itertools import product

import numpy as np
import yaml
from PIL import Image

from brt_planner import parse_scenario
from support import document

SAVED = {
    "resolution": 0.5,
    "origin": [0, 0, 0],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.25,
}


def on_map(file, axes=3, limits=None, **keys):
    """The workshop's vehicle on another map, with no position limits unless some are given."""
    values = document("workshop", model__axes=axes, start__velocity=0.5, limits__velocity=1)
    values["map"] = {"file": str(file), **keys}
    values["goal"]["center"] = 0
    values["limits"]["position"] = limits
    if limits is None:
        del values["limits"]["position"]
    return parse_scenario(values)


def image_bytes(pixels, kind):
    buffer = io.BytesIO()
    Image.fromarray(np.asarray(pixels, np.uint8)).save(buffer, kind)
    return buffer.getvalue()


def floor_plan(folder, image, name="plan.img", /, **keys):
    """`image` is a file's bytes, or rows of pixels. A key that is None is left out."""
    (folder / name).write_bytes(image if isinstance(image, bytes) else image_bytes(image, "PNG"))
    values = {k: v for k, v in ({"image": name} | SAVED | keys).items() if v is not None}
    (folder / "plan.yaml").write_text(yaml.safe_dump(values))
    return folder / "plan.yaml"


def lzf(data):
    """A greedy compressor, whose references may overlap what they produce."""
    packed, plain, seen, at = bytearray(), bytearray(), {}, 0

    def flush():
        for first in range(0, len(plain), 32):
            run = plain[first : first + 32]
            packed.extend(bytes([len(run) - 1]) + run)
        plain.clear()

    while at < len(data):
        earlier, seen[data[at : at + 3]] = seen.get(data[at : at + 3]), at
        if earlier is None or at - earlier > 8192:
            plain.append(data[at])
            at += 1
            continue
        length, back = 3, at - earlier - 1
        while (
            length < 264 and at + length < len(data) and data[earlier + length] == data[at + length]
        ):
            length += 1
        flush()
        head = [min(length - 2, 7) << 5 | back >> 8] + [length - 9] * (length >= 9)
        packed.extend([*head, back & 255])
        at += length
    flush()
    return bytes(packed)


def records(points, kind, order="<"):
    """The points among other fields, and not in the order x, y, z."""
    fields = [("label", "u1"), ("y", kind), ("x", kind), ("ring", "u2"), ("z", kind)]
    rows = np.zeros(len(points), [(name, order + code) for name, code in fields])
    rows["x"], rows["y"], rows["z"] = np.reshape(points, (-1, 3)).T
    return rows


def text_rows(rows):
    return "".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()


def pcd(points, storage, kind="f4", count=None):
    rows, size = records(points, kind), kind[1]
    count = len(rows) if count is None else count
    header = (
        f"# .PCD v0.7\nVERSION 0.7\nFIELDS label y x ring z\nSIZE 1 {size} {size} 2 {size}\n"
        f"TYPE U F F U F\nCOUNT 1 1 1 1 1\nWIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\n"
        f"POINTS {count}\nDATA {storage}\n"
    ).encode()
    if storage != "binary_compressed":
        return header + (text_rows(rows) if storage == "ascii" else rows.tobytes())
    packed = lzf(b"".join(rows[name].tobytes() for name in rows.dtype.names))
    return header + struct.pack("<II", len(packed), rows.nbytes) + packed


def ply(points, storage, kind="f4", count=None, more=""):
    rows = records(points, kind, ">" if "big" in storage else "<")
    real = {"f4": "float", "f8": "double"}[kind]
    header = (
        f"ply\nformat {storage} 1.0\ncomment made for a test\n"
        f"element vertex {len(rows) if count is None else count}\nproperty uchar label\n"
        f"property {real} y\nproperty {real} x\nproperty uint16 ring\nproperty {real} z\n"
        f"{more}end_header\n"
    ).encode()
    return header + (text_rows(rows) if storage == "ascii" else rows.tobytes())


CLOUDS = {
    "ascii.pcd": (pcd, "ascii"),
    "binary.pcd": (pcd, "binary"),
    "compressed.pcd": (pcd, "binary_compressed"),
    "ascii.ply": (ply, "ascii"),
    "little.ply": (ply, "binary_little_endian"),
    "big.ply": (ply, "binary_big_endian"),
}


def cloud(name, points, **options):
    write, storage = CLOUDS[name]
    return write(points, storage, **options)


def octomap(name, states, first, cell=0.5):
    """A pruned tree of an array of 0 (free), 1 (occupied) and 2 (unknown), from cell `first` on."""

    def node(corner, edge):
        """None, a state, or a list of eight children."""
        low = np.array(corner) - first
        part = states[tuple(slice(max(i, 0), max(i + edge, 0)) for i in low)]
        if (part == 2).all():
            return None
        if part.size == edge**3 and (part == part.flat[0]).all():
            return int(part.flat[0])
        steps = product((0, edge // 2), repeat=3)
        return [node(np.add(corner, (x, y, z)), edge // 2) for z, y, x in steps]

    def size(tree):
        return 1 + sum(map(size, tree)) if isinstance(tree, list) else int(tree is not None)

    def binary(tree):
        codes = [0 if c is None else 3 if isinstance(c, list) else c + 1 for c in tree]
        own = struct.pack("<H", sum(code << 2 * i for i, code in enumerate(codes)))
        return own + b"".join(binary(child) for child in tree if isinstance(child, list))

    def full(tree):
        children = tree if isinstance(tree, list) else []
        mask = sum(1 << i for i, child in enumerate(children) if child is not None)
        own = struct.pack("<f", -0.01 if tree == 0 else 0.0) + b"rgb" * colour + bytes([mask])
        return own + b"".join(full(child) for child in children if child is not None)

    root, colour, is_binary = node([-(2**15)] * 3, 2**16), "colour" in name, name.endswith(".bt")
    header = (
        f"# Octomap OcTree {'binary ' * is_binary}file\n# a comment\n#\n"
        f"id {'Color' * colour}OcTree\nsize {size(root)}\nres {cell}\ndata\n"
    )
    return header.encode() + (binary if is_binary else full)(root)


OCTOMAPS = ("plain.bt", "plain.ot", "colour.ot")
