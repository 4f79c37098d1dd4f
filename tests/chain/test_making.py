import pytest

import pyomo_scm as scm
from tests.agreement import assert_optimum, plan


def test_overtime_gives_the_published_air_conditioner_profit():
    chain = scm.SupplyChain(3)
    chain.add_supply("unit", cost=100, capacity=200, name="make")
    chain.add_overtime("make", extra_cost=200)
    chain.add_storage("unit", cost=50)
    later = [scm.Discrete([100, 300], period=t, name=f"d{t}") for t in (2, 3)]
    chain.add_demand("unit", price=1000, quantity=[100, *later])
    assert_optimum(chain, 437_500)


def test_overtime_on_a_resource_even_when_it_is_shut():
    chain = scm.SupplyChain(2)
    chain.add_resource("hours", capacity={1: 8}, cost=1)
    chain.add_overtime("provide_hours", extra_cost=1, capacity=4)
    chain.add_production("sew", inputs={"hours": 2}, output="coat")
    chain.add_demand("coat", price=10, quantity=100)
    assert plan(assert_optimum(chain, 8 * 10 - 8 - 8 * 2).policy)["overtime_provide_hours"] == [4, 4]


def test_overtime_is_not_free_where_the_cost_was_left_out():
    chain = scm.SupplyChain(2)
    chain.add_supply("a", cost={1: 5}, capacity={1: 8})
    with pytest.raises(scm.ModelError, match="period 2, for which 'supply_a' has no cost"):
        chain.add_overtime("supply_a", extra_cost=1)


def test_expediting_covers_the_surprise():
    chain = scm.SupplyChain(3)
    chain.add_supply("chip", cost=4, lag=2)
    chain.add_expediting("supply_chip", lag=1, extra_cost=2)
    chain.add_demand("chip", price=10, quantity={3: scm.Discrete([5, 15], period=2, name="d")})
    runs = plan(assert_optimum(chain, 100 - 5 * 4 - 5 * 6).policy, {"d": 15})
    assert (runs["supply_chip"], runs["expedite_supply_chip"]) == ([5, 0, 0], [0, 10, 0])


def test_convex_cost_spreads_production():
    chain = scm.SupplyChain(2)
    chain.add_supply("ore", cost=1)
    chain.add_convex_cost("supply_ore", tiers=[(4, 0.5), (2, 2), (None, 5)])
    chain.add_storage("ore", cost=1)
    chain.add_demand("ore", price=10, quantity={2: 11})
    # Units cost 1.5 (4 of them), 2.5 (4), 3 (2) and 4 (1).
    assert plan(assert_optimum(chain, 110 - 6 - 10 - 6 - 4).policy)["supply_ore"] == [5, 6]


def setup_chain(quantity):
    chain = scm.SupplyChain(3)
    chain.add_supply("bolt", cost=1, capacity=10)
    chain.add_setup_cost("supply_bolt", cost=60, run_lengths=[1, 3])
    chain.add_storage("bolt")
    chain.add_demand("bolt", price=10, quantity=quantity)
    return chain


def test_a_long_run_spreads_the_setup_and_occupies_the_line():
    runs = plan(assert_optimum(setup_chain({3: 100}), 30 * 9 - 60).policy)
    assert (runs["supply_bolt_run_3"], runs["supply_bolt"]) == ([30, 0, 0], [0, 0, 0])


def test_short_runs_pay_more_setup_to_follow_demand():
    # A unit costs 3 in a long run and 7 in a short one, and sells with probability 1/4.
    wanted = scm.Discrete([0, 8], [0.75, 0.25], period=3, name="d")
    assert plan(assert_optimum(setup_chain({3: wanted}), 2 * 3).policy, {"d": 8})["supply_bolt"] == [0, 0, 8]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.add_overtime("suply_a", extra_cost=1), "Did you mean 'supply_a'"),
        (lambda c: c.add_expediting("supply_a", lag=1, extra_cost=1), "must be shorter"),
        (lambda c: c.add_setup_cost("supply_a", cost=1, run_lengths=[1, 2]), "a fixed capacity for 'supply_a'"),
        (lambda c: c.add_convex_cost("supply_a", tiers=[(1, 2), (1, 1)]), "tier 2 of 'supply_a' is below"),
    ],
)
def test_bad_input_is_named(call, message):
    chain = scm.SupplyChain(2)
    chain.add_supply("a", lag=1)
    with pytest.raises(scm.ModelError, match=message):
        call(chain)
