import math

import pytest
from twisted import backlogged_network, best_profit

import pyomo_scm as scm
from pyomo_scm.inventory import echelons
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any


@pytest.mark.parametrize("seed", range(18))
def test_the_echelons_add_up_to_a_bound_that_is_close_when_nothing_can_be_thrown_away(seed, monkeypatch):
    monkeypatch.setattr(echelons, "_NARROWER", 2.0)
    monkeypatch.setattr(echelons, "_GRID", 512)
    part = Problem(compile_any(backlogged_network(seed))).whole
    best, found = best_profit(part), echelons.echelon_terms(part)
    bound = part.bound + sum(best_profit(term.part()) for term in found)
    assert bound >= best - 1e-3 * (part.bound - best) - 1e-7
    if seed % 3 and seed % 2 == 0:
        assert bound - best < 0.25 * (part.bound - best)


@pytest.mark.parametrize("count", [1, 3, 5])
def test_a_lead_time_demand_on_the_grid_keeps_its_mean_and_stays_within_its_true_ends(count):
    demands = [scm.Discrete([0, 0.7, 3.1], [0.2, 0.5, 0.3], period=t + 1, name=f"d{t}") for t in range(count)]
    values, chances = echelons._centred_sum(dict.fromkeys(demands, 1.0))
    assert values @ chances == pytest.approx(0, abs=1e-12)
    assert -1.28 * count - 1e-12 <= values.min() <= values.max() <= 1.82 * count + 1e-12
    assert values**2 @ chances == pytest.approx(count * (3.128 - 1.28**2), rel=5e-3)


def test_a_serial_chain_gets_this_bound_early_though_it_has_few_states():
    chain = scm.SupplyChain(40)
    chain.add_supply("c", lag=2)
    for source, target in ("cb", "ba"):
        chain.add_transfer(source, target, lag=1)
    for item, cost in zip("cba", (2, 4, 7), strict=True):
        chain.add_storage(item, cost=cost)
        chain.add_disposal(item, capacity=0)
    wanted = scm.processes.independent(40, name="d", mean=5, deviation=1, start=5)
    chain.add_demand("a", price=0, quantity=wanted, service_time=math.inf, backorder_cost=30)
    result = scm.solve(chain, iteration_limit=25, paths=256, workers=1)
    assert result.details["bounds"][0]["name"] == "echelon decomposition"
