"""Every error that the package raises on purpose."""

from __future__ import annotations

from enum import IntEnum


class ErrorCode(IntEnum):
    """Why a plan was refused. The values are those of `srv/ComputePlan`."""

    NONE = 0
    NOT_ACTIVE = 1
    NO_BELIEF = 2
    STALE_BELIEF = 3
    INVALID_BELIEF = 4
    FRAME_MISMATCH = 5
    UNKNOWN_GOAL = 6
    START_UNSAFE = 7
    COVARIANCE_TOO_LARGE = 8
    NO_PLAN = 9
    TIMEOUT = 10
    INTERNAL = 11
    GOAL_UNSAFE = 12
    INVALID_GOAL = 13
    INVALID_OBSTACLES = 14
    INVALID_PLAN = 15


class BrtError(Exception):
    """The base of the package's errors."""


class InputError(BrtError, ValueError):
    """A file or an argument cannot be used; the message says where and why."""


class ScenarioError(InputError):
    """A scenario is malformed or impossible."""


class TreeFileError(InputError):
    """A tree file cannot be read or written, or its edges do not hold."""


class CertificateError(BrtError):
    """An edge or a plan breaks a constraint, which the message names."""


class PlanningError(BrtError):
    """A refusal: `code` is for programs, the message for people."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class SolverFailure(PlanningError):
    """Nothing was found, but a solver failed on the way, so there may well be a plan."""
