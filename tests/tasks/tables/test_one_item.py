"""One item with a lot rule, against a textbook dynamic program."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from one_item import WAYS, OneItem
from scheduling import by_tables
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import running_job

LOTS = [{"fixed": 20, "opening": 0}, {"minimum": 9}, {"multiple": 5, "fixed": 4}]
CASES = [*itertools.product(WAYS, range(4), (False, True))]


def solved(model):
    """The least cost that the tables allow, whether that is proved, and the cost of their policy."""
    with running_job(workers=1) as job:
        ledger, offset = by_tables(model, job), compile_any(model).offset
    return -offset - ledger.bound, ledger.bound_is_exact, -offset - ledger.value


@pytest.mark.parametrize("case", range(len(CASES)), ids=lambda case: "-".join(map(str, CASES[case])))
def test_bound_and_policy_are_optimal_however_the_item_is_written(case):
    way, lead, waits = CASES[case]
    item = OneItem(lead, waits, **LOTS[case % 3], capacity=15, values=(1, 6), chances=(0.6, 0.4), periods=6)
    least, is_exact, cost = solved(item.written(way))
    assert cost == pytest.approx(item.least_cost())  # exactly, since the tree is small
    assert cost * (1 - 1e-3) <= least <= cost * (1 + 1e-9)
    assert is_exact == (waits or lead < 2)


def test_the_default_solve_takes_the_tables_and_an_idle_capacity_changes_nothing():
    item = OneItem(fixed=30, periods=10, capacity=70)
    for capacity in (70, 7000):
        result = scm.solve(replace(item, capacity=capacity).written("chain"), paths=256)
        assert (result.status, result.notes) == ("converged", ())
        assert -result.bound == pytest.approx(item.least_cost(), rel=1e-3)
        assert result.cost == pytest.approx(item.least_cost(), rel=5e-3)
        assert result.profit_error < 5e-3 * result.cost


def test_an_order_that_arrives_at_once_can_meet_a_demand_far_above_the_usual_stock():
    item = OneItem(lead=0, fixed=3, capacity=60, values=(1, 50), chances=(0.7, 0.3), periods=3, opening=0)
    least, _, cost = solved(item.written("chain"))
    assert [least, cost] == pytest.approx([item.least_cost()] * 2)


def test_a_long_lead_time_with_a_backlog_matches_the_newsvendor():
    """Packs of one unit restrict nothing, so each period's cost is that of the best level against 9 periods' demand."""
    lead, periods, chain = 9, 14, scm.SupplyChain(14)
    chain.add_lot_size(chain.add_supply("bolt", lag=lead, capacity=60), multiple=1)
    chain.add_storage("bolt", cost=1)
    chain.add_disposal("bolt", capacity=0)
    demand = {t: scm.Discrete([0, 1], period=t) for t in range(1, periods + 1)}
    chain.add_demand("bolt", price=0, quantity=demand, service_time=math.inf, backorder_cost=4)
    wanted = np.arange(lead + 1)
    costs = [stats.binom(lead, 0.5).pmf(wanted) @ np.maximum(level - wanted, 4 * (wanted - level)) for level in wanted]
    least, is_exact, _ = solved(chain)
    assert is_exact and least == pytest.approx(4 * 0.5 * sum(range(lead + 1)) + (periods - lead) * min(costs))


def test_a_continuous_demand_gives_a_sampled_bound_near_the_closed_form():
    """Nothing keeps, so each period orders the newsvendor's quantity."""
    chain, law = scm.SupplyChain(4), stats.norm(100, 20)
    chain.add_lot_size(chain.add_supply("loaf", lag=1, cost=1, capacity=400), fixed_cost=50)
    chain.add_storage("loaf", cost=5)
    chain.add_demand("loaf", price=4, quantity={t: scm.Continuous(law, period=t) for t in (2, 3, 4)})
    best = 3 * (3 * 100 - 4 * 20 * stats.norm.pdf(stats.norm.ppf(0.75)) - 50)
    least, is_exact, _ = solved(chain)
    assert not is_exact and best <= -least <= 1.003 * best


def test_two_grids_of_the_same_spacing_do_not_vouch_for_each_other():
    """The first two are both too coarse. The least cost is from `perishable` in benchmarks/dynamic_programs.py."""
    chain, chances = scm.SupplyChain(31, discount=0.99), np.diff([0, *stats.gamma(4).cdf(np.arange(100) + 0.5), 1])
    chain.add_lot_size(chain.add_supply("item", lag=2, cost=3, capacity=10), multiple=1)
    chain.add_storage("item", cost=1, shelf_life=2, waste_cost=7)
    chain.add_disposal("item", capacity=0)
    demand = {t: scm.Discrete(np.arange(101), chances, period=t, name=f"d[{t}]") for t in range(2, 32)}
    chain.add_demand("item", price=0, quantity=demand, goodwill=5)
    assert scm.solve(chain, paths=256).bound == pytest.approx(-395.872, rel=1e-3)
