import pytest

import pyomo_scm as scm
from pyomo_scm.block.block import chain_model
from tests.agreement import assert_optimum


def loss_maker(quantity, periods=2, **keywords):
    chain = scm.SupplyChain(periods)
    chain.add_supply("bike", cost=6, lag=1, capacity=keywords.pop("capacity", None))
    chain.add_demand("bike", quantity=quantity, **{"price": 10, **keywords})
    return chain


def test_the_level_holds_in_the_worst_outcome():
    model = chain_model(loss_maker({2: scm.Discrete([0, 10], period=2, name="d")}))
    rows = scm.require_service_level(model.chain, "bike", 0.8)
    assert_optimum(model, 40 - 48)
    rows.deactivate()
    assert_optimum(model, 0)


def test_feasibility_cuts_follow_the_history():
    first, second = (scm.Discrete([1, 2], period=t, name=f"g{t}") for t in (2, 3))
    model = chain_model(loss_maker({3: 10 * first * second}, periods=3, price=1))
    scm.require_service_level(model.chain, "sell_bike", 0.5)
    # The order must be half of 20 * first, and all of it sells.
    assert_optimum(model, 15 * (1 - 6))


@pytest.mark.parametrize(
    ("keywords", "profit"),
    [({}, -5 * 5 - 5 * 1), ({"over": "horizon"}, -10 * 1), ({"periods": [2]}, -5 * 5)],
)
def test_periods_and_horizon(keywords, profit):
    model = chain_model(loss_maker({2: 10, 3: 10}, periods=3, price=[0, 1, 5]))
    scm.require_service_level(model.chain, "bike", 0.5, **keywords)
    assert_optimum(model, profit)


def test_backorders_and_substitutes_count_only_when_delivered():
    chain = loss_maker({1: 10}, price=1, service_time=1, capacity=3)
    chain.add_supply("trike", cost=8)
    chain.add_substitution("sell_bike", item="trike")
    model = chain_model(chain)
    scm.require_service_level(model.chain, "bike", 0.5)
    assert_optimum(model, 3 * -5 + 2 * -7)


@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_a_level_out_of_reach_names_the_period_and_row(method):
    model = chain_model(loss_maker({2: scm.Discrete([0, 10], period=2, name="d")}, capacity=7))
    scm.require_service_level(model.chain, "bike", 0.8)
    with pytest.raises(scm.InfeasibleError, match=r"period 2.*service_level_sell_bike\.met\[2\]"):
        scm.solve(model, method, workers=1)


def test_bad_input_is_named():
    chain = loss_maker(1)
    block = (model := chain_model(chain)).chain
    for arguments, message in [
        ((chain, "bike", 0.9), "needs a SupplyChainBlock"),
        ((block, "sel_bike", 0.9), "Did you mean 'sell_bike'"),
        ((block, "bike", 95), "from 0 to 1, not 95"),
    ]:
        with pytest.raises(scm.ModelError, match=message):
            scm.require_service_level(*arguments)
    assert model.chain.component("service_level_sell_bike") is None
