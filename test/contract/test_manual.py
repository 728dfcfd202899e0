"""Every link, anchor and path that the manual or the code gives a reader leads somewhere."""

import re
from collections import Counter
from urllib.parse import unquote

import pytest

from support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
CODE = ("benchmarks", "brt_planner", "config", "launch", "scripts", "msg", "srv", "action")
BASES = ROOT, ROOT / "brt_planner"
"""A module may be named from the package's folder."""
FENCED = re.compile(r"^ *```.*?^ *```", re.DOTALL | re.MULTILINE)
PATH = re.compile(r"(?<![\w/.~$-])(?:package://brt_planner/|src/brt_planner/)?([\w.-]+/[\w./*-]*)")
SOURCE_ENDINGS = (".py", ".md", ".msg", ".srv", ".action")


def anchors(text):
    """As GitHub makes them from the headings."""
    found, seen = set(), Counter()
    for heading in re.findall(r"^#+ +(.*)", FENCED.sub("", text), re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading).strip().lower()
        slug = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
        seen[slug] += 1
    return found


def leads_somewhere(page, target):
    name, _, anchor = unquote(target).partition("#")
    file = page.parent / name if name else page
    return file.exists() and (not anchor or anchor in anchors(file.read_text("utf-8")))


def dead_links(page):
    prose = re.sub(r"`[^`]*`", "", FENCED.sub("", page.read_text("utf-8")))
    targets = re.findall(r"\]\(([^)\s]+)[^)]*\)", prose)
    return [t for t in targets if not re.match(r"\w+:", t) and not leads_somewhere(page, t)]


def is_ours(path):
    """Topics and users' own files have slashes too."""
    top = path.partition("/")[0]
    if top == "brt_planner" and "." not in path and path.count("/") == 1 and path[-1] != "/":
        return False  # The planner node has the package's name.
    if top in (*CODE, "docs", "test", "requirements", ".ci"):
        return True
    return (BASES[1] / top).is_dir() and path.endswith(("/", *SOURCE_ENDINGS))


def exists(path):
    # An interface is named without its ending, and ROS puts its package's name first.
    patterns = path, f"{path}.*", f"{path.removeprefix('brt_planner/')}.*"
    return any(any(base.glob(pattern)) for base in BASES for pattern in patterns)


def dead_paths(text):
    """Of paths in code spans and blocks, and of modules that are run."""
    code = " ".join(FENCED.findall(text) + re.findall(r"`[^`]*`", FENCED.sub("", text)))
    modules = re.findall(r"-m ((?:benchmarks|brt_planner)\.[a-z_.]+)", code)
    paths = PATH.findall(code) + [f"{module.replace('.', '/')}.py" for module in modules]
    return [path for path in paths if is_ours(path) and not exists(path.rstrip("./"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_links_anchors_and_paths_exist(page):
    assert dead_links(page) + dead_paths(page.read_text("utf-8")) == []


def test_the_pages_that_code_and_messages_name_exist():
    files = [file for folder in CODE for file in (ROOT / folder).rglob("*") if file.is_file()]
    named = {
        (str(file.relative_to(ROOT)), target)
        for file in files
        if file.suffix not in (".pyc", ".png", ".so")
        for target in re.findall(r"docs/[\w/-]+\.md(?:#[\w-]+)?", file.read_text("utf-8", "ignore"))
    }
    assert named
    assert [
        pair for pair in sorted(named) if not leads_somewhere(ROOT / "README.md", pair[1])
    ] == []


def test_every_page_and_picture_is_linked_to():
    linked = {
        (page.parent / target).resolve()
        for page in PAGES
        for target in re.findall(r"\]\(([^)#\s]+)", page.read_text("utf-8"))
    }
    files = [file for file in ROOT.glob("docs/**/*") if file.is_file()]
    assert [str(file.relative_to(ROOT)) for file in files if file not in linked] == []


def test_dead_ones_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# `brt init`, twice\n[a](#brt-init-twice) [b](#gone) [c](gone.md) [d](https://ros.org)\n"
        "`tree/gone.py` `tree/tree.py` `brt_tracker/input`\n"
        "```sh\n# gone\nscripts/gone python -m benchmarks.gone\n```\n"
    )
    assert dead_links(page) == ["#gone", "gone.md"]
    assert dead_paths(page.read_text()) == ["scripts/gone", "tree/gone.py", "benchmarks/gone.py"]
