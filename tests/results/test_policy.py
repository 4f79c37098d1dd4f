import math

import pytest
from cases import air_conditioners

import pyomo_scm as scm


@pytest.fixture(params=["benders", "extensive", "rolling"])
def run(request):
    run = scm.solve(air_conditioners(), request.param).policy.start()
    assert set(run.step({})) == {"regular", "overtime", "store_unit", "sell_unit"}
    return run


def test_values_off_the_tree_are_served(run):
    assert run.step({"demand2": 450.0})["sell_unit"] == pytest.approx(450)
    assert run.step({"demand3": 0})["sell_unit"] == 0
    with pytest.raises(scm.ModelError, match="run is over"):
        run.step({})


def test_a_bad_step_is_named_and_changes_nothing(run):
    for seen, message in [
        ({"demand_2": 100}, "Did you mean 'demand2'"),
        ({"demand2": math.nan}, "'demand2' in period 2 must be a finite"),
        ({"demand2": 1, "demand3": 1}, "'demand3' belongs to period 3"),
        ({"demand2": -5}, "'sell_unit' in period 2 is negative in the outcome demand2=-5"),
    ]:
        with pytest.raises(scm.ModelError, match=message):
            run.step(seen)
    assert run.step({"demand2": 100})["sell_unit"] == pytest.approx(100)


def test_a_random_first_period_shows_the_range():
    chain = scm.SupplyChain(1)
    chain.add_supply("x", cost=1)
    chain.add_demand("x", price=2, quantity=scm.Discrete([2, 6], [0.75, 0.25], period=1))
    row = scm.solve(chain).first_period.loc["supply_x"]
    assert (row.lowest, row.quantity, row.highest) == pytest.approx((2, 3, 6))


@pytest.mark.parametrize("method", ["benders", "extensive", "rolling"])
def test_a_chain_that_earns_nothing(method):
    chain = scm.SupplyChain(2)
    chain.add_supply("x", cost=3)
    result = scm.solve(chain, method)
    assert (result.bound, result.profit, result.gap) == (0, 0, 0)
    assert result.policy.start().step() == {"supply_x": 0}
