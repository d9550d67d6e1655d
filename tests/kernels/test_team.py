import os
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


@pytest.mark.parametrize(("count", "pieces"), [(0, 4), (1, 4), (50, 0), (50, 4), (50, 99)])
def test_divided_work_is_done_once_and_the_caller_gets_its_cpus_back(count, pieces):
    done, before = [], os.sched_getaffinity(0)
    for size in (1, 2, 3):
        team_of(size).divide(count, pieces, lambda member, items: done.extend(items))
    assert sorted(done) == sorted(3 * list(range(count)))
    assert os.sched_getaffinity(0) == before


def test_a_member_that_is_held_up_is_relieved_from_the_end_of_its_share():
    taken, relieved = [], threading.Event()

    def work(member, items):
        if member == 1:
            assert relieved.wait(60)
        else:
            taken.extend(items)
            if 5 in items:
                relieved.set()

    team_of(2).divide(8, 4, work)
    assert taken[:7] == [0, 1, 2, 3, 7, 6, 5]
