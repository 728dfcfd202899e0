"""A scenario's text with some values changed, and its comments and layout kept."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from brt_planner.errors import InputError
from brt_planner.io.document import parse_document, plain_copy
from brt_planner.io.paths import resolve_path

Changes = Mapping[tuple[str, ...], tuple[str, Any]]
"""For the path of a key, the key and the value that take its place. A missing one is added."""


def edited(text: str, changes: Changes, comment: str) -> tuple[str, bool]:
    """The new text, with the comment after its opening ones, and whether the old layout was kept.

    It is not where the old values are shared with others, through anchors or merges.
    """
    wanted = plain_copy(parse_document(text))
    for path, (key, value) in changes.items():
        owner = wanted
        for name in path[:-1]:
            owner = owner[_spelling(owner, name)]
        owner.pop(_spelling(owner, path[-1]), None)
        owner[key] = value
    with suppress(json.JSONDecodeError):
        json.loads(text)
        return json.dumps(wanted, indent=2) + "\n", True
    whole = yaml.safe_dump(
        _with_numbers(wanted), sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    with suppress(yaml.YAMLError, InputError, StopIteration):
        for path, (key, value) in changes.items():
            text = _spliced(text, path, key, value)
        if parse_document(text) == parse_document(whole):
            return _commented(text, comment), True
    return _commented(whole, comment), False


def moved_map(text: str, source: Path, target: Path) -> Changes:
    """What keeps a relative `map.file` valid when the scenario is written to `target`."""
    document = parse_document(text)
    if (block := document.get(_spelling(document, "map"))) is None:
        return {}
    name, old, new = str(block[_spelling(block, "file")]).strip(), source.parent, target.parent
    if name.startswith("package://") or resolve_path(name).is_absolute() or old.samefile(new):
        return {}
    file = old / resolve_path(name)
    return {
        ("map", "file"): ("file", os.path.relpath(file.parent.resolve() / file.name, new.resolve()))
    }


def _commented(text: str, comment: str) -> str:
    """An earlier comment that begins alike, up to its colon, is out of date."""
    earlier = f"# {comment.partition(':')[0]}:"
    lines = [line for line in text.split("\n") if not line.startswith(earlier)]
    lines.insert(next(i for i, line in enumerate(lines) if line[:1] != "#"), f"# {comment}")
    return "\n".join(lines)


def _spelling(mapping: Mapping[str, Any], name: str) -> str:
    return next((key for key in mapping if _is(key, name)), name)


def _is(key: Any, name: str) -> bool:
    """As the reader matches keys."""
    return str(key).strip().lower().replace("-", "_").replace(" ", "_") == name.lower()


def _flow(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**9)[1:-2]


def _spliced(text: str, path: tuple[str, ...], new_key: str, value: Any) -> str:
    def find(node: Any, name: str) -> Any:
        return next(pair for pair in node.value if _is(pair[0].value, name))

    owner: Any = yaml.compose(text, yaml.SafeLoader)
    for name in path[:-1]:
        owner = find(owner, name)[1]
    entry = f"{new_key}: {_flow(value)}"
    if value and isinstance(value, list) and isinstance(value[0], dict) and not owner.flow_style:
        indent = " " * owner.value[0][0].start_mark.column
        entry = f"{new_key}:" + "".join(f"\n{indent}  - {_flow(item)}" for item in value)
    try:
        key, last = find(owner, path[-1])
    except StopIteration:
        first = owner.value[0][0].start_mark
        if len(path) == 1 and not owner.flow_style and not first.column:
            return f"{text.rstrip()}\n{entry}\n"
        between = ", " if owner.flow_style else "\n" + " " * first.column
        return text[: first.index] + entry + between + text[first.index :]
    # A block's own end lies beyond the comments that follow it.
    while isinstance(last, yaml.CollectionNode) and not last.flow_style:
        last = last.value[-1][1] if isinstance(last, yaml.MappingNode) else last.value[-1]
    return text[: key.start_mark.index] + entry + text[last.end_mark.index :]


def _with_numbers(value: Any) -> Any:
    """The reader leaves scalars as text, which would be written in quotes."""
    if isinstance(value, dict):
        return {key: _with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_numbers(item) for item in value]
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            if str(kind(value)) == value:
                return kind(value)
    return value
