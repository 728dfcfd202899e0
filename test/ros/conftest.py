import pytest

from support.rig import ProbingRig


@pytest.fixture(scope="session")
def exact_room_path(exact_room_tree, tmp_path_factory):
    exact_room_tree.save(file := tmp_path_factory.mktemp("trees") / "room.npz")
    return file


@pytest.fixture
def rig():
    with ProbingRig() as started:
        yield started


@pytest.fixture(scope="module")
def shared_rig():
    with ProbingRig() as started:
        yield started


@pytest.fixture
def lockstep_rig():
    with ProbingRig(lockstep=True) as started:
        yield started


@pytest.fixture(scope="module")
def shared_lockstep_rig():
    with ProbingRig(lockstep=True) as started:
        yield started
