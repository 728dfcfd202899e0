"""Another commit's planner, in a process of its own, so that two can take turns in one run."""

from __future__ import annotations

import io
import os
import pickle
import subprocess
import sys
import tarfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from brt_planner import Belief, Planner, PlanningError, load_tree


class OtherCommit:
    """It gets the same scenarios and queries, through the public names alone."""

    def __init__(self, commit: str, output: Path) -> None:
        """Unpacks the commit below `output`."""
        self.name = (
            _git("rev-parse", "--short", "--verify", f"{commit}^{{commit}}").decode().strip()
        )
        self.folder = output.resolve() / f"commit-{self.name}"
        with tarfile.open(fileobj=io.BytesIO(_git("archive", self.name, "brt_planner"))) as files:
            for member in filter(tarfile.TarInfo.isfile, files):
                (path := self.folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes((files.extractfile(member) or io.BytesIO()).read())
        self.environment = os.environ | {"PYTHONPATH": str(self.folder)}
        self._worker = subprocess.Popen(
            [sys.executable, __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self.environment,
        )

    def load(self, tree: Path, settings: Mapping[str, Any]) -> None:
        """Makes a planner for a tree that this commit built."""
        self._ask("load", tree, settings)

    def plan(self, belief: Belief, keywords: Mapping[str, Any]) -> tuple[bool, float]:
        """Whether it found a plan, and the processor's seconds."""
        planned, seconds = self._ask("plan", belief.mean, belief.covariance, keywords)
        return planned, seconds

    def _ask(self, *request: object) -> Any:
        assert self._worker.stdin is not None
        assert self._worker.stdout is not None
        pickle.dump(request, self._worker.stdin)
        self._worker.stdin.flush()
        try:
            return pickle.load(self._worker.stdout)
        except EOFError:
            raise SystemExit(f"the planner of {self.name} failed; its error is above") from None


def _git(*words: str) -> bytes:
    ended = subprocess.run(["git", *words], cwd=Path(__file__).parents[1], capture_output=True)
    if ended.returncode:
        raise SystemExit(f"--against: git {' '.join(words)}: {ended.stderr.decode().strip()}")
    return ended.stdout


def _serve() -> None:
    """The other side, where `brt_planner` is the other commit's. It ends with its parent."""
    requests, replies = open(0, "rb"), sys.stdout.buffer  # noqa: SIM115
    while requests.peek(1):
        kind, *arguments = pickle.load(requests)
        started, planned = time.process_time(), True
        if kind == "load":
            planner = Planner(load_tree(arguments[0]), **arguments[1])
            planner.warm_up()
        else:
            try:
                planner.plan(Belief(*arguments[:2]), **arguments[2])
            except PlanningError:
                planned = False
        pickle.dump((planned, time.process_time() - started), replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
