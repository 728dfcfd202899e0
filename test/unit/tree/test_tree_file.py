import io
import json
import os
import resource
import signal
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest

from brt_planner import Planner, TreeFileError, load_tree
from support import at_rest, document
from support.recheck import faults
from support.tree_files import edited


def test_version_1_trees_load_whole_and_plan(room_path, room_tree):
    stored = np.load(room_path, allow_pickle=False)
    assert json.loads(stored["header"].tobytes())["version"] == 1
    assert room_tree.scenario.document == document("room_v1")
    assert [node.parent for node in room_tree.nodes] == [-1, *stored["parent"]]
    for name in "feedback", "feedforward", "mean_feedback", "separators":
        assert np.array_equal(
            [getattr(node.edge, name) for node in room_tree.nodes[1:]], stored[name]
        )
    assert room_tree.coverage.share > 0.99
    belief = at_rest(room_tree.scenario, [9, 1])
    assert faults(room_tree.scenario, belief, Planner(room_tree).plan(belief)) == []


def test_saving_and_loading_changes_nothing(warehouse_tree, warehouse_path, tmp_path):
    loaded = load_tree(warehouse_path)
    loaded.save(tmp_path / "any name")
    assert (tmp_path / "any name").read_bytes() == warehouse_path.read_bytes()
    assert (loaded.coverage, loaded.iterations) == (
        warehouse_tree.coverage,
        warehouse_tree.iterations,
    )


def test_every_flipped_bit_and_truncation_is_refused(room_path, tmp_path):
    data, rng, path = room_path.read_bytes(), np.random.default_rng(0), tmp_path / "t.npz"
    for place in [
        *range(40),
        *range(len(data) - 130, len(data)),
        *rng.integers(len(data), size=150),
    ]:
        flipped = bytearray(data)
        flipped[place] ^= 1 << rng.integers(8)
        for damaged in flipped, data[:place]:
            path.write_bytes(damaged)
            with pytest.raises(TreeFileError, match=r"t\.npz: .*(damaged|not a tree file)"):
                load_tree(path)


def blocked(header):
    header["scenario"]["obstacles"].append({"type": "box", "min": [3, 0], "max": [3.1, 6]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": lambda values: values.update(version=3, news=1)}, "version 3, newer than"),
        ({"header": lambda values: values.update(method="magic")}, "unknown method"),
        ({"header": lambda values: values["scenario"].pop("risk")}, "scenario is invalid"),
        ({"header": blocked}, r"does not hold: obstacles\[3\]"),
        ({"feedforward": lambda v: v + 0.5}, "edge of node 1 does not hold"),
        ({"factor": lambda E: 0 * E}, "edge of node 1 does not hold"),
        ({"feedback": lambda K: K * np.nan}, "not finite"),
        ({"parent": lambda p: p + 1}, "no earlier node"),
        ({"center": lambda c: c[:-1]}, "'center' is damaged"),
        ({"center": lambda c: c.astype(object)}, "'center' is damaged"),
        ({"parent": lambda p: np.zeros(30_000, int)}, "'parent' is damaged"),
    ],
)
def test_an_edited_file_is_refused_with_the_cause(room_path, tmp_path, changes, message):
    assert load_tree(edited(room_path, tmp_path / "same.npz")).depth > 1
    with pytest.raises(TreeFileError, match=message):
        load_tree(edited(room_path, tmp_path / "t.npz", **changes))


def test_a_file_that_unpacks_too_far_is_refused_in_little_memory(tmp_path):
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("header.npy", "w") as member,
    ):
        for _ in range(520):
            member.write(bytes(2**20))
    (tmp_path / "t.npz").write_bytes(buffer.getvalue())
    tracemalloc.start()
    with pytest.raises(TreeFileError, match="unpacks to more than 512 MiB"):
        load_tree(tmp_path / "t.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_a_full_disk_leaves_the_earlier_file_whole(room_tree, tmp_path):
    path, limit = tmp_path / "t.npz", resource.getrlimit(resource.RLIMIT_FSIZE)
    path.write_bytes(b"earlier")
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limit[1]))
    try:
        with pytest.raises(TreeFileError, match="earlier file is unchanged"):
            room_tree.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    assert (path.read_bytes(), os.listdir(tmp_path)) == (b"earlier", ["t.npz"])


def test_a_kill_while_saving_leaves_the_earlier_file_whole(room_path, tmp_path):
    path = tmp_path / "t.npz"
    path.write_bytes(b"earlier")
    program = (
        "import os, sys, brt_planner; os.fsync = lambda _: os.kill(os.getpid(), 9);"
        "brt_planner.load_tree(sys.argv[1]).save(sys.argv[2])"
    )
    assert (
        subprocess.run([sys.executable, "-c", program, room_path, path]).returncode
        == -signal.SIGKILL
    )
    assert path.read_bytes() == b"earlier"
