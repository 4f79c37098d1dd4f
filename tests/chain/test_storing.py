import itertools

import numpy as np
import pytest

import pyomo_scm as scm
from pyomo_scm.chain.reading import own_items
from tests.agreement import assert_optimum, plan


def test_items_share_a_warehouse():
    chain = scm.SupplyChain(2)
    chain.add_resource("warehouse", capacity=10, cost=0.5)
    for item, room, price in [("sofa", 4, 13), ("lamp", 1, 5)]:
        chain.add_supply(item, cost=1, capacity={1: 100})
        chain.add_storage(item, space={"warehouse": room})
        chain.add_demand(item, price=price, quantity={2: 6})
    # A unit of room earns 4 with lamps and 3 with sofas: 6 lamps and 1 sofa, less 10 * 0.5.
    runs = plan(assert_optimum(chain, 24 + 12 - 5).policy)
    assert (runs["store_lamp"][0], runs["store_sofa"][0]) == (6, 1)


def test_pipeline_cost_favours_the_nearer_source():
    chain = scm.SupplyChain(4)
    chain.add_supply("tea", cost=1, lag=3, name="sea")
    chain.add_supply("tea", cost=2, lag=1, name="rail", capacity=4)
    chain.add_demand("tea", price=10, quantity={4: 10})
    for route in ("sea", "rail"):
        chain.add_pipeline_cost(route, cost=1)
    assert_optimum(chain, 100 - 4 * 3 - 6 * 4)


STEPS = [
    lambda chain: chain.add_supply("milk", cost=1, capacity={1: 100}),
    lambda chain: chain.add_storage("milk", cost=0.5, shelf_life=3),
    lambda chain: chain.add_demand("milk", price=5, quantity=10),
]


@pytest.mark.parametrize("order", list(itertools.permutations(STEPS)))
def test_shelf_life_in_any_order_of_calls(order):
    chain = scm.SupplyChain(5)
    for step in order:
        step(chain)
    result = assert_optimum(chain, 30 * 4 - 0.5 * (20 + 10))
    assert plan(result.policy) == {
        "supply_milk": [30, 0, 0, 0, 0],
        "store_milk": [20, 10, 0, 0, 0],
        "sell_milk": [10, 10, 10, 0, 0],
    }
    assert own_items(chain.productions.values()) == ["milk"]


def test_perishable_stock_shares_one_capacity_across_ages():
    chain = scm.SupplyChain(3)
    chain.add_supply("milk", capacity=[4, 4, 0])
    chain.add_storage("milk", capacity=5, shelf_life=3)
    chain.add_demand("milk", price=1, quantity={3: 100})
    assert_optimum(chain, 5)


@pytest.mark.parametrize("seed", range(8))
def test_shelf_life_sells_what_first_in_first_out_sells(seed):
    rng = np.random.default_rng(seed)
    life, arrivals, wanted = int(rng.integers(1, 5)), rng.integers(0, 9, 7), rng.integers(0, 9, 7)
    shelf, sold = [], 0
    for t in range(7):
        shelf = [born for born in shelf if t - born < life] + [t] * arrivals[t]
        sold, shelf = sold + min(wanted[t], len(shelf)), shelf[wanted[t] :]
    chain = scm.SupplyChain(7)
    chain.add_storage("milk", shelf_life=life)
    chain.add_supply("milk", capacity=arrivals)
    chain.add_demand("milk", price=1, quantity=wanted)
    assert scm.solve(chain, "extensive", workers=1).profit == pytest.approx(sold)


@pytest.mark.parametrize("lives", [(None, 2), (2, None), (2, 3)])
def test_a_second_storage_cannot_outlast_the_shelf_life(lives):
    chain = scm.SupplyChain(3)
    chain.add_supply("milk")
    chain.add_storage("milk", shelf_life=lives[0])
    before = dict(chain.productions)
    with pytest.raises(scm.ModelError, match=r"'milk'.*shelf life"):
        chain.add_storage("milk", shelf_life=lives[1])
    assert chain.productions == before
