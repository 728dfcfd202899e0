"""What a refusal means to the shell."""

from __future__ import annotations

from brt_planner.errors import ErrorCode

_BAD_INPUT = (ErrorCode.INVALID_BELIEF, ErrorCode.INVALID_GOAL, ErrorCode.INVALID_OBSTACLES)


def exit_code(code: ErrorCode) -> int:
    """0 for a plan, 2 for a malformed query, and 1 for any other refusal."""
    return 2 if code in _BAD_INPUT else int(code != ErrorCode.NONE)
