import threading

import pytest

from kernels.team import team_of


def test_each_member_is_always_the_same_thread():
    team, seen = team_of(3), set()
    for _ in range(20):
        team.run(lambda member: seen.add((member, threading.get_ident())))
    assert len(seen) == len({thread for _, thread in seen}) == 3


@pytest.mark.parametrize("count", [0, 2, 10])
def test_the_shares_cover_the_work_once(count):
    assert [n for member in range(3) for n in team_of(3).share(count, member)] == list(range(count))


@pytest.mark.parametrize("failing", [0, 2])
def test_an_error_reaches_the_caller_and_the_team_goes_on(failing):
    team, done = team_of(3), []
    with pytest.raises(ZeroDivisionError):
        team.run(lambda member: 1 / (member - failing))
    team.run(done.append)
    assert sorted(done) == [0, 1, 2]
