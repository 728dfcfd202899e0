"""`brt example`."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from pathlib import Path

from brt_planner.errors import InputError
from brt_planner.io.paths import check_writable, own_share, reason, replacing, resolve_path


def example(options: Namespace) -> int:
    """Copies a shipped scenario and any map of it, but never over an existing file."""
    config = own_share() / "config"
    sources = {path.stem: path for path in sorted(config.glob("*.yaml"))}
    if options.name is None:
        for name, path in sources.items():
            print(f"{name:24}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
        return 0
    sources["schema"] = config / "scenario.schema.json"
    sources["inspection"] = config / "missions/inspection.yaml"
    source = sources.get(options.name.lower().removesuffix(".yaml"))
    if source is None:
        raise InputError(f"no example is called {options.name!r}; choose from {', '.join(sources)}")
    maps = sorted((config / "maps").glob(f"{source.stem}.*"))
    target = None if options.output == "-" else new_file(options.output or source.name)
    if target is None or target.exists():
        # Standard output, a pipe or a device has no folder to put the map in.
        text = source.read_text("utf-8")
        if maps:
            text = text.replace("file: maps/", "file: package://brt_planner/config/maps/")
        if target is None:
            print(text, end="")
        else:
            write(target, text.encode())
        return 0
    _copy_maps(maps, target.parent / "maps")
    write(target, source.read_bytes())
    return 0


def new_file(name: str) -> Path:
    """A path that can be written with nothing lost."""
    target = resolve_path(name)
    if os.path.isfile(target):
        raise InputError(f"{target} exists; remove it, or choose another name with -o")
    return check_writable(target)


def write(target: Path, data: bytes) -> None:
    """Writes a whole file, and says so."""
    with replacing(target) as stream:
        stream.write(data)
    print(f"wrote {target}", file=sys.stderr)


def _copy_maps(sources: list[Path], folder: Path) -> None:
    """An earlier copy may stay, as long as it has not been edited."""
    missing = [source for source in sources if not (folder / source.name).exists()]
    try:
        for source in sources:
            copy = folder / source.name
            if source not in missing and copy.read_bytes() != source.read_bytes():
                raise InputError(f"{copy} exists; remove it, or choose another folder with -o")
        if missing:
            folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: {reason(error)}") from None
    for source in missing:
        write(folder / source.name, source.read_bytes())
