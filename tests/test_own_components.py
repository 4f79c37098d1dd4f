"""The modeller's own variables, rows and objective terms, under Benders and in the extensive form."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_scm as scm
from pyomo_scm.block.block import chain_model
from tests.agreement import assert_optimum, plan


def coin(low, high, period, name="d"):
    return scm.Discrete([low, high], period=period, name=name)


def shop(wanted, price=10, cost=2, **supply):
    chain = scm.SupplyChain(len(wanted))
    chain.add_supply("gas", cost=cost, name="buy", **supply)
    chain.add_demand("gas", price=price, quantity=wanted)
    model = chain_model(chain)
    return model, {t: period.run["buy"] for t, period in model.chain.period.items()}


def test_a_carbon_budget_is_saved_for_the_better_market():
    model, buy = shop([10, coin(0, 6, 2)], price=[5, 12])
    model.carbon = pyo.Constraint(expr=2 * (buy[1] + buy[2]) <= 20)
    # A unit kept back earns 10 half the time, against 3 now.
    assert plan(assert_optimum(model, 4 * 3 + 3 * 10).policy, {"d": 6})["buy"] == [4, 6]


def test_a_smoothing_limit_ramps_up_ahead_of_demand():
    model, buy = shop([0, 0, coin(0, 10, 3)], cost=1)
    model.smooth = pyo.Constraint([2, 3], rule=lambda m, t: (-4, buy[t] - buy[t - 1], 4))
    # Runs of 2 and 6, then 10, or the 2 below which the limit does not let it fall.
    assert_optimum(model, -8 + (90 - 2) / 2)


def test_take_or_pay_with_the_modellers_own_variables():
    model, buy = shop([0, coin(2, 8, 2, "a"), coin(2, 8, 3, "b")], cost=4)
    model.contract = pyo.Var(bounds=(0, 100))
    scm.assign_periods(model.contract, lambda: 1)
    last = model.chain.period[3]
    last.shortfall = pyo.Var(within=pyo.NonNegativeReals)
    model.take_or_pay = pyo.Constraint(expr=buy[2] + buy[3] + last.shortfall >= model.contract)
    model.objective.expr += 2 * model.contract - 3 * last.shortfall
    # Totals are 4, 10, 10 and 16. A rebate of 2 is worth a 1/4 risk of paying 3, but not a 3/4 risk.
    assert_optimum(model, 60 + 20 - 3 * 6 / 4)
    assert model.contract.value == pytest.approx(10, abs=1e-3)


def test_a_hard_minimum_needs_feasibility_cuts_two_periods_back():
    chain = scm.SupplyChain(3)
    chain.add_supply("gas", cost=6, capacity={1: 100})
    chain.add_storage("gas", cost=1)
    wanted = coin(1, 2, 2, "a") * coin(3, 5, 3, "b")
    chain.add_demand("gas", price=1, quantity={3: wanted})
    model = chain_model(chain)
    model.wanted = scm.RandomParam(wanted)
    model.must = pyo.Constraint(expr=model.chain.period[3].run["sell_gas"] >= model.wanted)
    assert_optimum(model, -10 * 7 - 7.5 + 6)


def test_random_params_as_limit_coefficient_and_objective_term():
    model, buy = shop([0, 100])
    model.permit = scm.RandomParam(coin(6, 18, 1, "permit"))
    model.intensity = scm.RandomParam(coin(1, 3, 2, "intensity"))
    model.tax = scm.RandomParam(coin(0, 10, 2, "tax"))
    model.carbon = pyo.Constraint(expr=model.intensity * buy[2] <= model.permit)
    model.objective.expr += model.permit - model.tax * buy[2]
    assert_optimum(model, 12 + 0.5 * 8 * 12 * (1 + 1 / 3) / 2)


def test_minimising_cost_is_maximising_profit():
    model, buy = shop([10, coin(0, 6, 2)], price=[5, 12])
    model.carbon = pyo.Constraint(expr=buy[1] + buy[2] <= 10)
    model.objective.deactivate()
    model.cost = pyo.Objective(expr=100 - model.chain.profit, sense=pyo.minimize)
    assert_optimum(model, 42 - 100)
    buy[1].set_value(None)
    results = pyo.SolverFactory("scm_benders").solve(model, workers=1)
    assert pyo.check_optimal_termination(results)
    assert (results.problem.lower_bound, buy[1].value) == pytest.approx((58, 4), abs=1e-3)


def test_independent_random_inputs_and_costs():
    chain = scm.SupplyChain(2)
    chain.add_supply("ore", cost=1, lag=1)
    usage, cost = coin(1, 2, 2, "usage"), coin(0, 20, 2, "cost")
    chain.add_production("smelt", inputs={"ore": {2: usage}}, output="iron", cost={2: cost}, capacity={2: 100})
    chain.add_demand("iron", price=10, quantity=4)
    # Past 4, a unit of ore earns 5 with probability 1/4.
    assert_optimum(chain, 20 - 8)


def test_a_cost_with_memory():
    early = coin(1, 20, 1, "early")
    model, _ = shop([0, 5], cost=[1, early])
    assert scm.solve(model, "extensive", workers=1).profit == pytest.approx(22.5)
    assert scm.solve(model, "benders", workers=1).profit == pytest.approx(22.5)


@pytest.mark.parametrize("method", ["extensive", "benders"])
@pytest.mark.parametrize("need", [lambda: 9, lambda: coin(0, 9, 3)], ids=["always", "in one outcome"])
def test_an_infeasible_model_names_the_period_and_the_rows(method, need):
    model, buy = shop([5, 5, 5])
    model.need = scm.RandomParam(need())
    model.budget = pyo.Constraint(expr=sum(buy.values()) <= 8)
    model.minimum = pyo.Constraint(expr=buy[3] >= model.need)
    with pytest.raises(scm.InfeasibleError, match="period 3") as caught:
        scm.solve(model, method, workers=1)
    assert "budget" in str(caught.value) and "minimum" in str(caught.value)


@pytest.mark.parametrize("seed", range(12))
def test_benders_agrees_with_the_extensive_form_on_random_rows(seed):
    rng = np.random.default_rng(seed)
    wanted = scm.processes.geometric_walk(4, name="d", level=10, volatility=0.3, points=2)
    model, buy = shop(wanted, price=rng.uniform(1, 8, 4), cost=4)
    model.rows = pyo.ConstraintList()
    # Buying what is wanted satisfies every row, so the model is feasible.
    for k in range(4):
        weights = dict(zip(buy, rng.integers(-2, 3, 4).tolist(), strict=True)) | {int(rng.integers(2, 5)): 1}
        limit = scm.RandomParam(sum(w * wanted[t - 1] for t, w in weights.items()) + rng.uniform(0, 3))
        model.add_component(f"limit{k}", limit)
        model.rows.add(sum(w * buy[t] for t, w in weights.items()) <= limit)
    assert_optimum(model, scm.solve(model, "extensive", workers=1).profit)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m, buy: pyo.Constraint(expr=buy[1] * buy[2] <= 4), "extra is nonlinear"),
        (lambda m, buy: pyo.Constraint(expr=buy[1] * m.open <= 5), "extra is nonlinear in .*open"),
    ],
)
def test_nonlinear_parts_are_refused(build, message):
    model, buy = shop([1, 1])
    model.open = pyo.Var(within=pyo.Binary)
    model.extra = build(model, buy)
    with pytest.raises(scm.ModelError, match=message):
        scm.solve(model, workers=1)
