import pytest

from brt_planner.ros.rig import Rig


@pytest.fixture
def rig():
    with Rig() as started:
        yield started


@pytest.fixture(scope="module")
def shared_rig():
    with Rig() as started:
        yield started
