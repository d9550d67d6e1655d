import pytest

from tests.support.slurm_answers import answer


@pytest.fixture(autouse=True)
def away_from_any_cluster(tmp_path, monkeypatch):
    answer(tmp_path, monkeypatch)
