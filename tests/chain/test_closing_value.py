import itertools

import numpy as np
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.chain.slips import slips
from tests.agreement import assert_optimum, plan

STEPS = [
    lambda chain: chain.add_closing_value(share=0.5),
    lambda chain: chain.add_supply("frame", cost=[8, 4, 6], lag=1),
    lambda chain: chain.add_production("assemble", inputs={"frame": 2, "hour": 1}, output="bike", cost=3),
    lambda chain: [chain.add_storage(item, cost=0.25, shelf_life=9) for item in ("frame", "bike")],
]


@pytest.mark.parametrize("order", list(itertools.permutations(STEPS))[::5])
def test_stock_is_worth_a_share_of_its_least_cost_in_any_order_of_calls(order):
    chain = scm.SupplyChain(3)
    for step in order:
        step(chain)
    chain.add_resource("hour", capacity=10, cost=5)
    chain.add_opening_stock("frame", 10)
    chain.add_opening_stock("bike", 4)
    chain.add_demand("bike", price=100, quantity={1: 1})
    assert chain.closing_values() == {"frame": 2, "bike": (8 + 5 + 3) / 2}
    runs = plan(assert_optimum(chain, 100 + 10 * 2 + 3 * 8 - 13 * 3 * 0.25).policy)
    assert (runs["store_frame"][-1], runs["store_bike"][-1]) == (10, 3)


def shop(periods=2, discount=1, **storage):
    chain = scm.SupplyChain(periods, discount, decide="before_demand")
    chain.add_supply("tea", cost=6, name="buy")
    chain.add_storage("tea", **storage)
    return chain


def test_the_last_order_is_that_of_an_endless_horizon():
    """With holding 1 and a margin of 4, stock up to the 80% quantile. With no closing value it ends at 4/11."""
    orders = []
    for share in (0, 1):
        chain = shop(1, cost=1)
        chain.add_demand("tea", price=10, quantity=scm.Discrete(range(1, 8), period=1))
        chain.add_closing_value(share)
        orders.append(scm.solve(chain, "extensive").first_period.quantity["buy"])
    assert orders == pytest.approx([3, 6])


def test_a_salvage_takes_its_place_and_limits_what_is_made_from_it():
    chain = shop()
    chain.add_opening_stock("tea", 5)
    chain.add_salvage("tea", value=1)
    chain.add_production("pack", inputs={"tea": 1}, output="box", cost=2)
    chain.add_storage("box")
    chain.add_closing_value(share=0.5)
    assert chain.closing_values() == {"box": 1 + 1}
    assert_optimum(chain, 5)


@pytest.mark.parametrize(("life", "worth"), [(2, 2), (3, 7), (30, 7)])
def test_only_goods_that_can_be_used_in_the_next_period_count(life, worth):
    chain = shop(shelf_life=life)
    chain.add_opening_stock("tea", 5)
    chain.add_in_transit("tea", 2, arrives=2)
    chain.add_closing_value(share=0.5)
    assert_optimum(chain, 3 * worth)


def test_it_is_discounted_and_limited_by_storage():
    chain = shop(discount=0.5, capacity=4, cost=0.5)
    chain.add_in_transit("tea", 9, arrives=2)
    chain.add_closing_value(share=0.5)
    assert_optimum(chain, 0.5 * 4 * (3 - 0.5))


def test_goods_that_sell_below_cost_are_not_hoarded():
    chain = shop()
    chain.add_opening_stock("tea", 5)
    chain.add_demand("tea", price=2, quantity=1)
    chain.add_closing_value(share=0.9)
    assert plan(assert_optimum(chain, 2 * 2 + 3 * 1.8).policy)["sell_tea"] == [1, 1]


def test_an_order_that_chance_delays_past_the_horizon_keeps_its_value():
    chain = scm.SupplyChain(2)
    chain.add_random_lead_time(chain.add_supply("tea", cost=6, capacity={1: 10}), lags=[1, 4])
    chain.add_storage("tea")
    chain.add_demand("tea", price=10, quantity={2: 10})
    chain.add_closing_value(share=0.5)
    for each in (chain, chain.with_unit_lags()):
        assert_optimum(each, 50 + 15 - 60)


TWISTS = {
    "random cost": lambda c: c.add_cost_risk("buy", extra_cost=[-3, 5]),
    "rare bargain": lambda c: c.add_supply("ore", cost=[9, scm.Discrete([1, 9], [0.01, 0.99], period=2), 9]),
    "yield": lambda c: c.add_random_yield("make", yields=[0.5, 1.5]),
    "refund": lambda c: c.add_supplier_failure("buy", probability=0.5, refund=True),
    "lead time": lambda c: c.add_random_lead_time("buy", lags=[0, 1, 5]),
    "tiers": lambda c: c.add_convex_cost("make", tiers=[(2, -1), (None, 3)]),
    "paid to take": lambda c: c.add_production("take", inputs={"ore": 2}, output="bar", cost=-7),
    "growth": lambda c: c.add_production("grow", inputs={"bar": 1}, output="bar", output_quantity=1.5, lag=1, cost=1),
    "by-product": lambda c: c.add_production("cut", inputs={"bar": 1}, output="ore", by_products={"dust": 1}, lag=1),
    "rich by-product": lambda c: c.add_production("mine", output="dust", by_products={"bar": 3}, cost=2),
    "sold by-product": lambda c: (
        c.add_production("mine", output="ore", by_products={"gem": 1}, cost=4),
        c.add_demand("gem", price=3, quantity=np.inf),
    ),
    "two places": lambda c: (
        c.add_transfer("bar", "far", cost=1, lag=1),
        c.add_transfer("far", "bar"),
        c.add_storage("far"),
    ),
}


@pytest.mark.parametrize("twist", TWISTS)
def test_nothing_is_bought_for_the_horizon_alone(twist):
    chain = scm.SupplyChain(3, discount=0.99)
    chain.add_supply("ore", cost=[5, 4, 6], name="buy")
    chain.add_supply("dust", cost=2)
    chain.add_production("make", inputs={"ore": 2}, output="bar", cost=2)
    for item in ("ore", "bar", "dust"):
        chain.add_storage(item)
    TWISTS[twist](chain)
    chain.add_closing_value(share=0.99)
    assert any(chain.closing_values().values())
    assert scm.solve(chain, "extensive").profit == pytest.approx(0, abs=1e-7)


def test_a_cost_that_can_be_near_0_gives_no_value_and_a_note():
    chain = shop()
    chain.add_supply("tea", cost=[9, scm.Continuous(stats.lognorm(1), period=2)])
    chain.add_closing_value()
    assert chain.closing_values() == {"tea": 0}
    assert "closing stock of 'tea' is worth nothing" in slips(chain)[0]


@pytest.mark.parametrize("share", [-0.1, 1.01, "all", True])
def test_a_share_is_from_0_to_1(share):
    with pytest.raises(scm.ModelError, match="share of cost, must be a number from 0 to 1"):
        shop().add_closing_value(share)
