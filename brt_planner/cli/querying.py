"""The flags that `plan`, `simulate` and `plot` share: one query, and the planner to ask."""

from __future__ import annotations

import re
from argparse import Namespace
from typing import Any

import numpy as np

from brt_planner.errors import ErrorCode, InputError, PlanningError
from brt_planner.io.fields import Field
from brt_planner.model.arrays import Vector
from brt_planner.model.belief import Belief
from brt_planner.model.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.tree.tree import Tree
from brt_planner.world.scenario import Scenario


def flagged_plan(options: Namespace, tree: Tree) -> Plan | None:
    """The plan that the flags ask for, or None if they give no belief."""
    belief, keywords = (
        flagged_belief(options, tree.scenario),
        flagged_keywords(options, tree.scenario),
    )
    if belief is None:
        if keywords:
            raise InputError("--goal and --recover go with --mean or --position")
        return None
    return flagged_planner(options, tree).plan(belief, **keywords)


def flagged_planner(options: Namespace, tree: Tree) -> Planner:
    """A planner that is warmed up, so that no query's deadline pays for starting it."""
    names = "deadline", "procedure", "neighbours", "solver"
    planner = Planner(tree, **{name: getattr(options, name) for name in names})
    planner.warm_up()
    return planner


def flagged_keywords(options: Namespace, scenario: Scenario) -> dict[str, Any]:
    """`--goal` and `--recover`, as keywords of `Planner.plan`."""
    keywords: dict[str, Any] = {"recover": True} if options.recover else {}
    if options.goal:
        try:
            keywords["goal"] = flag_numbers("--goal", options.goal, scenario.dynamics.axes)
        except InputError as error:
            raise PlanningError(ErrorCode.INVALID_GOAL, str(error)) from None
    return keywords


def flagged_belief(options: Namespace, scenario: Scenario) -> Belief | None:
    """The belief of `--mean` or `--position`, if one is given."""
    n, axes = scenario.dynamics.state_dim, scenario.dynamics.axes
    if options.mean:
        mean = flag_numbers("--mean", options.mean, n)
    elif options.position:
        mean = np.pad(flag_numbers("--position", options.position, axes), (0, n - axes))
    elif options.covariance or options.std:
        raise InputError("--covariance and --std go with --mean or --position")
    else:
        return None
    covariance = scenario.start.covariance
    if options.std:
        covariance = np.eye(n) * flag_numbers("--std", options.std, 1, n, least=0.0) ** 2
    elif options.covariance:
        values = flag_numbers("--covariance", options.covariance, 1, n, n * n)
        covariance = values.reshape(n, n) if len(values) == n * n else np.eye(n) * values
    try:
        return Belief(mean, covariance).checked(n)
    except PlanningError as error:
        raise InputError(error.message) from None


def flag_numbers(flag: str, words: list[str], *sizes: int, least: float = -np.inf) -> Vector:
    """Numbers apart by spaces or commas, with or without brackets."""
    values = re.findall(r"[^\s,\[\]]+", " ".join(words))
    if len(values) not in sizes:
        raise InputError(
            f"{flag} has {len(values)} numbers, but needs {' or '.join(map(str, sizes))}"
        )
    return Field([values], 0, flag).numbers(len(values), least)
