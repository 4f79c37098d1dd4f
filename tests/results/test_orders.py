import pandas as pd
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.results.orders import as_placed


def quantities(result):
    return result.orders.set_index("production")["quantity"].to_dict()


def stools(demand=(20, 45, 90), legs=300):
    """Each period's demand is seen before its orders."""
    chain = scm.SupplyChain(4, calendar=["2027-01-04", "2027-01-11", "2027-01-18", "2027-01-25"])
    chain.add_lot_size(chain.add_supply("leg", cost=2, lag=1, name="buy"), minimum=300, multiple=100)
    chain.add_production("make", inputs={"leg": 4}, output="stool", lag=1, cost=5)
    chain.add_lot_size("make", multiple=10)
    for item, opening in (("leg", legs), ("stool", 80)):
        chain.add_storage(item, cost=0.1)
        chain.add_opening_stock(item, opening)
    chain.add_demand("stool", price=30, quantity=[scm.Discrete(demand, period=t, name=f"d{t}") for t in range(1, 5)])
    return chain


def test_orders_that_depend_on_demand_are_the_plan_for_a_central_one(tmp_path):
    result = scm.solve(stools(), "mrp", paths=2)
    plan = result.policy.start().step({"d1": 45})
    assert quantities(result) == pytest.approx({name: plan[name] for name in ("buy", "make") if plan[name]})
    assert plan["make"] % 10 == 0 < result.first_period.quantity["make"] % 10
    assert "demand of period 2027-01-04" in result.orders_note and "before_demand" in result.orders_note
    result.policy.save(tmp_path / "p")
    assert as_placed(scm.load_policy(tmp_path / "p")._flat_policy) == {"buy": 0} | quantities(result)
    scm.write_results(result, tmp_path / "plan.xlsx", simulation=scm.simulate(result, 2))
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None, engine="openpyxl")
    assert sheets["orders"].set_index("production")["quantity"].to_dict() == quantities(result)
    assert result.orders_note in sheets["summary"]["value"].tolist()


def test_values_arrivals_and_totals_by_supplier():
    chain = scm.SupplyChain(3, calendar=["W01", "W02", "W03"])
    chain.add_lot_size(chain.add_supply("a", cost=2, lag=2, name="buy a", supplier="Acme"), multiple=12.5, fixed_cost=7)
    chain.add_convex_cost(
        chain.add_supply("b", cost=1, lag=2, name="buy b", supplier="Acme"), tiers=[(10, 0), (None, 0.5)]
    )
    chain.add_supply("c", cost=3, lag=2, name="buy c")
    for item in "abc":
        chain.add_demand(item, price=50, quantity={3: 30})
    result = scm.solve(chain, "extensive")
    assert result.orders.drop(columns=["kind", "item", "firm"]).to_numpy().tolist() == [
        ["buy a", 37.5, "W03", 82, "Acme"],
        ["buy b", 30, "W03", 40, "Acme"],
        ["buy c", 30, "W03", 90, None],
    ]
    assert result.supplier_totals.to_numpy().tolist() == [["Acme", 2, 122], [None, 1, 90]]
    assert result.orders_note is None


@pytest.mark.parametrize(
    ("item", "terms", "is_order"),
    [
        ("bench", {"capacity": 100}, False),
        ("paint hours", {"capacity": 100, "cost": 2}, False),
        ("steel", {"capacity": 100, "cost": 2}, True),
        ("time switch", {"capacity": 100, "cost": 2, "lag": 1}, True),
    ],
)
def test_hours_are_not_ordered(item, terms, is_order):
    chain = scm.SupplyChain(2)
    chain.add_supply(item, name="get", **terms)
    chain.add_resource("oven", capacity=50)
    chain.add_production("make", inputs={item: 2, "oven": 1}, output="stool")
    chain.add_demand("stool", price=30, quantity=10)
    assert quantities(scm.solve(chain, "extensive")).get("get") == (20 if is_order else None)


def test_rounding_stays_within_the_stock_and_the_hours():
    """Each of three products would round up, which takes more than there is."""
    chain = scm.SupplyChain(2)
    chain.add_opening_stock("board", 23)
    chain.add_resource("hour", capacity=100)
    for item, wanted in zip("abc", (7.6, 7.7, 7.7), strict=True):
        chain.add_production(f"make {item}", inputs={"board": 1, "hour": 1}, output=item, lag=1)
        chain.add_opening_stock(item, 1)
        chain.add_demand(item, price=9, quantity={2: scm.Discrete([0, wanted], period=2, name=item)})
    assert quantities(scm.solve(chain, "extensive")) == {"make a": 7, "make b": 8, "make c": 8}


def test_what_is_bought_for_use_at_once_follows_the_rounded_order():
    chain = scm.SupplyChain(2)
    chain.add_supply("flour", cost=1, name="buy")
    chain.add_production("bake", inputs={"flour": 3}, output="cake", lag=1)
    chain.add_demand("cake", price=9, quantity={2: scm.Discrete([0, 60.4], period=2, name="d")})
    assert quantities(scm.solve(chain, "extensive")) == {"buy": 180, "bake": 60}


def test_measured_goods_keep_their_fractions_and_crumbs_are_left_out():
    chain = scm.SupplyChain(3)
    for item, wanted, opening in (("ore", [2.75, 2.75, 2.75], 1), ("sand", [1000, 1000, 1000], 999.99)):
        chain.add_supply(item, cost=1, name=item)
        chain.add_opening_stock(item, opening)
        chain.add_demand(item, price=9, quantity=wanted)
    result = scm.solve(chain, "extensive")
    assert result.first_period.quantity["sand"] == pytest.approx(0.01)
    assert quantities(result) == {"ore": 1.75}


def test_a_random_price_is_not_blamed_on_demand():
    chain = scm.SupplyChain(1)
    chain.add_supply("a", cost=scm.Continuous(stats.uniform(0, 6), period=1, name="price"), name="buy")
    chain.add_demand("a", price=5, quantity=10)
    result = scm.solve(chain, "rolling", paths=2)
    assert result.orders[["quantity", "value"]].to_numpy().tolist() == [[10, 30]]
    assert "prices" in result.orders_note and "before_demand" not in result.orders_note


def test_orders_before_demand_are_the_policys_own_and_need_no_note():
    chain = stools()
    chain.decide = "before_demand"
    result = scm.solve(chain, "mrp", paths=2)
    assert quantities(result) == pytest.approx(
        {name: run for name, run in result.policy.start().before().items() if run and name in ("buy", "make")}
    )
    assert result.orders_note is None and len(result.orders)


def test_a_firm_order_is_marked_and_keeps_its_size():
    chain = stools()
    chain.add_frozen_window("buy", 1, orders=123.5)
    orders = scm.solve(chain, "rolling", paths=2).orders.set_index("production")
    assert orders.loc["buy", ["quantity", "value", "firm"]].tolist() == [123.5, 247, True]
    assert not orders.at["make", "firm"]
