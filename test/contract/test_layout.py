"""Imports run one way, down the list of layers, and a name means one thing."""

import ast
import re
from collections import Counter

from support import ROOT

PACKAGE = ROOT / "brt_planner"
LAYERS = [
    {"demo", "__main__", "__init__"},
    {"cli"},
    {"ros"},
    {"report"},
    {"plots", "paper"},
    {"sim", "identification"},
    {"mission"},
    {"control"},
    {"autopilot", "estimation"},
    {"growth"},
    {"planning"},
    {"tree"},
    {"steering", "search", "mapping", "team", "io"},
    {"certificate"},
    {"world"},
    {"model"},
    {"errors", "threads"},
]
LEVEL = {name: i for i, names in enumerate(LAYERS) for name in names}


def imports(file):
    """Every module that a file names in an import statement or gives to `import_module`."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
    yield from re.findall(r'import_module\("([\w.]+)"', file.read_text())


def modules():
    for file in PACKAGE.rglob("*.py"):
        if file == PACKAGE / "world/sensed.py":
            continue  # Only a released address.
        yield file, file.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_imports_run_one_way():
    for file, own in modules():
        for name in imports(file):
            top, layer = [*name.split("."), ""][:2]
            if top == "brt_planner" and layer in LEVEL:
                assert LEVEL[layer] >= LEVEL[own], (file, name)


def test_only_the_nodes_import_ros_and_the_certificate_imports_no_solver():
    for file, own in modules():
        for name in imports(file):
            assert own == "ros" or not re.match(r"rclpy|tf2|\w+_(msgs|srvs)", name), (file, name)
            solver = re.match(r"cvxpy|clarabel|scs|daqp|scipy\.optimize", name)
            assert own not in ("certificate", "world", "model") or not solver, (file, name)


def test_no_two_classes_share_a_name():
    sources = "".join(file.read_text() for file, _ in modules())
    names = Counter(re.findall(r"^class ([A-Z]\w*)", sources, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
