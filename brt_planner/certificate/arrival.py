"""Whether the last belief, or set of them, lies inside its target."""

from __future__ import annotations

import numpy as np

from brt_planner.errors import CertificateError
from brt_planner.model.ellipsoid import Ellipsoid

ROUNDING = 1e-11
"""Relative error that floating point alone may cause; no constraint gets any other allowance."""


def check_arrival(reach: float, width: float) -> None:
    if not reach <= 1 + ROUNDING:
        raise CertificateError(
            f"the last mean is outside its target, at {reach:.6g} times its size"
        )
    if not width <= 1 + ROUNDING:
        raise CertificateError(f"the last covariance is {width:.6g} times its target's")


def farthest(inner: Ellipsoid, outer: Ellipsoid) -> float:
    """An upper bound, tight to rounding, on |z| in `outer` over the points of `inner`.

    By the S-lemma, every l above the eigenvalues s of M^T M gives, with g = V^T M^T d,
    max |d + M z|^2 <= l + |d|^2 + sum(g^2 / (l - s)). Bisection only picks a good l.
    """
    d, M = outer.coordinates(inner.center), outer.inverse_factor @ inner.factor
    values, vectors = np.linalg.eigh(M.T @ M)
    weights = np.square(vectors.T @ (M.T @ d))
    terms = list(zip(weights.tolist(), (values[-1] - values).tolist(), strict=True))
    low, high = 0.0, float(np.sqrt(weights.sum())) + 1e-15
    for _ in range(45):
        middle = (low + high) / 2
        if sum(weight / (middle + gap) / (middle + gap) for weight, gap in terms) > 1:
            low = middle
        else:
            high = middle
    return float(np.sqrt(values[-1] + high + d @ d + sum(w / (high + gap) for w, gap in terms)))
