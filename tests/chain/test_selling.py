import pytest

import pyomo_scm as scm
from pyomo_scm.chain.reading import demands
from tests.agreement import assert_optimum, plan


@pytest.mark.parametrize(("service_time", "profit"), [(1, 4 * 9), (2, 4 * 9 + 4 * 8), (9, 4 * 9 + 4 * 8 + 2 * 7)])
def test_backorders_wait_no_longer_than_the_service_time(service_time, profit):
    chain = scm.SupplyChain(4)
    chain.add_supply("bike", capacity=[0, 4, 4, 4])
    chain.add_demand("bike", price=10, quantity={1: 10}, service_time=service_time, backorder_cost=1)
    assert_optimum(chain, profit)


@pytest.mark.parametrize(("prices", "profit"), [([10, 50], 3 * 10 + 50), ([50, 10], 4 * 50)])
def test_a_backorder_pays_the_price_of_its_own_period(prices, profit):
    chain = scm.SupplyChain(2)
    chain.add_supply("bike", capacity=[0, 4])
    chain.add_demand("bike", price=prices, quantity=[5, 1], service_time=1)
    assert plan(assert_optimum(chain, profit).policy)["sell_bike"] == [0, 4]


def test_backorders_turn_a_newsvendor_into_make_to_order():
    chain = scm.SupplyChain(3)
    chain.add_supply("bike", cost=6, lag=1)
    chain.add_demand("bike", price=10, quantity={2: scm.Discrete([0, 10], period=2, name="d")}, service_time=1)
    assert_optimum(chain, 5 * 4)


@pytest.mark.parametrize(("goodwill", "order", "profit"), [(1, 0, -5), (4, 10, -10)])
def test_goodwill_is_charged_on_lost_demand(goodwill, order, profit):
    chain = scm.SupplyChain(2)
    chain.add_supply("bike", cost=6, lag=1)
    chain.add_demand("bike", price=10, quantity={2: scm.Discrete([0, 10], period=2, name="d")}, goodwill=goodwill)
    assert plan(assert_optimum(chain, profit).policy, {"d": 0})["supply_bike"][0] == order


def test_goodwill_is_not_charged_on_backorders_or_substitutes():
    chain = scm.SupplyChain(2)
    chain.add_supply("basic", capacity=[0, 3])
    chain.add_supply("deluxe", capacity=[2, 0])
    chain.add_demand("basic", price=10, quantity={1: 9}, service_time=1, goodwill=7)
    chain.add_substitution("sell_basic", item="deluxe")
    assert_optimum(chain, 5 * 10 - 4 * 7)


def test_substitution_both_ways_serves_each_demand_once():
    chain = scm.SupplyChain(2)
    red = scm.Discrete([0, 10], period=2, name="red")
    for item, quantity in [("red", red), ("blue", 10 - red)]:
        chain.add_supply(item, cost=4, lag=1, capacity=5)
        chain.add_demand(item, price=10, quantity={2: quantity})
    chain.add_substitution("sell_red", item="blue", discount=2)
    chain.add_substitution("sell_blue", item="red", discount=2, capacity=3)
    # 5 red and 5 blue sell for 50 + 40 or 50 + 24; a fourth red still earns 5 for its 4.
    runs = plan(assert_optimum(chain, (90 + 74) / 2 - 40).policy, {"red": 10})
    assert (runs["sell_red"][1], runs["sell_red_with_blue"][1]) == (5, 5)


def test_a_substitute_adds_no_demand():
    chain = scm.SupplyChain(1)
    chain.add_supply("red", cost=1, capacity=3)
    chain.add_supply("blue", cost=2)
    chain.add_substitution(chain.add_demand("red", price=10, quantity=5), item="blue")
    assert_optimum(chain, 3 * 9 + 2 * 8)
    [demand] = demands(chain.productions.values())
    assert (demand.item, demand.quantity, demand.sales) == ("red", (5,), ("sell_red", "sell_red_with_blue"))


def test_diminishing_revenue_stops_where_price_meets_cost():
    chain = scm.SupplyChain(1)
    chain.add_supply("beet", cost=4)
    chain.add_diminishing_revenue("beet", tiers=[(5, 10), (3, 6), (None, 2)])
    assert plan(assert_optimum(chain, 5 * 6 + 3 * 2).policy) == {"supply_beet": [8], "sell_beet": [8]}


def test_salvage_raises_the_newsvendors_order():
    chain = scm.SupplyChain(2)
    chain.add_supply("coat", cost=6, lag=1)
    chain.add_demand("coat", price=10, quantity={2: scm.Discrete([0, 10], period=2, name="d")})
    chain.add_salvage("coat", value=4)
    assert plan(assert_optimum(chain, 50 + 20 - 60).policy, {"d": 0})["salvage_coat"] == [0, 10]


def test_shelf_life_backorders_and_substitution_combine():
    chain = scm.SupplyChain(5)
    chain.add_supply("milk", cost=1, capacity={1: 20})
    chain.add_storage("milk", shelf_life=2)
    chain.add_supply("oat", cost=2, capacity={4: 4, 5: 100})
    wanted = {2: 5, 3: scm.Discrete([2, 6], period=3, name="d")}
    chain.add_demand("milk", price=10, quantity=wanted, service_time=1, backorder_cost=1)
    chain.add_substitution("sell_milk", item="oat", discount=3)
    # Milk has expired by period 3, whose orders wait one period for at most 4 oat.
    runs = plan(assert_optimum(chain, 5 * 9 + (2 + 4) / 2 * (10 - 3 - 2 - 1)).policy, {"d": 6})
    assert runs["sell_milk_with_oat"] == [0, 0, 0, 4, 0]
    assert set(runs) == {"supply_milk", "store_milk", "supply_oat", "sell_milk", "sell_milk_with_oat"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.add_demand("a", price=1, quantity=1, service_time=-1), "service time of 'sell_a'"),
        (lambda c: c.add_demand("a", price=1, quantity=1, backorder_cost=1), "needs a service_time"),
        (lambda c: c.add_demand("a", price=1, quantity=1, goodwill=-1), "goodwill of 'sell_a'"),
        (lambda c: c.add_demand("a", price=1, quantity=float("inf"), goodwill=1), "needs a limit"),
        (lambda c: c.add_substitution("supply_a", item="b"), "'supply_a' is not one"),
        (lambda c: c.add_substitution("a", item="b"), "That is an item, of 'supply_a'"),
        (lambda c: c.add_diminishing_revenue("a", tiers=[(1, 2), (1, 3)]), "tier 2 of 'sell_a' is above"),
        (lambda c: c.add_diminishing_revenue("a", tiers=[(1, 2), (-1, 1)]), "tier 2.*negative"),
        (lambda c: c.add_diminishing_revenue("a", tiers=[1, 2]), r"\(quantity, price\) pairs"),
    ],
)
def test_a_bad_construct_is_named_and_leaves_nothing_behind(call, message):
    chain = scm.SupplyChain(2)
    chain.add_supply("a")
    with pytest.raises(scm.ModelError, match=message):
        call(chain)
    assert list(chain.productions) == ["supply_a"]
