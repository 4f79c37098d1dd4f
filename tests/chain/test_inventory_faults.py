"""What disposal, transfers, cycles and lots refuse, and the answers that are worked out by hand."""

import math

import pandas as pd
import pytest
from scipy import stats

import pyomo_scm as scm


def shop(**demand):
    chain = scm.SupplyChain(3)
    chain.add_supply("a", cost=2, capacity=10, name="buy")
    chain.add_demand("a", **{"price": 5, "quantity": 4} | demand)
    return chain


def there_and_back(chain, lag=1, cost=0, size=1, capacity=None):
    chain.add_transfer("a", "b", name="out")
    chain.add_production(
        "back", inputs={"b": 1}, output="a", lag=lag, cost=cost, output_quantity=size, capacity=capacity
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: there_and_back(c, lag=0), "no lag: '(out|back)', '(out|back)'"),
        (lambda c: there_and_back(c, cost=-1), "makes money from nothing: 'out', 'back'"),
        (lambda c: there_and_back(c, size=1.1), "makes goods from nothing: 'out', 'back'"),
        (lambda c: c.add_lot_size("buy", minimum=11), "smallest run of 'buy', 11, is above its capacity, 10"),
        (lambda c: c.add_lot_size("buy", minimum=9, multiple=4), "smallest run of 'buy', 12"),
        (lambda c: c.add_lot_size("buy", multiple=0), "multiple of 'buy' must be above 0"),
        (lambda c: c.add_storage("a", waste_cost=1), "'store_a' has a waste cost, so it needs a shelf_life"),
        (lambda c: c.add_transfer("a", "a"), "to where it is"),
        (lambda c: c.add_disposal("aa"), "'dispose_aa' uses 'aa', which nothing produces"),
        (lambda c: (c.add_opening_stock("a", 9), c.add_disposal("a", capacity=2)), "period 1.*the surplus of 'a'"),
        (lambda c: c.add_demand("a", price=1, quantity=30, fill_rate=0.5, name="rush"), "the fill rate of 'rush'"),
        (lambda c: c.add_demand("a", price=1, quantity=3, fill_rate=95, name="rush"), "fill rate of 'rush' must be"),
        (
            lambda c: (c.add_storage("a", shelf_life=2), c.add_transfer("a", "b"), c.add_storage("b")),
            "'b' needs one too",
        ),
        (
            lambda c: (
                c.add_lot_size(c.add_supply("c", name="dig"), fixed_cost=1),
                c.add_demand("c", price=0, quantity=math.inf),
            ),
            "'dig' .* capacity",
        ),
        (
            lambda c: c.add_demand(
                "a", price=1, quantity={3: scm.Continuous(stats.norm(5, 1), period=3)}, service_time=math.inf, name="n"
            ),
            "'n' can be negative",
        ),
    ],
)
def test_the_fault_is_named(change, message):
    chain = shop()
    with pytest.raises(scm.ModelError, match=message):
        change(chain)
        scm.solve(chain)


def test_a_rental_cycle_is_limited_by_demand_and_is_drawn(tmp_path):
    chain = shop(quantity=0)
    there_and_back(chain, cost=-3, capacity=5)
    result = scm.solve(chain)
    assert result.profit == pytest.approx(3 * 5 * 3 - 5 * 2)
    scm.write_report(result, tmp_path / "plan.html")
    assert ">move<" in (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert {"out", "back"} <= {text.get_text() for text in scm.plots.hypergraph(chain).axes[0].texts}


def test_the_leontief_algorithms_refuse_by_products_and_disposal():
    first, second = shop(), shop()
    first.add_production("split", inputs={"a": 1}, output="b", by_products={"c": 1})
    second.add_disposal("a", 1)
    for chain, message in ((first, "'split' in period 1 adds to more than one row"), (second, "no surplus of 'a'")):
        with pytest.raises(scm.ModelError, match=message):
            scm.leontief.one_pass(chain)


@pytest.mark.parametrize("capacity", [None, 50])
@pytest.mark.parametrize("risk", ["late", "failure", "yield"])
def test_goods_that_may_not_vanish_are_not_lost_on_the_way(risk, capacity):
    chain = scm.SupplyChain(3)
    chain.add_supply("a", cost=1, lag=1, capacity={1: capacity}, name="buy")
    if risk == "late":
        chain.add_random_lead_time("buy", lags=[1, 2])
    elif risk == "failure":
        chain.add_supplier_failure("buy", probability=0.5)
    else:
        chain.add_random_yield("buy", yields=[0, 1])
    chain.add_disposal("a", cost=3)
    chain.add_demand("a", price=20, quantity={2: scm.Discrete([0, 10], period=2)})
    # A quarter of the order is sold. A quarter is thrown away on time, and any that is late is too.
    assert scm.solve(chain).profit == pytest.approx(10 * (5 - 1 - 3 * (0.75 if risk == "late" else 0.25)))


def test_a_backlog_takes_one_state_and_a_negative_order_is_a_return():
    chain = scm.SupplyChain(40)
    chain.add_supply("a", lag=1, cost=1)
    chain.add_demand("a", price=0, quantity=3, service_time=math.inf, backorder_cost=2, opening_backlog=5)
    result = scm.solve(chain)
    assert (result.details["states"], result.profit) == (2, pytest.approx(-2 * 8 - 125))
    chain = scm.SupplyChain(2)
    chain.add_supply("a", cost=1)
    chain.add_storage("a", cost=0.25)
    chain.add_demand("a", price=3, quantity=[scm.Discrete([-2], period=1), 5], service_time=math.inf, backorder_cost=1)
    assert scm.solve(chain).profit == pytest.approx(3 * 3 - 3 - 0.5)


def test_a_planner_writes_them_in_tables_and_in_an_instance_file(tmp_path):
    chain = scm.SupplyChain(4, discount=0.95)
    price = scm.processes.markov(4, name="jam", values=[6, 9], transition=[[0.5, 0.5], [0.2, 0.8]], first=6)
    chain.add_production("buy", output="fruit", cost=1, by_products={"stone": 0.1})
    chain.add_lot_size("buy", multiple=5, minimum=10, fixed_cost=3)
    chain.add_lot_size(chain.add_transfer("fruit", "jam", lag=1, cost=0.5, capacity=20), fixed_cost=1)
    chain.add_storage("jam", cost=0.1, shelf_life=2, waste_cost=2)
    chain.add_disposal("stone", cost=4)
    waiting = {"service_time": math.inf, "backorder_cost": 0.3, "opening_backlog": 2, "fill_rate": 0.9}
    chain.add_demand("jam", price=4, quantity=price, **waiting)
    (tmp_path / "chain.toml").write_text("""
        version = 2
        periods = 4
        discount = 0.95
        [define]
        jam = { process = "markov", values = [6, 9], transition = [[0.5, 0.5], [0.2, 0.8]], first = 6 }
        [productions]
        buy = { output = "fruit", cost = 1, by_products = { stone = 0.1 }, multiple = 5, minimum = 10, fixed_cost = 3 }
        move = { kind = "transfer", item = "fruit", to = "jam", lag = 1, cost = 0.5, capacity = 20, fixed_cost = 1 }
        keep = { kind = "storage", item = "jam", cost = 0.1, shelf_life = 2, waste_cost = 2 }
        dump = { kind = "disposal", item = "stone", cost = 4 }
        [productions.sell]
        kind = "demand"
        item = "jam"
        price = 4
        quantity = "jam[t]"
        service_time = inf
        backorder_cost = 0.3
        opening_backlog = 2
        fill_rate = 0.9
    """)
    process = {"process": "markov", "values": "6;9", "transition": "0.5;0.5|0.2;0.8", "first": 6}
    tables = {
        "settings": [{"setting": "periods", "value": 4}, {"setting": "discount", "value": "95%"}],
        "productions": [{"name": "buy", "output": "fruit", "cost": 1, "multiple": 5, "MOQ": 10, "fixed cost": 3}],
        "by_products": [{"production": "buy", "item": "stone", "quantity": 0.1}],
        "transfers": [{"from": "fruit", "to": "jam", "lag": 1, "cost": 0.5, "capacity": 20, "fixed cost": 1}],
        "stock": [
            {"item": "jam", "storage_cost": 0.1, "shelf_life": 2, "waste_cost": 2},
            {"item": "stone", "disposal_cost": 4},
        ],
        "demand": [{"item": "jam", "price": 4, **process, **waiting, "service_time": "unlimited"}],
    }
    copies = (
        scm.read_instance(tmp_path / "chain.toml"),
        scm.from_frames(**{k: pd.DataFrame(rows) for k, rows in tables.items()}),
    )
    assert [scm.solve(copy).profit for copy in copies] == pytest.approx([scm.solve(chain).profit] * 2)
    tables["demand"][0]["transition"] = "0.5;0.5|0.2;0.7"
    with pytest.raises(scm.FormatError, match=r"demand, row .*Row 2 of the transition of 'jam'"):
        scm.from_frames(**{name: pd.DataFrame(rows) for name, rows in tables.items()})
