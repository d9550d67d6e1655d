import pytest

from tests.support.slurm import private_cluster


@pytest.fixture(scope="module")
def running_cluster():
    with private_cluster() as cluster:
        yield cluster


@pytest.fixture
def cluster(running_cluster):
    yield running_cluster
    running_cluster.tidy()
