import math
from collections import defaultdict

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import distribution_chain, random_path

import pyomo_scm as scm
from pyomo_scm.errors import UnsupportedError

PERIODS, MEAN = 9, 20


def workshop():
    """Stools are made in tens from three legs, which are bought in fifties with a minimum."""
    chain = scm.SupplyChain(PERIODS)
    chain.add_supply("leg", cost=1, lag=2, name="buy")
    chain.add_lot_size("buy", minimum=150, multiple=50)
    chain.add_production("make", inputs={"leg": 3}, output="stool", lag=1, cost=2)
    chain.add_lot_size("make", multiple=10)
    for item, opening, cost in (("leg", 210, 0.02), ("stool", 45, 0.1)):
        chain.add_storage(item, cost=cost)
        chain.add_opening_stock(item, opening)
    demand = {t: scm.Discrete([7, 18, 35], period=t, name=f"d{t}") for t in range(1, PERIODS + 1)}
    chain.add_demand("stool", price=20, quantity=demand)
    return chain


def by_hand(demands, safety_periods):
    """Each period's make and purchase, from the planner's table of net requirements."""
    stools, legs, due = 45, 210, defaultdict(float)
    for t, demand in enumerate(demands, 1):
        stools, legs = max(stools + due["stool", t] - demand, 0), legs + due["leg", t]
        projected, planned = stools, []
        for later in range(t + 1, min(t + 3, PERIODS) + 1):
            short = MEAN * (1 + min(safety_periods, PERIODS - later)) - projected
            planned.append(10 * math.ceil(max(short, 0) / 10))
            projected += planned[-1] - MEAN
        short = 3 * sum(planned) - legs - due["leg", t + 1]
        due["leg", t + 2] = max(150, 50 * math.ceil(short / 50)) if short > 0 and len(planned) == 3 else 0
        due["stool", t + 1] = min(planned[0], 10 * (legs // 30)) if planned else 0
        legs -= 3 * due["stool", t + 1]
        yield due["stool", t + 1], due["leg", t + 2]


@pytest.mark.parametrize("safety_periods", [0, 1, 1.5])
def test_it_orders_what_a_planners_table_does(safety_periods, tmp_path):
    chain, rng = workshop(), np.random.default_rng(0)
    result = scm.solve(chain, "mrp", safety_periods=safety_periods, paths=32, workers=1)
    assert result.status == "finished" and result.profit < result.bound
    result.policy.save(tmp_path / "mrp.policy")
    policy = scm.load_policy(tmp_path / "mrp.policy")
    for path in (random_path(chain, rng) for _ in range(10)):
        decided = [(each.get("make", 0), each.get("buy", 0)) for each in map(policy.start().step, path)]
        demands = [seen[f"d{t}"] for t, seen in enumerate(path, 1)]
        assert np.array(decided) == pytest.approx(np.array(list(by_hand(demands, safety_periods))))


def test_a_fixed_cost_gives_the_economic_order_quantity():
    chain = scm.SupplyChain(12)
    chain.add_lot_size(chain.add_supply("bolt", cost=1, name="buy"), fixed_cost=45)
    chain.add_storage("bolt", cost=1)
    chain.add_demand("bolt", price=20, quantity=10)
    run = scm.solve(chain, "mrp", safety_periods=0).policy.start()
    assert [run.step({})["buy"] for _ in range(12)] == pytest.approx([math.sqrt(2 * 45 * 10 / 1), 0, 0] * 4)


def test_it_competes_in_the_default_solve():
    result = scm.solve(distribution_chain(), iteration_limit=1, paths=64, workers=1)
    profits = {each["name"]: each["profit"] for each in result.details["policies"]}
    alone = scm.solve(distribution_chain(), "mrp", paths=256, workers=1)
    assert profits["MRP"] == pytest.approx(alone.profit, rel=0.05)
    assert profits["MRP"] < profits["safety stock"]


@pytest.mark.parametrize(
    ("decide", "profit"), [("after_demand", 2 * 4 * 15), ("before_demand", 2 * (10 * 12.5 - 6 * 15))]
)
def test_it_takes_a_chain_that_is_too_simple_to_need_it(decide, profit):
    chain = scm.SupplyChain(2, decide=decide)
    chain.add_supply("tea", cost=6)
    chain.add_demand("tea", price=10, quantity=[scm.Discrete([10, 20], period=t) for t in (1, 2)])
    assert scm.solve(chain, "mrp").profit == pytest.approx(profit)


@pytest.mark.parametrize("decide", ["after_demand", "before_demand"])
def test_it_nets_perishable_stock_that_is_too_little_to_expire(decide):
    """Three periods need 300, and it keeps 100 more. With 330 at hand or due, it orders 70, and then 100."""
    chain = scm.SupplyChain(7, decide=decide)
    chain.add_supply("yogurt", cost=2, lag=2, name="buy")
    chain.add_storage("yogurt", cost=0.05, shelf_life=4)
    chain.add_opening_stock("yogurt", 130)
    chain.add_in_transit("yogurt", 200, arrives=2)
    chain.add_demand("yogurt", price=7, quantity=[scm.Discrete([90, 110], period=t, name=f"d{t}") for t in range(1, 8)])
    run = scm.solve(chain, "mrp", paths=2).policy.start()
    assert [run.step({f"d{t}": 100})["buy"] for t in (1, 2)] == pytest.approx([70, 100])


@pytest.mark.parametrize("life", [None, 3])
@pytest.mark.parametrize(("share", "last_order"), [(0.99, 100), (0.5, 0)])
def test_its_safety_stock_lasts_to_the_end_if_closing_stock_keeps_its_value(share, last_order, life):
    chain = scm.SupplyChain(5, decide="before_demand")
    chain.add_closing_value(share)
    chain.add_supply("tea", cost=1, lag=1, name="buy")
    chain.add_opening_stock("tea", 200)
    chain.add_storage("tea", cost=0.005, shelf_life=life)
    chain.add_demand("tea", price=6, quantity=[scm.Discrete([60, 140], period=t, name=f"d{t}") for t in range(1, 6)])
    run = scm.solve(chain, "mrp", paths=2).policy.start()
    assert [run.step({f"d{t}": 100})["buy"] for t in range(1, 5)] == pytest.approx([100, 100, 100, last_order])


def test_what_it_cannot_take_is_refused():
    chain = scm.SupplyChain(3)
    chain.add_supply("bolt", cost=1, lag=1)
    chain.add_demand("bolt", price=2, quantity={3: scm.Discrete([1, 3], period=3)}, fill_rate=0.9)
    with pytest.raises(UnsupportedError, match="fill rate"):
        scm.solve(chain, "mrp")

    model = pyo.ConcreteModel()
    model.chain, model.open = scm.SupplyChainBlock(chain=workshop()), pyo.Var(within=pyo.Binary)
    scm.assign_periods(model.open, lambda: 1)
    model.shop = pyo.Constraint(
        expr=model.chain.period[1].run["make"] + model.chain.period[2].run["make"] <= 90 * model.open
    )
    model.profit = pyo.Objective(expr=model.chain.profit - 5 * model.open, sense=pyo.maximize)
    with pytest.raises(UnsupportedError, match="'open' in period 1 is an integer that is no lot size"):
        scm.solve(model, "mrp")

    with pytest.raises(scm.OptionError, match="safety_periods must be a number, at least 0"):
        scm.solve(workshop(), "mrp", safety_periods=-1)
