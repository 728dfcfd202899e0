"""Query files and answer lines."""

from __future__ import annotations

import json
import re
from typing import Any

from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.formats import limits
from brt_planner.formats.document import parse_json, plain_copy
from brt_planner.formats.fields import Field
from brt_planner.formats.paths import PathLike, resolve_path
from brt_planner.formats.text import read_text
from brt_planner.model.belief import Belief
from brt_planner.model.dynamics import Dynamics
from brt_planner.model.plan import Plan


def read_queries(path: PathLike, dynamics: Dynamics) -> list[Belief | PlanningError]:
    """One entry per line that is not blank: its belief, or why it is none."""
    file = resolve_path(path)
    entries: list[Belief | PlanningError] = []
    text = read_text(file, limits.QUERY_FILE_BYTES)
    if re.match(r"\s*\[\s*\{", text):
        raise InputError(f"{file}: holds a JSON array; write one object per line instead")
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip():
            continue
        try:
            entries.append(parse_query(parse_json(line), dynamics))
        except json.JSONDecodeError as error:
            entries.append(_invalid(f"{file}, line {number}: not one JSON object ({error.msg})"))
        except (InputError, PlanningError) as error:
            entries.append(_invalid(f"{file}, line {number}: {error}"))
    if not entries:
        raise InputError(f"{file}: holds no queries")
    return entries


def parse_query(document: Any, dynamics: Dynamics) -> Belief:
    """The belief of {mean, covariance}. Raises `InputError` or `PlanningError`."""
    entries = Field([plain_copy(document)], 0, "").mapping(("mean", "covariance"))
    n, axes, mean = dynamics.state_dim, dynamics.axes, entries["mean"]
    values = mean.vector(n, axes) if isinstance(mean.value, dict) else mean.numbers(n)
    return Belief(values, entries["covariance"].matrix(n, axes)).checked(n)


def answer_line(outcome: Plan | PlanningError, planning_time: float) -> str:
    """A plan or a refusal, as one line of JSON."""
    answer: dict[str, Any] = {"success": isinstance(outcome, Plan), "planning_time": planning_time}
    if isinstance(outcome, Plan):
        for name in "feedback", "feedforward", "mean", "covariance":
            answer[name] = getattr(outcome, name).tolist()
        answer |= {"nodes": list(outcome.nodes), "risk_bound": outcome.risk_bound}
    else:
        answer |= {"error": outcome.code.name, "message": outcome.message}
    return json.dumps(answer, separators=(",", ":")) + "\n"


def _invalid(message: str) -> PlanningError:
    return PlanningError(ErrorCode.INVALID_BELIEF, message)
