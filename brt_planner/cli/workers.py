"""A process pool that leaves Ctrl-C to its parent, and never outlives it."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from importlib import import_module

from brt_planner.cli.imports import uncollected


@contextmanager
def worker_pool(jobs: int | None) -> Iterator[Executor | None]:
    """An executor of `jobs` processes, or None for one job."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    jobs = min(cores, 8) if jobs is None else min(jobs, 4 * cores)
    if jobs == 1:
        yield None
        return
    # Forked workers inherit cvxpy, which saves each a second. Only a lone thread can fork safely.
    with uncollected():
        import_module("brt_planner.growth.coverage_grower")
        # Frozen, it is never walked again, which would make each worker copy it.
        gc.freeze()
    alone = sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    context = multiprocessing.get_context("fork" if alone else "spawn")
    pool = ProcessPoolExecutor(jobs, context, initializer=_serve_parent)
    try:
        # Forks now, before a progress bar or a solver has started any thread.
        pool.submit(int).result()
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
