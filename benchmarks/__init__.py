"""Measurements. Run each as `python -m benchmarks.NAME`, with nothing else running."""

from brt_planner.threads import use_one_blas_thread

use_one_blas_thread()
