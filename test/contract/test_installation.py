"""The package as users install it. The slow cases run only under scripts/test-installs."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tarfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from support import FIXTURES, ROOT

slow = pytest.mark.skipif(
    not os.environ.get("BRT_INSTALL_TESTS"), reason="scripts/test-installs runs these"
)
WITHOUT_ROS = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("PYTHONPATH", "AMENT", "COLCON", "CMAKE", "LD_", "ROS"))
}


def run(*command, cwd, env=WITHOUT_ROS):
    result = subprocess.run(
        list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


def test_ros_is_there_wherever_it_can_be_installed():
    if not find_spec("rclpy"):
        has_wheels = (sys.platform, platform.machine()) == (
            "linux",
            "x86_64",
        ) and sys.version_info < (3, 14)
        assert not has_wheels or os.environ.get("BRT_ROS") in ("humble", "none"), "use scripts/test"
        pytest.skip("no ROS here, so test/ros was left out")
    assert find_spec("brt_planner.srv"), "the package is not built; use scripts/test"


def test_the_demo_works_through_the_library_where_there_is_no_ros(tmp_path):
    program = "import sys; sys.modules['rclpy'] = None\n"
    program += "from brt_planner.demo import main; sys.exit(main())"
    arguments = FIXTURES / "room_v1.yaml", "--output", tmp_path, "--animate"
    assert "no ROS here" in run(sys.executable, "-c", program, *arguments, cwd=ROOT, env=os.environ)
    assert {path.name for path in tmp_path.iterdir()} == {"room_v1.npz", "flight.png", "flight.gif"}


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A clone of the last commit, and the wheel and the unpacked sdist built from it."""
    folder = tmp_path_factory.mktemp("sources")
    run("git", "clone", ROOT, folder / "clone", cwd=folder)
    run("git", "clone", ROOT, folder / "packed", cwd=folder)
    run(sys.executable, "-m", "build", "--outdir", folder, folder / "packed", cwd=folder)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(
            folder / "unpacked", **({"filter": "data"} if hasattr(tarfile, "data_filter") else {})
        )
    return {
        "wheel": next(folder.glob("*.whl")),
        "git": f"git+file://{folder / 'clone'}",
        "clone": folder / "clone",
        "sdist": next((folder / "unpacked").iterdir()),
    }


@slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_gives_a_working_command_without_ros(sources, source, tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run(tmp_path / "env/bin/pip", "install", sources[source], cwd=tmp_path)
    brt = tmp_path / "env/bin/brt"
    run(brt, "example", "starter", cwd=tmp_path)
    run(brt, "build", "starter.yaml", "-o", "t.npz", cwd=tmp_path)
    assert json.loads(run(brt, "plan", "t.npz", "--position", 8, 1, 1.5, cwd=tmp_path))["success"]


@slow
@pytest.mark.parametrize("flags", ["", "--symlink-install"])
@pytest.mark.parametrize("source", ["clone", "sdist"])
def test_colcon_builds_and_tests_it_in_a_workspace(sources, source, flags, tmp_path):
    """`colcon test` starts the installed node, and asks it for plans."""
    shutil.copytree(sources[source], tmp_path / "src/brt_planner")
    ours = str(Path(os.environ["VIRTUAL_ENV"]).parent / "install")
    underlay = {
        name: ":".join(part for part in value.split(":") if not part.startswith(ours))
        for name, value in os.environ.items()
    }
    script = (
        f"set -e; colcon build {flags}; colcon test --return-code-on-test-failure;"
        "colcon test-result; source install/setup.bash; brt example;"
        "python -c 'from brt_planner import Planner, srv; print(srv)'"
    )
    output = run("bash", "-c", script, cwd=tmp_path, env=underlay)
    assert ("0 errors, 0 failures" in output, "warehouse" in output, str(tmp_path) in output) == (
        True,
    ) * 3
