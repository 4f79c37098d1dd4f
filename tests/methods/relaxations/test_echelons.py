import math

import numpy as np
import pytest
from twisted import best_profit

import pyomo_scm as scm
from pyomo_scm.methods.relaxations import echelons
from pyomo_scm.methods.relaxations.summed import part_of
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any


def network(seed, periods=7):
    """A depot and two shops; some seeds have costs, prices, capacities, opening stock, a discount or free disposal."""
    rng = np.random.default_rng(seed)
    chain, rich = scm.SupplyChain(periods, discount=rng.choice([1, 0.95])), seed % 2
    chain.add_supply(
        "depot", lag=int(rng.integers(1, 3)), cost=4 * rich, capacity=rng.choice([None, 9]) if rich else None
    )
    chain.add_opening_stock("depot", 6 * rich)
    for k, place in enumerate(("depot", "north", "south")):
        chain.add_storage(place, cost=rng.uniform(0.1, 0.4) + 0.5 * bool(k))
        if seed % 3:
            chain.add_disposal(place, cost=1, capacity=rng.choice([None, 0]) if rich else 0)
        if k:
            chain.add_transfer("depot", place, lag=int(rng.integers(1, 3)), cost=rich * rng.random())
            wanted = {
                t: scm.Discrete([1, 6], period=t, name=f"{place}{t}") if (t + k) % 2 else 3
                for t in range(2, periods + 1)
            }
            chain.add_demand(
                place, price=7 * rich, quantity=wanted, service_time=math.inf, backorder_cost=rng.uniform(2, 9)
            )
    return chain


@pytest.mark.parametrize("seed", range(18))
def test_the_waves_add_up_to_a_bound_that_is_close_when_nothing_can_be_thrown_away(seed, monkeypatch):
    monkeypatch.setattr(echelons, "_NARROWER", 2.0)
    monkeypatch.setattr(echelons, "_GRID", 512)
    part = Problem(compile_any(network(seed))).whole
    best, found = best_profit(part), echelons.waves(part)
    bound = part.bound + sum(best_profit(part_of(*wave.program(part))) for wave in found)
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
