"""What the planner returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from brt_planner.errors import InputError
from brt_planner.model.arrays import Stack, Vector

LONGEST_RECOVERY = 2.0
"""Seconds at a plan's start in which a recovery may break state limits and margins."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The law u_k = feedforward[k] + feedback[k] (x_k - mean[k]) for T steps, and its moments."""

    dt: float
    feedback: Stack
    """Shape (T, m, n)."""
    feedforward: Stack
    """Shape (T, m)."""
    mean: Stack
    """Shape (T + 1, n)."""
    covariance: Stack
    """Shape (T + 1, n, n)."""
    nodes: tuple[int, ...]
    """The tree's nodes that the plan passes through, ending with the goal, 0.

    Empty for a plan to any other goal.
    """
    risk_bound: float = 1.0
    """Boole's bound on the probability of breaking any constraint at any step."""
    separators: Stack | None = None
    """Not used: the certificate finds a plan's separating planes itself."""
    uncertified_steps: int = 0
    """Before this step, margins that the start has lost are waived; see `certificate.waiver`."""
    goal: Vector | None = None
    """The position that the goal set was moved to; None for the scenario's own goal."""

    @property
    def steps(self) -> int:
        """T, which is 0 for a belief that is already in the goal set."""
        return len(self.feedforward)

    @property
    def duration(self) -> float:
        """The flight time in seconds."""
        return self.steps * self.dt

    @property
    def effort(self) -> float:
        """The integral of the squared feedforward over time."""
        return self.dt * float((self.feedforward**2).sum())

    def until(self, step: int) -> Plan:
        """The first so many steps, which need not reach the goal."""
        return replace(
            self,
            feedback=self.feedback[:step],
            feedforward=self.feedforward[:step],
            mean=self.mean[: step + 1],
            covariance=self.covariance[: step + 1],
            separators=None if self.separators is None else self.separators[:step],
            uncertified_steps=min(self.uncertified_steps, step),
        )

    def after(self, step: int) -> Plan:
        """What is left from this step on."""
        return replace(
            self,
            feedback=self.feedback[step:],
            feedforward=self.feedforward[step:],
            mean=self.mean[step:],
            covariance=self.covariance[step:],
            separators=None if self.separators is None else self.separators[step:],
            uncertified_steps=max(self.uncertified_steps - step, 0),
        )

    def then(self, other: Plan) -> Plan:
        """This plan, followed by one that begins with its last moments. The hints are dropped."""
        waived = other.uncertified_steps
        return replace(
            other,
            feedback=np.concatenate((self.feedback, other.feedback)),
            feedforward=np.concatenate((self.feedforward, other.feedforward)),
            mean=np.concatenate((self.mean, other.mean[1:])),
            covariance=np.concatenate((self.covariance, other.covariance[1:])),
            risk_bound=min(self.risk_bound + other.risk_bound, 1.0),
            separators=None,
            uncertified_steps=self.steps + waived if waived else self.uncertified_steps,
        )

    def control(self, step: int, state: Vector) -> Vector:
        """The input to apply at a step, given the state."""
        if not 0 <= step < self.steps:
            raise InputError(f"step {step} is outside this plan of {self.steps} steps")
        return self.feedforward[step] + self.feedback[step] @ (state - self.mean[step])
