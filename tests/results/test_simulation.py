import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyomo_scm as scm
from tests.planning import shop, workshop


@pytest.fixture(scope="module")
def result():
    return scm.solve(shop(), "extensive", workers=1)


def test_a_history_is_accounted_for_by_hand(result):
    # The shop orders 30 at 1 and sells at 5. Only the first path is a trained outcome.
    simulation = scm.simulate(result, history=pd.DataFrame({"demand": [10, 25, 50]}, index=list("abc")))
    assert simulation.profits.to_dict() == pytest.approx({"a": 20, "b": 95, "c": 120})
    assert simulation.profit_error == pytest.approx(stats.t.ppf(0.975, 2) * stats.sem([20, 95, 120]))
    row = simulation.fill_rate.iloc[0]
    assert [row.demand, row.sales, row.lost_demand, row.fill_rate] == pytest.approx([85 / 3, 65 / 3, 20 / 3, 65 / 85])
    assert simulation.sales["p50"].tolist() == pytest.approx([0, 25])
    assert simulation.lost_demand["mean"].tolist() == pytest.approx([0, 20 / 3])


def test_the_mean_agrees_with_the_whole_tree():
    result = scm.solve(workshop(), "extensive", workers=1)
    simulation = scm.simulate(result, 5000)
    assert abs(simulation.profit - result.profit) < 1.5 * simulation.profit_error < 0.02 * result.profit


def test_kept_paths_match_stepping_the_policy_and_replay_as_a_history():
    policy = scm.solve(workshop(), "rolling", workers=1).policy
    simulation = scm.simulate(policy, 5, seed=3, keep_paths=True)
    for path, seen in simulation.path_history.iterrows():
        run = policy.start()
        for period in range(1, policy.periods + 1):
            rows = simulation.path_runs.query("path == @path and period == @period")
            stepped = run.step({name: seen[name] for name in policy.variables(period)})
            assert dict(zip(rows["production"], rows["quantity"], strict=True)) == pytest.approx(stepped, abs=1e-6)
        assert simulation.profits[path] == pytest.approx(run.profit)
    stored = simulation.path_runs.query("production == 'store_frame'").groupby("period")["quantity"].mean()
    assert simulation.stock.query("item == 'frame'")["mean"].tolist() == pytest.approx(stored.tolist())
    assert scm.simulate(policy, history=simulation.path_history).profit == pytest.approx(simulation.profit)


def test_a_path_depends_on_its_seed_and_number_alone(result):
    few, many, other = (scm.simulate(result, n, seed=s).profits.tolist() for n, s in ((200, 0), (300, 0), (200, 1)))
    assert few == many[:200] != other


def test_another_distribution(result):
    simulation = scm.simulate(result, 300, distribution={"demand": stats.uniform(0, 20)})
    assert abs(simulation.profit - (5 * 10 - 30)) < 1.5 * simulation.profit_error
    assert scm.simulate(result, 3, distribution={"demand": 12}).profit == pytest.approx(30)
    assert scm.simulate(result, 3, distribution=shop([40, 50])).profit == pytest.approx(120)
    assert scm.simulate(result, 50, distribution=shop()).profits.equals(scm.simulate(result, 50).profits)


def test_recorded_demand_gives_the_variables():
    result = scm.solve(workshop(), "rolling", workers=1)
    simulation = scm.simulate(result, demand={"sell_bike": [100, 90, 135, 27]}, keep_paths=True)
    assert simulation.path_history.iloc[0].tolist() == pytest.approx([0.9, 1.5, 0.2])
    assert simulation.demand["mean"].tolist() == pytest.approx([100, 90, 135, 27])
    assert json.loads(json.dumps(simulation.to_dict(), allow_nan=False))["profit_error"] is None


def test_the_gain_is_measured_on_the_same_paths(result):
    # Re-planning orders the mean, 20, and earns 30, 80, 80. The policy earns 20, 70, 120.
    simulation = scm.simulate(result, history={"demand": [10, 20, 30]}, against="rolling")
    assert simulation.gain == pytest.approx(20 / 3)
    assert simulation.gain_error == pytest.approx(stats.t.ppf(0.975, 2) * stats.sem([-10, -10, 40]))


@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("unit", [1, 1e4])
def test_marginal_values_by_hand(reduce, unit):
    chain = scm.SupplyChain(1)
    chain.add_supply("wood", cost=2)
    chain.add_production("plane", inputs={"wood": 3}, output="board", cost=1)
    chain.add_production("build", inputs={"board": 2}, output="table", cost=6, capacity=10 * unit)
    chain.add_demand("table", price=50, quantity=unit * scm.Discrete([4, 16], period=1, name="d"))
    simulation = scm.simulate(scm.solve(chain, "rolling", reduce=reduce, workers=1), history={"d": [4, 16]})
    # A table is worth its cost, 20, when the line has room, and its price when it has none.
    values = simulation.item_values.set_index("item")["value"].to_dict()
    assert values == pytest.approx({"wood": 2, "board": 7, "table": 35}, rel=1e-4)
    assert simulation.capacity_values["value"].tolist() == pytest.approx([15], rel=1e-4)
    assert simulation.capacity_use[["use", "share_full"]].iloc[0].tolist() == pytest.approx([0.7, 0.5])


def test_memory_does_not_grow_with_paths(result):
    def peak(paths):
        tracemalloc.start()
        scm.simulate(result, paths)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(30_000) < peak(10_000) + 150_000


def test_a_time_limit_keeps_the_paths_done(result):
    simulation = scm.simulate(result, 10**9, time_limit=1e-9)
    assert simulation.paths == len(simulation.profits) == 128


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"paths": 0}, "paths must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"paths": 5, "history": {"demand": 1}}, "leave out paths"),
        ({"history": {"demnad": 1}}, "no value for 'demand'. Did you mean 'demnad'"),
        ({"history": {"demand": [1, None]}}, "'demand' in path 1 must be a finite number"),
        ({"history": {"demand": ["many"]}}, "not 'many'"),
        ({"history": {"demand": []}}, "no paths"),
        ({"history": "history.csv"}, "must be a DataFrame"),
        ({"history": {"demand": -np.ones(1)}}, "'sell_paper' in period 2 is negative"),
        ({"distribution": {"demnad": 1}}, "Did you mean 'demand'"),
        ({"distribution": 3}, "distribution must be"),
        ({"demand": {"sell_paper": [1]}}, "1 values, but there are 2 periods"),
        ({"demand": {"sell_paper": [1, 2]}}, "period 1 is given as 1, but the model makes it 0"),
        ({"demand": {"paper": [0, 2]}}, "Did you mean 'sell_paper'"),
        ({"against": "mean"}, "'rolling'"),
    ],
)
def test_bad_input(result, keywords, message):
    with pytest.raises(scm.ScmError, match=message):
        scm.simulate(result, **keywords)


def test_policies_with_other_variables_cannot_share_paths(result):
    with pytest.raises(scm.ModelError, match="'growth2' of period 2"):
        scm.simulate(result, against=scm.solve(workshop(), "rolling", workers=1))


def test_goodwill_is_reported_apart_from_profit():
    chain = scm.SupplyChain(1)
    chain.add_supply("tea", cost=1, capacity=10)
    chain.add_demand("tea", price=3, quantity=scm.Discrete([6, 16], period=1, name="d"), goodwill=2)
    result = scm.solve(chain, "extensive", workers=1)
    simulation = scm.simulate(result, history={"d": [6, 16]})
    assert [simulation.profit, simulation.lost_goodwill, result.profit] == pytest.approx([16, 6, 10])


def test_late_sales_and_substitutes_count_towards_the_fill_rate():
    chain = scm.SupplyChain(2)
    chain.add_supply("tea", cost=1, capacity={2: 5})
    chain.add_supply("coffee", cost=1, capacity={1: 3})
    chain.add_demand("tea", price=3, quantity={1: scm.Discrete([10], period=1, name="d")}, service_time=1)
    chain.add_substitution("sell_tea", item="coffee")
    simulation = scm.simulate(scm.solve(chain, "extensive", workers=1), demand={"sell_tea": [10, 0]})
    assert simulation.fill_rate[["production", "fill_rate"]].to_numpy().tolist() == [["sell_tea", pytest.approx(0.8)]]
    assert simulation.lost_demand["mean"].tolist() == pytest.approx([7, -5])


def test_waste_and_shortages_are_counted_by_period():
    chain = scm.SupplyChain(4)
    chain.add_opening_stock("milk", 10)
    chain.add_storage("milk", shelf_life=2)
    chain.add_demand("milk", price=1, quantity=[3, scm.Discrete([1, 9], period=2, name="d"), 0, 0], service_time=1)
    simulation = scm.simulate(scm.solve(chain), history={"d": [1, 9]})
    assert simulation.waste["mean"].sum() == pytest.approx(6 / 2)
    assert simulation.shortages["chance"].tolist()[1] == 0.5
