"""Paths as users write them, and writes that never leave half a file."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias
from urllib.parse import unquote

from brt_planner.errors import InputError

PathLike: TypeAlias = "str | os.PathLike[str]"

_PACKAGE = Path(__file__).resolve().parents[1]


def resolve_path(path: PathLike) -> Path:
    """Expands `~`, `file://` and `package://NAME/...`, the last without importing ROS."""
    text = os.fspath(path)
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not a path")
    if text.startswith("file://"):
        return Path(unquote(text.removeprefix("file://")))
    if not text.startswith("package://"):
        return Path(os.path.expanduser(text))
    package, _, rest = text.removeprefix("package://").partition("/")
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if Path(prefix, "share/ament_index/resource_index/packages", package).is_file():
            return Path(prefix, "share", package, rest)
    if package == "brt_planner":
        return own_share() / rest
    raise InputError(f"{text}: no package {package!r} is installed; source its workspace first")


def own_share() -> Path:
    """The folder that holds `config/`: in a wheel, in a checkout, or in a colcon install."""
    shares = [parent / "share" / "brt_planner" for parent in _PACKAGE.parents]
    for folder in (_PACKAGE, _PACKAGE.parent, *shares):
        if (folder / "config" / "warehouse.yaml").is_file():
            return folder
    raise InputError("this installation of brt_planner lacks its config folder")


def reason(error: OSError) -> str:
    """What went wrong, without the number and the path that `str(error)` adds."""
    return (error.strerror or str(error)).lower()


def check_writable(path: PathLike) -> Path:
    """The resolved path, or `InputError` now rather than after long work."""
    target = resolve_path(path)
    if os.path.isdir(target):
        raise InputError(f"{target} is a folder; name a file")
    if not os.path.isdir(target.parent):
        raise InputError(f"{target}: the folder {target.parent} does not exist")
    if not os.access(target if _is_special(target) else target.parent, os.W_OK):
        raise InputError(f"{target}: permission denied")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose bytes take the place of `path` only once all of them are on disk."""
    named = check_writable(path)
    target = Path(os.path.realpath(named))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        if _is_special(named):
            with open(named, "wb") as stream:
                yield stream
            return
        try:
            with open(draft, "xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode & 0o777)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{named}: cannot be written ({reason(error)}); any earlier file is unchanged"
        ) from None


def _is_special(path: Path) -> bool:
    """A device or a pipe, such as /dev/stdout, which renaming would destroy."""
    return os.path.exists(path) and not os.path.isfile(path)
