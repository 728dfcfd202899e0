"""How much of the start region a tree serves."""

from __future__ import annotations

from dataclasses import dataclass

from scipy.special import betaincinv


@dataclass(frozen=True)
class Gap:
    """A box of positions in which sampled beliefs got no plan."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    samples: int
    sealed: bool
    """No passage to the goal was found that fits the vehicle and its uncertainty."""


@dataclass(frozen=True)
class Coverage:
    """The outcome of planning from beliefs of the start region that growth never saw."""

    planned: int
    samples: int
    """Beliefs that were counted."""
    unsafe: int
    """Beliefs not counted: they break a constraint at once, or cannot brake before they do."""
    target: float
    gaps: tuple[Gap, ...] = ()
    sealed: int = 0
    """Beliefs not counted: they lie in free space of the map that does not join the goal."""

    @property
    def share(self) -> float:
        """The measured coverage."""
        return self.planned / self.samples if self.samples else 0.0

    @property
    def interval(self) -> tuple[float, float]:
        """The Clopper-Pearson 95% confidence interval of the coverage."""
        missed = self.samples - self.planned
        low = betaincinv(self.planned, missed + 1, 0.025) if self.planned else 0.0
        high = betaincinv(self.planned + 1, missed, 0.975) if missed else 1.0
        return float(low), float(high)
