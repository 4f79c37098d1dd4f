"""Suppliers, closing values, safety stocks, frozen windows and the holding rate."""

import pytest

import pyomo_scm as scm

BUY = {"name": "buy", "output": "a", "cost": 2}
TABLES = {
    "productions": [BUY],
    "demand": [{"item": "a", "price": 5, "quantity": 10}],
    "stock": [{"item": "a", "storage_cost": 0.1}],
}


def shop(settings=None, **tables):
    rows = [{"setting": key, "value": value} for key, value in ({"periods": 3} | (settings or {})).items()]
    return scm.from_frames(settings=rows, **TABLES | tables)


def keeping(**cells):
    return {"stock": [TABLES["stock"][0] | cells]}


def freezing(periods, *orders):
    return {"productions": [BUY | {"frozen": periods}, *({"name": "buy", "period": t, "firm": q} for t, q in orders)]}


@pytest.mark.parametrize(
    ("tables", "profit"),
    [
        ({}, 90),
        # Of 50 on hand, 20 are left: they are kept for three periods, and are then worth half of their cost.
        ({"settings": {"closing_value": "50%"}, **keeping(opening=50)}, 150 - 0.1 * (40 + 30 + 20) + 20),
        (keeping(opening=50, closing_value=1.5), 150 - 0.1 * (40 + 30) + 30),
        (keeping(safety_stock=4, safety_penalty=2.5), 90 - 4 * 2 - 3 * 0.4),
        ({"safety_stock": [{"item": "a", "period": 1, "quantity": 4}]}, 90 - 0.4),
        (freezing(2, (1, 15)), 5 * 25 - 2 * 25 - 0.5),
    ],
)
def test_each_rule_acts_on_the_plan(tables, profit):
    assert scm.solve(shop(**tables), "extensive").profit == pytest.approx(profit)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"settings": {"closing_value": 95}}, "settings, row 2: closing_value is a share of cost"),
        (keeping(closing_value="90%"), "stock, row 1: closing_value is money for one unit"),
        (keeping(safety_stock=4, storage_cost=None), "stock, row 1: 'a' cannot be kept as a safety stock"),
        (
            keeping(safety_stock=4) | {"safety_stock": [{"item": "a", "quantity": 5}]},
            "safety_stock, row 1: 'a' already",
        ),
        (freezing(1, (2, 15)), "productions, row 2: A firm order in period 2 needs frozen to be at least 2"),
        ({"settings": {"holding_rate": "20%"}}, "holding_rate .* needs the setting period_length"),
    ],
)
def test_a_fault_is_named(tables, message):
    with pytest.raises(scm.FormatError, match=message):
        shop(**tables)


def test_the_value_of_all_the_stock_is_not_taken_for_that_of_a_unit_in_silence():
    with pytest.warns(scm.ScmWarning, match="row 1: closing_value is for one unit"):
        shop(**keeping(opening=50, closing_value=100))


def test_a_holding_rate_lets_every_item_be_kept_but_no_hours():
    chain = shop(
        {"holding_rate": "24%", "period_length": "month"},
        productions=[BUY, {"name": "make", "output": "b", "cost": 4}, {"name": "bench", "output": "h", "capacity": 9}],
        inputs=[{"production": "make", "item": "a", "quantity": 3}, {"production": "make", "item": "h", "quantity": 1}],
        demand=[{"item": "b", "price": 20, "quantity": 1}],
    )
    costs = {p.output: p.cost[0] for p in chain.productions.values() if p.kind == "storage"}
    assert costs == pytest.approx({"a": 0.1, "b": 0.02 * (4 + 3 * 2)})
    assert chain.productions["bench"].kind == "resource"


def test_a_list_of_items_names_each_purchase_by_its_supplier():
    rows = [{"SKU": "a", "Vendor No.": 40012, "Unit cost": 2}, {"SKU": "a", "Vendor No.": 40013, "Unit cost": 3}]
    suppliers = {p.name: p.supplier for p in shop(productions=rows).productions.values() if p.kind == "supply"}
    assert suppliers == {"buy a from 40012": "40012", "buy a from 40013": "40013"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["chain.xlsx", "chain"])
@pytest.mark.parametrize("life", [None, 2, 9])
def test_they_come_back(tmp_path, contents, name, life):
    chain = scm.SupplyChain(4, decide="before_demand")
    chain.add_supply("a", cost=2, supplier="=Ng, Ltd", name="buy")
    chain.add_storage("a", cost=0.1, shelf_life=life)
    chain.add_storage("b", cost=0.1, shelf_life=life)
    chain.add_transfer("a", "b", lag=1, supplier="007", name="move")
    chain.add_demand("b", price=5, quantity=10)
    chain.add_closing_value(0.9)
    chain.add_safety_stock("a", 3)
    chain.add_safety_stock("b", [0, 5, 5, 6], penalty=[1, 2, 3, 4])
    chain.add_frozen_window("buy", 3, orders=[7, 7, 7])
    chain.add_frozen_window("move", 1)
    scm.write_tables(chain, tmp_path / name)
    again = scm.read_tables(tmp_path / name)
    assert contents(again) == contents(chain)
    for rule in ("decide", "closing_share", "safety_stocks", "frozen_windows"):
        assert getattr(again, rule) == getattr(chain, rule)
