import pytest

from tests.support.slurm import private_cluster


@pytest.fixture
def cluster():
    """A new one for each test: it starts in under a second, and no fault outlives its test."""
    with private_cluster() as running:
        yield running
