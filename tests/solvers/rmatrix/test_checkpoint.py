import os

import pytest

from solvers.common.errors import InputError
from solvers.rmatrix import checkpoint
from tests.solvers.rmatrix.cases import EVERYTHING, HYDROGEN, assert_close, finish, numbers, simulate


@pytest.fixture
def saved(tmp_path):
    with simulate(HYDROGEN) as simulation:
        simulation.step()
        checkpoint.save(simulation, tmp_path / "run:1")
    return tmp_path / "run:1"


def test_a_restart_finishes_as_the_uninterrupted_run_does(tmp_path):
    with simulate(EVERYTHING) as simulation:
        for _ in range(simulation.model.steps - 5):
            simulation.step()
        checkpoint.save(simulation, tmp_path / "saved")
        expected = finish(simulation)
    with simulate(EVERYTHING) as simulation:
        checkpoint.restore(simulation, tmp_path / "saved")
        assert_close(numbers(finish(simulation)), numbers(expected), 1e-12)
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "is not a checkpoint"),
        (lambda data: b"charge: 1\n", "is not a checkpoint"),
        (lambda data: data[256:], "is not a checkpoint"),
        (lambda data: data[:-8], "is cut short or damaged"),
        (lambda data: data[:256].ljust(len(data), b"\0"), "is cut short or damaged"),
        (lambda data: data[:-8] + b"\xff" * 8, "is cut short or damaged"),
    ],
    ids=["empty", "a case", "no header", "cut short", "zeroed", "not a number"],
)
def test_a_damaged_checkpoint_is_refused(saved, damage, message):
    saved.write_bytes(damage(saved.read_bytes()))
    with simulate(HYDROGEN) as simulation, pytest.raises(InputError, match=f"run:1: {message}"):
        checkpoint.restore(simulation, saved)


def test_the_checkpoint_of_another_case_is_refused(saved):
    with simulate(HYDROGEN | {"phase": 0.1}) as simulation, pytest.raises(InputError, match="different case"):
        checkpoint.restore(simulation, saved)


def test_a_missing_checkpoint_is_refused(tmp_path):
    with simulate(HYDROGEN) as simulation, pytest.raises(InputError, match="absent: No such file"):
        checkpoint.restore(simulation, tmp_path / "absent")


def test_a_failed_save_leaves_the_previous_checkpoint(saved):
    before = saved.read_bytes()
    saved.with_name("run:1.partial").mkdir()
    with simulate(HYDROGEN) as simulation, pytest.raises(InputError, match="check the path and the disk"):
        checkpoint.save(simulation, saved)
    assert saved.read_bytes() == before


def test_saving_through_a_link_keeps_the_link(saved):
    link = saved.with_name("link")
    link.symlink_to(saved)
    with simulate(HYDROGEN) as simulation:
        checkpoint.save(simulation, link)
        checkpoint.restore(simulation, saved)
        assert link.is_symlink() and simulation.steps_done == 0


def test_a_path_that_saving_would_destroy_or_cannot_replace_is_refused_beforehand(saved):
    os.mkfifo(pipe := saved.with_name("pipe"))
    with pytest.raises(InputError, match="pipe: is not an ordinary file"):
        checkpoint.require_savable(pipe)
    with pytest.raises(InputError, match="inside: Not a directory"):
        checkpoint.require_savable(saved / "inside")
    checkpoint.require_savable(saved)
    assert set(saved.parent.iterdir()) == {saved, pipe}
