import numpy as np
import pytest
from cases import as_model, newsvendor
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.evaluation.selection import SampledSelection
from pyomo_scm.policies.decision_rule import Decision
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


def never():
    return False


def worth(order):
    return 4 * order - order**2 / 40


@pytest.fixture
def start_with():
    """Demand is uniform up to 100, so an order of 80 is best."""
    with running_job(workers=1) as job:

        def start(first, *, risky=False, material=0.0, **options):
            model = as_model(newsvendor(scm.Continuous(stats.uniform(0, 100), period=2)))
            model.chain.period[1].run["order"].setlb(1.0 * risky)
            part = Problem(compile_any(model)).whole
            selection = SampledSelection(part, job, 0)
            selection.material = material
            assert selection.enter(Order(part, first, **options), 4096, never)
            return selection, lambda *given, **more: Order(part, *given, **more)

        yield start


def test_the_better_policy_wins_and_a_clear_comparison_is_short(start_with):
    selection, order = start_with(20)
    assert not selection.enter(worse := order(5), 4096, never) and selection.name == "20"
    assert selection.enter(better := order(60), 4096, never) and selection.name == "60"
    assert worse.paths <= 64 and better.paths <= 64
    assert selection.gain == pytest.approx(worth(60) - worth(20), rel=0.2)


def test_a_close_comparison_goes_on_until_it_is_decided(start_with):
    selection, order = start_with(77)
    assert selection.enter(better := order(80), 4096, never) and better.paths >= 1024
    assert not selection.enter(order(83), 4096, never)
    assert selection.refine(0.2, never).profit == pytest.approx(160, abs=0.4) and selection.estimate.error <= 0.2


def test_a_difference_that_cannot_matter_ends_the_comparison(start_with):
    selection, order = start_with(79.99, material=10)
    assert not selection.enter(alike := order(80), 4096, never) and alike.paths <= 64


def test_a_slow_challenger_is_given_up_once_it_cannot_lead_by_much(start_with):
    selection, order = start_with(77, material=10)
    usual, slow = order(80), order(80)
    slow.name = "rolling"
    assert not selection.enter(slow, 4096, never) and slow.paths <= 256
    assert selection.enter(usual, 4096, never) and usual.paths >= 1024
    selection, order = start_with(40, material=10)
    (better := order(80)).name = "rolling"
    assert selection.enter(better, 4096, never)


def test_a_policy_that_keeps_the_rows_beats_any_that_does_not(start_with):
    selection, order = start_with(80, breaks=(50, 100))
    assert selection.enter(order(30, breaks=(90, 100)), 4096, never) and selection.enter(order(10), 4096, never)
    assert not selection.enter(order(80, breaks=(90, 100)), 4096, never)


def test_a_challenger_that_breaks_a_row_rarely_is_found_out_before_it_wins(start_with):
    selection, order = start_with(10, risky=True)
    assert not selection.enter(order(80, breaks=(50, 50.2)), 4096, never)


def test_broken_paths_are_handed_over(start_with):
    selection, _ = start_with(80, breaks=(70, 100))
    paths = selection.broken_paths(5)
    assert paths[1].shape == (5, 1) and (paths[1] > 70).all()


def test_a_challenger_cut_short_by_the_clock_does_not_win(start_with):
    selection, order = start_with(20)
    assert not selection.enter(order(80), 4096, lambda: True)


def test_a_slow_policy_may_lose_before_rare_outcomes_are_seen_but_not_win(start_with):
    selection, order = start_with(40)
    worse, better = order(5), order(45)
    worse.name = better.name = "rolling"
    assert not selection.enter(worse, 4096, never) and worse.paths <= 16
    assert selection.enter(better, 4096, never) and better.paths >= 32
