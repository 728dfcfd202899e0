"""`brt report`."""

from __future__ import annotations

from argparse import Namespace

from brt_planner.cli.outputs import checked_output
from brt_planner.io.bag import bag_files
from brt_planner.io.paths import replacing, resolve_path
from brt_planner.tree.tree import load_tree


def report(options: Namespace) -> int:
    """Writes one page about a recorded flight."""
    # Imported here, because matplotlib would slow the start of every command.
    from brt_planner.report.flight import measure
    from brt_planner.report.page import page
    from brt_planner.report.recording import read_recording

    bag = resolve_path(options.bag).absolute()
    recording = read_recording(bag, options.namespace, options.odometry)
    inputs = dict.fromkeys(bag_files(bag), "part of the bag")
    if options.tree:
        inputs[options.tree] = "the tree itself"
    scenario = load_tree(options.tree).scenario if options.tree else recording.scenario()
    output = checked_output(options.output or f"{bag.stem}.html", scenario, inputs)
    text = page(recording, measure(recording, scenario))
    with replacing(output) as stream:
        stream.write(text.encode())
    print(f"wrote {output}")
    return 0
