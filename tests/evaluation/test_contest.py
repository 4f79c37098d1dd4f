import numpy as np
import pytest
from cases import as_model, newsvendor
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.evaluation.contest import Contest
from pyomo_scm.policies.controller import Decision
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import running_job


class Order:
    """Orders a fixed quantity and sells what it can. It is said to break a row when demand is in the span `breaks`."""

    def __init__(self, part, quantity, breaks=(0, 0)):
        self.name, self._quantity, self._breaks, self.paths = f"{quantity}", quantity / part.lift.max(), breaks, 0

    def decide(self, situation):
        if situation.period == 0:
            return Decision(np.full_like(situation.nodes.upper, self._quantity))
        self.paths += len(situation.nodes)
        broken = np.searchsorted(self._breaks, situation.seen[1][:, 0]) == 1
        return Decision(np.minimum(situation.nodes.upper, self._quantity), broken)


def worth(order):
    return 4 * order - order**2 / 40


@pytest.fixture
def race():
    """Demand is uniform up to 100, so an order of 80 is best."""
    with running_job(workers=1) as job:

        def start(first, *, risky=False, material=0.0, stop=lambda: False, **options):
            model = as_model(newsvendor(scm.Continuous(stats.uniform(0, 100), period=2)))
            model.chain.period[1].run["order"].setlb(1.0 * risky)
            part = Problem(compile_any(model)).whole
            contest = Contest(part, job, 0, 4096, stop)
            contest.material = material
            assert contest.enter(Order(part, first, **options), 4096)
            return contest, lambda *given, **more: Order(part, *given, **more)

        yield start


def test_the_better_policy_wins_and_a_clear_race_is_short(race):
    contest, order = race(20)
    assert not contest.enter(worse := order(5), 4096) and contest.name == "20"
    assert contest.enter(better := order(60), 4096) and contest.name == "60"
    assert worse.paths <= 64 and better.paths <= 64
    assert contest.level == contest.gain == pytest.approx(worth(60) - worth(20), rel=0.2)


def test_a_close_race_goes_on_until_it_is_decided(race):
    contest, order = race(77)
    assert contest.enter(better := order(80), 4096) and better.paths >= 1024
    assert not contest.enter(order(83), 4096)
    assert contest.refine(0.2).profit == pytest.approx(160, abs=0.4) and contest.estimate.error <= 0.2


@pytest.mark.parametrize("wins_ties", [True, False])
def test_a_difference_that_cannot_matter_ends_the_race(race, wins_ties):
    contest, order = race(79.99, material=10)
    assert contest.enter(alike := order(80), 4096, wins_ties) == wins_ties and alike.paths <= 64


def test_a_policy_that_keeps_the_rows_beats_any_that_does_not(race):
    contest, order = race(80, breaks=(50, 100))
    assert contest.enter(order(30, breaks=(90, 100)), 4096) and contest.enter(order(10), 4096)
    assert not contest.enter(order(80, breaks=(90, 100)), 4096)


def test_a_challenger_that_breaks_a_row_rarely_is_found_out_before_it_wins(race):
    contest, order = race(10, risky=True)
    assert not contest.enter(order(80, breaks=(50, 50.2)), 4096)


def test_broken_paths_are_handed_over_once(race):
    contest, _ = race(80, breaks=(70, 100))
    paths = contest.new_broken_paths(5)
    assert paths[1].shape == (5, 1) and (paths[1] > 70).all() and contest.new_broken_paths(5) is None


def test_a_challenger_cut_short_by_the_clock_does_not_win(race):
    contest, order = race(20, stop=lambda: True)
    assert not contest.enter(order(80), 4096)
