import json

import pytest

import pyomo_scm as scm


@pytest.fixture(scope="module")
def profit_in_python():
    chain = scm.SupplyChain(4)
    chain.add_supply("board", cost=12, lag=1)
    chain.add_supply("board", cost=20, capacity=30)
    chain.add_supply("leg", cost=2.5, lag=1)
    chain.add_resource("hour", cost=18, capacity=[100, 100, 60, 100])
    chain.add_production("make_table", inputs={"board": 2, "leg": 4, "hour": 1.5}, output="table", cost=5)
    chain.add_production("make_stool", inputs={"board": 0.5, "leg": 3, "hour": 0.5}, output="stool", cost=2)
    for item, cost in {"board": 0.2, "leg": 0.05, "table": 2, "stool": 1}.items():
        chain.add_storage(item, cost=cost, capacity=50 if item == "table" else None)
    chain.add_opening_stock("board", 80)
    chain.add_opening_stock("leg", 200)
    chain.add_in_transit("board", 40, arrives=2)
    tables = scm.processes.independent(4, name="tables", mean=40, deviation=10)
    chain.add_demand("table", price=120, quantity=[35, *tables[1:]])
    chain.add_demand("stool", price=45, quantity={t: scm.Discrete([30, 70], [0.6, 0.4], period=t) for t in (2, 3, 4)})
    return scm.solve(chain, "extensive", workers=1).profit


@pytest.mark.parametrize("path", ["chain.xlsx", "chain", "chain.toml"])
def test_the_template_has_the_answer_of_the_same_chain_in_python(command, profit_in_python, path):
    command(f"init {path}")
    shown = command(f"solve {path} --method extensive --workers 1 --json")
    assert json.loads(shown.out)["profit"] == pytest.approx(profit_in_python)
    assert shown.err == ""
    assert "overwrites nothing" in command(f"init {path}", code=1).err
