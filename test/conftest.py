from brt_planner.threads import use_one_blas_thread

use_one_blas_thread()

import os  # noqa: E402
from importlib.util import find_spec  # noqa: E402

import pytest  # noqa: E402
from support import CONFIG, FIXTURES  # noqa: E402

from brt_planner import build_tree, load_scenario, load_tree  # noqa: E402

os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"

# test_installation.py says whether it is acceptable that ROS is missing.
collect_ignore = [] if find_spec("rclpy") else ["ros"]


@pytest.fixture(scope="session")
def planar_tree():
    return build_tree(load_scenario(CONFIG / "planar_benchmark.yaml"))


@pytest.fixture(scope="session")
def warehouse_tree():
    return build_tree(load_scenario(CONFIG / "warehouse.yaml"))


@pytest.fixture(scope="session")
def warehouse_path(warehouse_tree, tmp_path_factory):
    path = tmp_path_factory.mktemp("trees") / "warehouse.npz"
    warehouse_tree.save(path)
    return path


@pytest.fixture(scope="session")
def room_path():
    """A planar double integrator behind a thin wall."""
    return FIXTURES / "room_v1.npz"


@pytest.fixture(scope="session")
def room_tree(room_path):
    return load_tree(room_path)
