import pyomo.environ as pyo
import pytest
from cases import as_model, optimum, true_profit

import pyomo_scm as scm
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any


def states(model):
    return max(stage.states_out for stage in Problem(compile_any(model)).whole.stages)


def check_exact(chain):
    result, best = scm.solve(chain), optimum(chain)
    assert result.bound == pytest.approx(best, rel=2e-6)
    assert true_profit(chain, result.policy) == pytest.approx(best, rel=2e-6)


def demand(periods=4):
    return {t: scm.Discrete([0, 10], [0.6, 0.4], period=t, name=f"d{t}") for t in range(2, periods + 1)}


def finished_to_order(part_storage=None, rival=False, **finish):
    chain = scm.SupplyChain(4)
    chain.add_supply("part", cost=5, lag=1)
    chain.add_storage("part", **({"cost": 0.5} | (part_storage or {})))
    chain.add_production("finish", inputs={"part": 2}, output="good", **({"cost": 3} | finish))
    if rival:
        chain.add_opening_stock("good", 5)
    chain.add_storage("good", cost=1.5)
    chain.add_demand("good", price=60, quantity=demand())
    return chain


def test_an_item_made_at_once_is_never_stocked():
    assert states(finished_to_order()) == 1
    check_exact(finished_to_order())


@pytest.mark.parametrize(
    "broken",
    [
        {"capacity": 6},
        {"lag": 1},
        {"cost": [1, 1, 9, 20]},
        {"cost": -1},
        {"rival": True},
        {"part_storage": {"cost": 2}},
        {"part_storage": {"capacity": 3}},
        {"output_quantity": lambda t: scm.Discrete([0.5, 1], period=t) if t == 3 else 1},
    ],
)
def test_postponing_is_off_when_a_condition_is_broken(broken):
    chain = finished_to_order(**broken)
    assert states(chain) == 2
    check_exact(chain)


def test_postponing_is_off_under_a_users_row():
    model = as_model(finished_to_order())
    model.slow = pyo.Constraint(model.chain.period.index_set(), rule=lambda m, t: m.chain.period[t].run["finish"] <= 6)
    assert scm.solve(model).bound == pytest.approx(optimum(finished_to_order(capacity=6)))


def kit(holding=4.0, spare=False, made=False, ratio=3, **supply):
    chain = scm.SupplyChain(5)
    chain.add_supply("a", cost=1, lag=1)
    chain.add_storage("a", cost=0.1)
    if made:
        chain.add_supply("ore", cost=20, lag=1)
    chain.add_production("buy_b", output="b", inputs={"ore": 1} if made else {}, **({"cost": 40, "lag": 1} | supply))
    chain.add_storage("b", cost=holding)
    chain.add_production("join", inputs={"a": 2, "b": ratio}, output="good")
    chain.add_demand("good", price=500, quantity=demand(5))
    if spare:
        chain.add_demand("a", price=9, quantity=4)
    return chain


def test_parts_that_differ_only_in_scale_become_a_kit():
    assert states(kit()) == 1
    check_exact(kit())


@pytest.mark.parametrize(
    "broken",
    [{"lag": 2}, {"capacity": 20}, {"holding": 50.0}, {"spare": True}, {"made": True}, {"ratio": [3, 3, 1, 4, 2]}],
)
def test_kits_are_off_when_a_condition_is_broken(broken):
    assert states(kit(**broken)) >= 2
    check_exact(kit(**broken))


def test_dead_ends_are_dropped_and_independent_chains_split():
    chain = finished_to_order()
    chain.add_production("scrap", inputs={"part": 1}, output="waste", cost=1)
    chain.add_supply("other", cost=1, lag=1)
    chain.add_demand("other", price=3, quantity={3: scm.Discrete([1, 2], period=3)})
    parts = Problem(compile_any(chain)).parts
    assert len(parts) == 2
    assert all("scrap" not in part.flat.column_names for part in parts)
    check_exact(chain)


def test_a_defined_sum_is_replaced_and_its_row_keeps_its_price():
    def priced(reduce):
        model = as_model(finished_to_order())
        model.spent, model.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
        scm.assign_periods(model.spent, lambda: 1)
        model.definition = pyo.Constraint(expr=model.spent == 5 * model.chain.period[1].run["supply_part"])
        model.limit = pyo.Constraint(expr=model.spent <= 60)
        result = scm.solve(model, "extensive", reduce=reduce)
        return [result.profit, model.spent.value, model.dual[model.definition], model.dual[model.limit]], model

    (reduced, model), (whole, _) = priced(True), priced(False)
    assert reduced == pytest.approx(whole) and abs(whole[2]) > 0.1
    assert "spent" not in Problem(compile_any(model)).whole.flat.column_names
