"""The closed loop, against a ledger that is kept here from its orders alone."""

import json
import os
import signal

import numpy as np
import pandas as pd
import pytest

import pyomo_scm as scm
from pyomo_scm import solving
from pyomo_scm.backtesting import loop
from pyomo_scm.cli import main

WEEKS = pd.date_range("2026-08-03", periods=22, freq="7D").strftime("%Y-%m-%d")
SALES = [*np.random.default_rng(1).poisson(30, 17), 75, 4, 41, 66, 28]
QUICK = {"method": "mrp", "safety_periods": 0, "workers": 1}


@pytest.fixture
def shop(tmp_path):
    def write(sales=SALES, decide="before_demand", **changes):
        tables = {
            "settings": f"setting,value\nperiods,5\ndecide,{decide}",
            "productions": "name,output,lag,cost,multiple,fixed_cost\nbuy,tea,2,6,12,5",
            "demand": "item,price\ntea,10",
            "stock": "item,opening,storage_cost,in_transit,arrives\ntea,50,0.1,24,2027-01-11",
            "history": "\n".join(["week,tea", *(f"{week},{sold}" for week, sold in zip(WEEKS, sales, strict=True))]),
        }
        (folder := tmp_path / "shop").mkdir(exist_ok=True)
        for name, text in (tables | changes).items():
            (folder / f"{name}.csv").write_text(text)
        return folder

    return write


def placed(replayed, policy, production="buy"):
    orders = replayed.orders.query("policy == @policy and production == @production").set_index("period")["quantity"]
    return orders.reindex(replayed.periods["period"].unique(), fill_value=0).to_numpy()


def test_lost_sales_lots_and_the_value_of_what_is_left(shop):
    replayed = scm.backtest(shop(), 5, **QUICK)
    assert replayed.periods["period"].unique().tolist() == list(WEEKS[-5:]) and not replayed.notes
    for policy in ("plan", "MRP"):
        orders, stock, held, lost = placed(replayed, policy), 50, [], 0
        for arriving, wanted in zip([0, 24, *orders], SALES[-5:], strict=False):
            lost += max(wanted - stock - arriving, 0)
            held.append(stock := max(stock + arriving - wanted, 0))
        cost, left = 4 * lost + 0.1 * sum(held) + 5 * (orders > 0).sum(), 6 * (stock + orders[-2:].sum())
        expected = [cost, 4 * sum(SALES[-5:]) - cost, 1 - lost / sum(SALES[-5:]), 6 * np.mean(held), left]
        found = replayed.totals.loc[policy, ["cost", "profit", "fill_rate", "mean_stock", "closing_stock"]]
        assert found.tolist() == pytest.approx(expected) and lost and not (orders % 12).any()


def test_a_recipe_a_shelf_life_and_customers_who_wait(shop):
    """Goods keep for two weeks and customers wait for one, so both are followed by age."""
    folder = shop(
        productions="name,output,lag,cost\nbuy,flour,0,1\nbake,tea,1,2",
        inputs="production,item,quantity\nbake,flour,3",
        demand="item,price,service_time,backorder_cost\ntea,10,1,0.5",
        stock="item,opening,storage_cost,shelf_life\ntea,130,0.1,2",
    )
    replayed = scm.backtest(folder, 5, **QUICK)
    for policy in ("plan", "MRP"):
        baked, old, waiting = placed(replayed, policy, "bake"), 0, 0
        costs = dict.fromkeys(["lost_sales", "lateness", "holding", "other"], 0.0)
        for fresh, wanted in zip([130, *baked], SALES[-5:], strict=False):
            sold = min(old + fresh, waiting + wanted)
            costs["lost_sales"] += 5 * max(waiting - sold, 0)
            costs["other"] += 5 * max(old - sold, 0)
            old, waiting = fresh - max(sold - old, 0), wanted - max(sold - waiting, 0)
            costs["lateness"] += 0.5 * waiting
            costs["holding"] += 0.1 * old
        assert replayed.totals.loc[policy, list(costs)].to_dict() == pytest.approx(costs)
        assert costs["other"] and costs["lateness"]


@pytest.mark.parametrize("decide", ["before_demand", "after_demand"])
def test_no_order_uses_the_sales_of_its_own_week_or_a_later_one(shop, decide):
    options = {"iteration_limit": 1, "time_limit": None, "workers": 1, "horizon": 3}
    tables = {"productions": "name,output,lag,cost\nbuy,tea,1,6", "stock": "item,opening,storage_cost\ntea,60,0.1"}
    usual, changed = (
        scm.backtest(shop([*SALES[:-3], 30, *later], decide, **tables), 3, **options) for later in ([35, 28], [160, 0])
    )
    for policy in ("plan", "MRP"):
        first, second = placed(usual, policy), placed(changed, policy)
        assert first[:2].tolist() == second[:2].tolist() and first[1] > 0 and first[2] != second[2]
    assert any("before_demand" in note for note in usual.notes) == (decide == "after_demand")


def test_a_dated_row_holds_on_its_date_and_a_new_item_is_not_foreseen(shop):
    history = "\n".join(f"{week},30,{'' if k < 20 else 9}" for k, week in enumerate(WEEKS))
    folder = shop(
        productions=f"name,output,cost,capacity,period\nbuy,tea,6,,\nbuy,,,0,{WEEKS[-2]}\nbuy mint,mint,1,,",
        demand="item,price\ntea,10\nmint,3",
        stock="item,storage_cost\ntea,0.1",
        history=f"week,tea,mint\n{history}",
    )
    with pytest.warns(scm.ScmWarning, match="comes before"):
        replayed = scm.backtest(folder, 3, method="rolling")
    assert placed(replayed, "plan").tolist() == [60, 0, 30]
    assert placed(replayed, "plan", "buy mint")[:2].tolist() == [0, 0]
    assert replayed.items.set_index(["item", "policy"]).at[("mint", "plan"), "lost_demand"] >= 9


def test_a_frozen_window_keeps_its_length(shop):
    productions = "name,output,lag,cost,frozen,firm,period\nbuy,tea,1,6,1,,\nbuy,,,,,17,2027-01-04"
    replayed = scm.backtest(shop([30] * 22, productions=productions), 4, **QUICK)
    orders = replayed.orders.query("policy == 'plan'")
    assert orders["quantity"].iloc[0] == 17 and orders["firm"].all()
    assert replayed.totals.at["plan", "fill_rate"] == pytest.approx(1)


def test_ctrl_c_during_a_solve_gives_the_weeks_so_far(shop, monkeypatch):
    def measure(*arguments):
        if len(calls) == 5:
            os.kill(os.getpid(), signal.SIGINT)
        calls.append(1)
        return usual(*arguments)

    usual, calls = solving.measure, []
    monkeypatch.setattr(solving, "measure", measure)
    replayed = scm.backtest(shop(), 4, **QUICK)
    assert (replayed.status, len(replayed.periods)) == ("interrupted", 4) and "2 of 4" in replayed.notes[0]


def test_an_error_in_a_later_week_loses_no_earlier_one(shop, monkeypatch, capsys):
    def solve(chain, *arguments, **options):
        if chain.calendar[0] == WEEKS[-1]:
            raise scm.SolverError("It broke.")
        return scm.solve(chain, *arguments, **options)

    monkeypatch.setattr(loop, "solve", solve)
    assert main(["backtest", str(shop()), "--periods", "2", "--method", "mrp"]) == 1
    out = capsys.readouterr().out
    assert f"Replayed period {WEEKS[-2]}" in out and f"period {WEEKS[-1]}: It broke." in out


def test_the_command_prints_draws_and_writes(shop, tmp_path, capsys):
    files = ["--plot", str(tmp_path / "b.svg"), "--output", str(tmp_path / "b.xlsx")]
    assert main(["backtest", str(shop()), "--periods", "2", "--method", "mrp", "--horizon", "4", "--json", *files]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["totals"]["plan"] == printed["totals"]["MRP"] and printed["saving"] == 0
    totals = pd.read_excel(tmp_path / "b.xlsx", "totals", engine="openpyxl", index_col="policy")
    assert totals.loc["MRP"].to_dict() == pytest.approx(printed["totals"]["MRP"])
    assert "Cost so far" in (tmp_path / "b.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "changes", "message"),
    [
        ("--periods 19", {}, "at most 18 can be replayed"),
        ("--periods 0", {}, "periods to replay"),
        ("--periods 2 --horizon 1", {}, "at least 2"),
        ("--periods 2 --plot a.gif", {}, "must end in .png"),
        (
            "--periods 2",
            {"demand": "item,price,quantity\ntea,10,3", "stock": "item,opening\ntea,1"},
            "nothing to replay",
        ),
    ],
)
def test_mistakes_are_named(shop, capsys, flags, changes, message):
    assert main(["backtest", str(shop(**changes)), *flags.split()]) == 1
    assert message in capsys.readouterr().err
