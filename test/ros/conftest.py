import pytest

from support.rig import ProbingRig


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
