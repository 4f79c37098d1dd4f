import pyomo.environ as pyo
import pytest

import pyomo_scm as scm
from tests.planning import workshop


def bakery():
    """Levelling 10, 30 to 20, 20 costs 10 in storage, and saves a change of 20."""
    chain = scm.SupplyChain(2)
    chain.add_supply("bread", cost=2, name="bake")
    chain.add_storage("bread", cost=1)
    chain.add_demand("bread", price=10, quantity=[10, 30])
    return chain


def solved(model):
    return scm.solve(model, "extensive", workers=1)


@pytest.mark.parametrize(("penalty", "runs", "cost", "paid"), [(0.4, [10, 30], 0, 8), (0.6, [20, 20], 10, 0)])
def test_the_plan_levels_once_the_penalty_passes_half_the_storage_cost(penalty, runs, cost, paid):
    result = solved(scm.smooth(bakery(), penalty))
    simulation = scm.simulate(result, 2, against=solved(bakery()))
    assert simulation.runs.query("production == 'bake'")["mean"].tolist() == pytest.approx(runs)
    assert [-simulation.gain, simulation.smoothing_penalty] == pytest.approx([cost, paid], abs=1e-6)
    assert result.profit == pytest.approx(320 - cost - paid)
    assert "variable" not in set(simulation.runs["kind"])


def test_the_first_period_is_compared_with_previous_runs():
    # Baking 15 and 25 stores 5, and changes by 10.
    assert solved(scm.smooth(bakery(), {"bake": 0.6}, previous={"bake": 15})).profit == pytest.approx(320 - 5 - 6)


def test_a_model_is_copied_and_any_solver_takes_the_copy():
    model = pyo.ConcreteModel()
    model.plant = scm.SupplyChainBlock(chain=bakery())
    model.cost = pyo.Objective(expr=-model.plant.profit)
    smoothed = scm.smooth(model, 0.4)
    pyo.SolverFactory("highs").solve(smoothed)
    assert [pyo.value(smoothed.cost), pyo.value(smoothed.plant.smoothing_penalty)] == pytest.approx([-312, 8])
    assert solved(model).profit == pytest.approx(320)


def test_orders_that_would_arrive_too_late_are_not_encouraged():
    runs = scm.simulate(solved(scm.smooth(workshop(), 100)), 20).runs
    assert runs.query("production == 'supply_frame' and period > 2")["mean"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("penalty", "message"), [(-1, "at least 0"), ("high", "finite number"), ({"baek": 1}, "Did you mean 'bake'")]
)
def test_bad_penalties(penalty, message):
    with pytest.raises(scm.ModelError, match=message):
        scm.smooth(bakery(), penalty)


def test_smoothing_twice_is_refused():
    with pytest.raises(scm.ModelError, match="already smoothed"):
        scm.smooth(scm.smooth(bakery(), 1), 1)
