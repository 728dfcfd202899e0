"""Measurements. Run each as `python -m benchmarks.NAME`, with nothing else running."""

import sys
from pathlib import Path

from brt_planner.threads import use_one_blas_thread

use_one_blas_thread()

# The judges and the simulated vehicles are those of the tests.
sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
