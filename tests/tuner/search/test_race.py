from tests.benchmarks.search_play import Formula
from tuner.analysis.history import History
from tuner.search.race import Race
from tuner.space.config import key_of
from tuner.store.records import Run, Settings


def reruns(times, order=()):
    """Each x has its times in the order that its runs would give them."""
    history, left = History(Settings(name="test", knobs=["x"])), {x: iter(each) for x, each in times.items()}

    def run(x, phase):
        number = len(history.runs) + 1
        history.add(Run(run=number, phase=phase, config={"x": x}, status="ok", seconds=next(left[x])))

    for x in times:
        run(x, "search")
    while config := Race(history, 3, [key_of({"x": x}) for x in order]).next_rerun((), is_thrifty=True):
        run(config["x"], "confirm")
    return [each.config["x"] for each in history.runs[len(times) :]]


CLOSE = {0: (10, 10.5, 9.6, 10.1), 1: (10.3, 10.9, 10, 10.4)}


def test_a_rival_is_raced_in_full_unless_the_model_too_puts_it_behind():
    assert [reruns(CLOSE, order).count(1) for order in ((), (1, 0), (0, 1))] == [3, 3, 1]


def test_with_a_model_only_its_best_rival_is_raced():
    assert set(reruns(CLOSE | {2: (10.2, 10.2)}, (0, 1, 2))) == {0, 1}


def test_on_a_noisy_machine_one_that_just_missed_the_race_gets_a_second_run_after_it():
    made = reruns(CLOSE | {2: (10.4, 10.1, 10.9, 10.5), 3: (10.8, 11), 4: (14,)})
    assert (sorted(made[:9]), made[9:]) == ([0, 0, 0, 1, 1, 1, 2, 2, 2], [3])


def test_a_budget_of_one_run_is_named_in_the_singular():
    search = Formula({"x": range(3)}, lambda config: 1.0).play(budget={"runs": 1})
    assert search.reason == "the budget of 1 run is spent"
