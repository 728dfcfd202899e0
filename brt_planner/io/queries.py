"""QueryLine files and answer lines."""

from __future__ import annotations

import json
import re
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.io import limits
from brt_planner.io.document import parse_json
from brt_planner.io.fields import Field
from brt_planner.io.obstacle_list import read_obstacles
from brt_planner.io.paths import PathLike, resolve_path
from brt_planner.io.text import read_text
from brt_planner.model.belief import Belief
from brt_planner.model.dynamics import Dynamics
from brt_planner.model.plan import Plan


@dataclass(frozen=True, eq=False)
class QueryLine:
    """The arguments of one call of `Planner.plan`."""

    belief: Belief
    keywords: dict[str, Any] = field(default_factory=dict)
    """Those of `goal`, `recover` and `obstacles` that were given."""


def read_queries(path: PathLike, dynamics: Dynamics) -> list[QueryLine | PlanningError]:
    """One entry per line that is not blank: its query, or why it is none."""
    file = resolve_path(path)
    entries: list[QueryLine | PlanningError] = []
    text = read_text(file, limits.QUERY_FILE_BYTES)
    if re.match(r"\s*\[\s*\{", text):
        raise InputError(f"{file}: holds a JSON array; write one object per line instead")
    refusals: list[PlanningError] = []
    for number, line in _lines(text):
        try:
            entries.append(_query(line, dynamics))
        except PlanningError as error:
            refusals.append(PlanningError(error.code, f"{file}, line {number}: {error}"))
            entries.append(refusals[-1])
        if 2 * len(refusals) - len(entries) > limits.BAD_QUERY_LINES:
            raise InputError(
                f"{len(refusals):,} of the first {len(entries):,} lines are no queries, so the "
                f"file is refused as a whole. The first is {refusals[0]}"
            )
    if not entries:
        raise InputError(f"{file}: holds no queries")
    return entries


def answer_line(outcome: Plan | PlanningError, planning_time: float) -> str:
    """A plan or a refusal, as one line of JSON."""
    answer: dict[str, Any] = {"success": isinstance(outcome, Plan), "planning_time": planning_time}
    if isinstance(outcome, Plan):
        for name in "feedback", "feedforward", "mean", "covariance":
            answer[name] = getattr(outcome, name).tolist()
        answer |= {"nodes": list(outcome.nodes), "risk_bound": outcome.risk_bound}
        answer["uncertified_steps"] = int(outcome.uncertified_steps)
        if outcome.goal is not None:
            answer["goal"] = outcome.goal.tolist()
    else:
        answer |= {"error": outcome.code.name, "message": outcome.message}
    return json.dumps(answer, separators=(",", ":")) + "\n"


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number. One at a time, so a refusal comes at once."""
    number, counted = 1, 0
    for match in re.finditer(r"\S.*", text):
        number, counted = number + text.count("\n", counted, match.start()), match.start()
        yield number, match[0]


def _query(line: str, dynamics: Dynamics) -> QueryLine:
    n, axes, keywords = dynamics.state_dim, dynamics.axes, dict[str, Any]()
    with _refused_as(ErrorCode.INVALID_BELIEF):
        if not line.startswith("{"):
            raise InputError(f"not one JSON object, but {reprlib.repr(line)}")
        root = Field([parse_json(line)], 0, "")
        entries = root.mapping(("mean", "covariance"), ("goal", "recover", "obstacles"))
        mean = entries["mean"]
        values = mean.vector(n, axes) if isinstance(mean.value, dict) else mean.numbers(n)
        belief = Belief(values, entries["covariance"].matrix(n, axes)).checked(n)
        given = {name: entry for name, entry in entries.items() if entry.value is not None}
        if recover := given.get("recover"):
            if not isinstance(recover.value, bool):
                raise recover.error(f"must be true or false, not {reprlib.repr(recover.value)}")
            keywords["recover"] = recover.value
    if goal := given.get("goal"):
        with _refused_as(ErrorCode.INVALID_GOAL):
            place = (
                goal.mapping(("position",))["position"] if isinstance(goal.value, dict) else goal
            )
            keywords["goal"] = place.numbers(axes)
    if obstacles := given.get("obstacles"):
        with _refused_as(ErrorCode.INVALID_OBSTACLES):
            read_obstacles(obstacles, axes, 0.0)
            keywords["obstacles"] = obstacles.value
    return QueryLine(belief, keywords)


@contextmanager
def _refused_as(code: ErrorCode) -> Iterator[None]:
    try:
        yield
    except json.JSONDecodeError as error:
        raise PlanningError(code, f"not one JSON object ({error.msg})") from None
    except InputError as error:
        raise PlanningError(code, str(error)) from None
