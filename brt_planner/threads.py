"""One BLAS thread for the package's own programs."""

import os


def use_one_blas_thread() -> None:
    """Call before numpy is imported. Threads only slow matrices this small, and add jitter."""
    for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS":
        os.environ.setdefault(name, "1")
