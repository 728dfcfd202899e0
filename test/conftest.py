from brt_planner.threads import use_one_blas_thread

use_one_blas_thread()

import os  # noqa: E402
from importlib.util import find_spec  # noqa: E402

import pytest  # noqa: E402

from brt_planner import build_tree, load_scenario, load_tree  # noqa: E402
from support import CONFIG, FIXTURES, scenario  # noqa: E402
from support.command_line import brt  # noqa: E402, F401
from support.hall import write_hall  # noqa: E402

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


@pytest.fixture(scope="session")
def exact_room_tree():
    """The room with exact steps, from its far corner, for an estimator that errs by centimetres."""
    changes = {
        "model__discretization": "exact",
        "estimator__std": {"position": 0.03, "velocity": 0.03},
        "start__position": {"min": [8.5, 0.8], "max": [9.2, 1.5]},
    }
    return build_tree(scenario("room_v1", **changes), coverage=0.9)


@pytest.fixture(scope="session")
def hall_tree(tmp_path_factory):
    """Built from a map file."""
    return build_tree(load_scenario(write_hall(tmp_path_factory.mktemp("hall"))))


@pytest.fixture(scope="session")
def hall_path(hall_tree, tmp_path_factory):
    path = tmp_path_factory.mktemp("trees") / "hall.npz"
    hall_tree.save(path)
    return path
