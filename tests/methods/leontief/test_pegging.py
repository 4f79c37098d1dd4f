import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_scm as scm
from pyomo_scm import leontief


def total(trees, like):
    sums = trees.members.pivot_table("quantity", "period", "production", "sum")
    return sums.reindex_like(like).fillna(0).to_numpy()


@pytest.mark.parametrize("seed", range(12))
def test_tree_flows_add_up_to_the_plan(seed, random_chain, replay):
    chain = random_chain(seed, rebates=0.3 * (seed % 2))
    plan = leontief.pack(chain, epsilon=0.03)
    trees = leontief.peg(chain, plan)
    assert total(trees, plan.runs) == pytest.approx(plan.runs.to_numpy(), abs=1e-8)
    assert trees.roots["margin"].sum() == pytest.approx(plan.profit)
    assert len(trees.roots) <= np.count_nonzero(plan.runs)
    for tree, members in list(trees.members.groupby("tree"))[:5]:  # each is a feasible plan on its own
        runs = members.pivot_table("quantity", "period", "production").reindex_like(plan.runs).fillna(0)
        assert replay(chain, runs * (1 - 1e-12)) == pytest.approx(trees.roots.loc[tree, "margin"], abs=1e-8)


def test_the_best_plan_by_hand(workshop):
    trees = leontief.peg(workshop())
    assert trees.roots[["quantity", "unit_margin"]].to_numpy() == pytest.approx(np.array([[10, 32], [5, 20]]))
    assert trees.serving("sell_table", 2)["quantity"].to_dict() == pytest.approx(
        {("sell_table", 2): 15, ("build", 2): 15, ("cheap", 1): 40, ("dear", 2): 20}
    )
    assert trees.served_by("dear", 2)["quantity"].to_dict() == pytest.approx({("sell_table", 2): 20})
    with pytest.raises(scm.OptionError, match=r"'dear' in period 1\. Its periods are 2"):
        trees.served_by("dear", 1)
    with pytest.raises(scm.OptionError, match="Did you mean 'sell_table'"):
        trees.serving("sell_tables", 2)


def test_unused_output_is_surplus(workshop):
    trees = leontief.peg(workshop(), [{"cheap": 40}, {"build": 8, "sell_table": 6}])
    assert trees.roots[["production", "kind", "quantity", "margin"]].to_numpy().tolist() == [
        ["sell_table", "demand", 6, 192],
        ["build", "surplus", 2, -36],
        ["cheap", "surplus", 8, -16],
    ]


def test_an_empty_plan_and_rounding(workshop):
    assert leontief.peg(workshop(), [{}, {}]).roots.empty
    assert leontief.peg(workshop(), [{}, {"sell_table": 1e-9}]).roots.empty
    rounded = leontief.peg(workshop(), [{"cheap": 40 - 1e-8}, {"build": 10, "sell_table": 10}])
    assert rounded.roots["margin"].sum() == pytest.approx(320)


def test_the_values_of_a_solved_model(workshop):
    m = pyo.ConcreteModel()
    m.chain = scm.SupplyChainBlock(chain=workshop())
    m.objective = pyo.Objective(expr=m.chain.profit, sense=pyo.maximize)
    with pytest.raises(scm.OptionError, match="needs a solved Pyomo model"):
        leontief.peg(m, "values")
    pyo.SolverFactory("highs").solve(m)
    assert leontief.peg(m, "values").roots["margin"].sum() == pytest.approx(420)


def test_hidden_productions_are_completed(workshop):
    chain = workshop()
    chain._mark(chain.productions["build"], "production", hidden=True)
    plan = leontief.generate_columns(chain)
    assert "build" not in plan.runs
    for given in (plan, plan.runs):
        assert leontief.peg(chain, given).roots["margin"].sum() == pytest.approx(420)
    with pytest.raises(scm.InfeasibleError, match="breaks the balance of 'table' in period 2 by 5"):
        leontief.peg(chain, plan.runs.assign(dear=0))


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ([{"cheap": 41}, {}], "41 of 'cheap' in period 1, whose capacity is 40"),
        ([{"cheap": 4}, {"build": 2}], "balance of 'leg' in period 2 by 4"),
        ([{"cheep": 4}, {}], "Did you mean 'cheap'"),
        ([{"cheap": -4}, {}], "from 0 up for 'cheap' in period 1"),
        ([{}, {"dear": "many"}], "'dear' in period 2, not many"),
        (pd.DataFrame({"cheap": [1, 1]}), "one row for each period, 1 to 2; it has 0, 1"),
        (3, "must be a DataFrame"),
    ],
)
def test_bad_plans(plan, message, workshop):
    with pytest.raises(scm.ScmError, match=message):
        leontief.peg(workshop(), plan)


def test_usage_adds_up_over_two_routes():
    chain = scm.SupplyChain(1)
    chain.add_supply("screw", cost=1)
    chain.add_production("frame", inputs={"screw": 3}, output="frame", output_quantity=2)
    chain.add_production("bed", inputs={"frame": 4, "screw": 5}, output="bed")
    chain.add_demand("bed", price=9, quantity=1)
    trees = leontief.cheapest_trees(chain)
    assert trees.members.set_index("production")["usage"].to_dict() == {
        "sell_bed": 1,
        "bed": 1,
        "frame": 2,
        "supply_screw": 11,
    }
    assert trees.roots["margin"].tolist() == [-2]


def test_item_costs_and_prices(workshop):
    costs = leontief.item_costs(workshop())
    assert costs.loc["leg"].to_numpy().tolist() == [[5, "dear", 1], [2, "cheap", 1]]
    assert costs.loc[("table", 2), "cost"] == 18
    prices = [{"cheap": 4}, {}]
    assert leontief.item_costs(workshop(), prices=prices).loc[("table", 2), "cost"] == 30
    assert "dear" in set(leontief.cheapest_trees(workshop(), prices=prices).members["production"])


def test_an_item_that_cannot_be_had():
    chain = scm.SupplyChain(2)
    chain.add_supply("tea", cost=1, lag=1)
    chain.add_demand("tea", price=2, quantity=1)
    first = leontief.item_costs(chain).loc[("tea", 1)]
    assert first["cost"] == math.inf
    assert pd.isna(first["production"])
    assert leontief.cheapest_trees(chain).roots["period"].tolist() == [2]
