import numpy as np
import pytest
from cases import optimum

import pyomo_scm as scm
from pyomo_scm.evaluation.evaluate import walk_tree
from pyomo_scm.inventory import ascent
from pyomo_scm.policies.decision_rule import Subpolicy
from pyomo_scm.policies.safety_stock.network import find_network
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.program.tree import full_tree
from pyomo_scm.running.team import Team


def test_the_first_round_learns_to_buy_many_periods_ahead_at_a_low_price():
    chain, moves = scm.SupplyChain(8), [[0.3, 0.7], [0.2, 0.8]]
    prices = scm.processes.markov(8, name="price", values=[3, 5], transition=moves, first=5)
    chain.add_supply("part", cost=list(prices), lag=1)
    chain.add_storage("part", cost=0.05)
    chain.add_demand("part", price=8, quantity=dict.fromkeys(range(2, 9), 10))
    part = Problem(compile_any(chain)).whole
    first = ascent.untrained(part, find_network(part))
    trained = ascent.learn(first, Team(1, mpi=False), np.random.default_rng, ascent.Round(200))
    before, after = (walk_tree(Subpolicy(part, each), full_tree(part.stages)).profit for each in (first, trained))
    assert after - before >= 0.995 * (optimum(chain) - before)


def test_scarce_opening_stock_is_not_taken_for_the_orders_that_wait():
    chain = scm.SupplyChain(4)
    chain.add_supply("good", cost=1, lag=1)
    chain.add_storage("good", cost=0.1)
    chain.add_opening_stock("good", 2)
    demand = {t: scm.Discrete([8, 12], period=t) for t in range(1, 5)}
    chain.add_demand("good", price=5, quantity=demand, service_time=1, backorder_cost=0.5)
    part = Problem(compile_any(chain)).whole
    sales, books = find_network(part).orders.nonzero()
    assert 0 in part.flat.column_period[sales]
    assert "good" not in {part.flat.row_names[i] for i in books}


@pytest.mark.parametrize("costs", [{"bolt": 1, "motor": 30}, {"motor": 30, "bolt": 1}])
def test_scarce_space_goes_to_the_item_that_is_worth_most_for_it(costs):
    chain = scm.SupplyChain(4)
    chain.add_resource("room", capacity=10)
    for item, cost in costs.items():
        chain.add_supply(item, cost=cost, lag=1)
        chain.add_storage(item, cost=0.01, space={"room": 1})
        demand = {t: scm.Discrete([0, 20], period=t, name=f"{item}{t}") for t in range(2, 5)}
        chain.add_demand(item, price=4 * cost, quantity=demand)
        chain.add_opening_stock(item, 8)
    run = scm.solve(chain, method="mrp").policy.start()
    decided = run.step({})
    assert (decided["store_motor"], decided["store_bolt"]) == pytest.approx((8, 2))
