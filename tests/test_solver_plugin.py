import dataclasses
import io
import math

import pyomo.environ as pyo
import pytest

import pyomo_scm as scm
from pyomo_scm import solver_plugin
from tests.cases import as_model
from tests.shops import coin, on_means, stall


def benders(model, **keywords):
    return pyo.SolverFactory("scm_benders").solve(model, workers=1, **keywords)


def load_later(model):
    model.solutions.load_from(benders(model, load_solutions=False))


def with_duals(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def test_a_solution_can_be_loaded_later():
    model, buy, sell = stall()
    buy.value = sell.value = 7
    results = benders(model, load_solutions=False)
    assert (buy.value, sell.value) == (7, 7)
    model.solutions.load_from(results)
    assert (buy.value, sell.value) == (pytest.approx(20), None)
    for style in ("yaml", "json"):
        results.write(ostream=(text := io.StringIO()), format=style)
        assert "period[1].run[buy]" in text.getvalue() and "period[2]" not in text.getvalue()


@pytest.mark.parametrize("solve", [benders, load_later, lambda model: scm.solve(model, workers=1)])
def test_nothing_is_left_from_another_solver(solve):
    model, buy, sell = stall()
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.chain.period[2].run["buy"].fix(0)
    on_means(with_duals(model))
    solve(model)
    assert (buy.value, buy.stale, sell.value) == (pytest.approx(20), False, None)
    assert model.chain.period[2].run["buy"].value == 0
    assert model.chain.period[2].balance["fish"] not in model.dual and not model.rc


def test_compare_keeps_later_values_too():
    model, buy, sell = stall()
    on_means(model)
    scm.compare(model, ["benders"], workers=1)
    assert (buy.value, sell.value) == pytest.approx((12, 12))


def test_the_usual_keywords_are_accepted_and_others_are_not():
    model = stall()[0]
    usual = {"keepfiles": True, "symbolic_solver_labels": True, "warmstart": True, "report_timing": False}
    results = benders(model, **usual, solver_options={"seed": 3}, suffixes=["dual"], logfile=None)
    assert results.scm.profit == pytest.approx(80)
    with pytest.raises(scm.OptionError, match="keepfile"):
        benders(model, keepfile=True)


def mill(sense):
    """Every dual of period 1 is unique."""
    chain = scm.SupplyChain(2)
    chain.add_supply("grain", cost=[1, 4], name="buy")
    chain.add_supply("husk", cost=[0.5, 9], name="scrap")
    chain.add_production("grind", inputs={"grain": 2}, output="flour", cost=1)
    chain.add_storage("flour", cost=0.5)
    chain.add_demand("flour", price=[12, 11], quantity=[5, 20])
    chain.add_demand("husk", price=3, quantity=[50, 0])
    model = as_model(chain)
    run = model.chain.period[1].run
    model.most = pyo.Constraint(expr=run["buy"] <= 30)
    model.least = pyo.Constraint(expr=2 * run["scrap"] - run["sell_husk"] >= 60)
    model.exactly = pyo.Constraint(expr=run["sell_flour"] == 3)
    model.between = pyo.Constraint(expr=(1, run["sell_husk"], 40))
    model.slack = pyo.Constraint(expr=run["grind"] <= 99)
    model.objective.set_value(model.chain.profit if sense == pyo.maximize else -model.chain.profit)
    model.objective.sense = sense
    return with_duals(model)


@pytest.mark.parametrize("solve", [benders, load_later])
@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_duals_agree_with_highs(sense, solve):
    model = mill(sense)
    on_means(model)
    rows = [model.most, model.least, model.exactly, model.between, model.slack, *model.chain.period[1].balance.values()]
    expected = {row.name: model.dual[row] for row in rows}
    solve(model)
    assert {row.name: dual for row, dual in model.dual.items()} == pytest.approx(expected)
    assert sum(dual != 0 for dual in expected.values()) >= 6


@pytest.mark.parametrize(("sense", "sign"), [(pyo.maximize, 1), (pyo.minimize, -1)])
def test_a_dual_is_the_slope_of_expected_profit(sense, sign):
    model, buy, _ = stall()
    model.objective.set_value(sign * model.chain.profit)
    model.objective.sense = sense
    model.limit = pyo.Constraint(expr=buy <= 10)
    benders(with_duals(model))
    # The eleventh fish sells half the time. On means it always would.
    assert model.dual[model.limit] == pytest.approx(sign * (5 - 2), rel=1e-4)


def test_duals_are_averaged_over_a_random_first_period():
    chain = scm.SupplyChain(1)
    chain.add_supply("fish", cost=2, name="buy")
    chain.add_demand("fish", price=10, quantity=scm.Discrete([4, 20], [0.25, 0.75], period=1), name="sell")
    model = with_duals(as_model(chain))
    first = model.chain.period[1]
    model.limit = pyo.Constraint(expr=first.run["buy"] <= 10)
    benders(model)
    duals = [model.dual[row] for row in (model.limit, first.capacity["sell"], first.balance["fish"])]
    assert duals == pytest.approx([0.75 * 8, 0.25 * 8, -(0.25 * 2 + 0.75 * 10)], rel=1e-4)


def test_a_policy_that_breaks_rows_is_neither_optimal_nor_feasible(monkeypatch):
    find = solver_plugin.find_solution

    def breaking(*arguments, **keywords):
        found = find(*arguments, **keywords)
        found.result = dataclasses.replace(found.result, details={"broken": 0.01})
        return found

    monkeypatch.setattr(solver_plugin, "find_solution", breaking)
    results = benders(stall(coin(4, 20))[0], load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.other
    assert results.solution(0).status == "infeasible" and "0.01" in results.solver.message
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, pytest.approx(80))
