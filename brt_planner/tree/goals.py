"""Several trees, one per goal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

from brt_planner.errors import ErrorCode, PlanningError, TreeFileError
from brt_planner.io.paths import PathLike, resolve_path
from brt_planner.tree.tree import Tree, load_tree

Value = TypeVar("Value")


def load_goals(path: PathLike) -> dict[str, Tree]:
    """A tree file, or every .npz file of a folder, by the name of its scenario."""
    place = resolve_path(path)
    files = [place]
    if place.is_dir():
        visible = (file for file in place.iterdir() if not file.name.startswith("."))
        files = sorted(file for file in visible if file.suffix.lower() == ".npz")
    if not files:
        raise TreeFileError(f"{place}: the folder holds no .npz file")
    trees, sources = dict[str, Tree](), dict[str, PathLike]()
    for file in files:
        tree = load_tree(file)
        if (name := tree.scenario.name) in trees:
            raise TreeFileError(
                f"{sources[name]} and {file} both have the goal {name!r}; "
                "give each scenario its own name"
            )
        trees[name], sources[name] = tree, file
    return trees


def pick_goal(goals: Mapping[str, Value], name: str) -> Value:
    """The named entry; an empty name means the only one."""
    if name in goals:
        return goals[name]
    if not name and len(goals) == 1:
        return next(iter(goals.values()))
    asked = f"there is no goal {name[:100]!r}" if name else "a goal must be named"
    raise PlanningError(ErrorCode.UNKNOWN_GOAL, f"{asked}; choose from {', '.join(goals)}")
