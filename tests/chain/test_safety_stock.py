import itertools

import numpy as np
import pytest
from scipy import optimize

import pyomo_scm as scm
from pyomo_scm.chain.slips import slips
from tests.agreement import assert_optimum, plan

TIMINGS = ["after_demand", "before_demand"]


def shop(decide="after_demand", demand=10, lag=1, opening=35, discount=1, sale=None, **storage):
    chain = scm.SupplyChain(5, discount, decide=decide)
    chain.add_safety_stock("tea", 25)
    chain.add_supply("tea", cost=6, lag=lag, name="buy")
    chain.add_storage("tea", **{"cost": 0.05} | storage)
    chain.add_opening_stock("tea", opening)
    chain.add_demand("tea", price=10, quantity=demand, **sale or {})
    return chain


@pytest.mark.parametrize("decide", TIMINGS)
def test_a_given_penalty_agrees_with_a_linear_program(decide):
    """One order before two periods of demand. The columns are the order, then sales, stock and shortfall by node."""
    first, second = [2, 9], [1, 8]
    chain = scm.SupplyChain(3, decide=decide)
    chain.add_supply("tea", cost=6, lag=1, capacity={1: 100})
    chain.add_storage("tea", cost=0.5)
    chain.add_demand("tea", price=10, quantity={2: scm.Discrete(first, period=2), 3: scm.Discrete(second, period=3)})
    chain.add_safety_stock("tea", {2: 6, 3: 3}, penalty=[0, 2, 7])
    nodes = [(0, 0.5, d, 6, 2) for d in first] + [(2 + 3 * k, 0.25, d, 3, 7) for k in (0, 1) for d in second]
    costs, bounds, rows, limits = [6.0], [(0, 100)], np.zeros((12, 19)), np.zeros(12)
    for k, (source, chance, wanted, safety, penalty) in enumerate(nodes):
        costs += [-10 * chance, 0.5 * chance, penalty * chance]
        bounds += [(0, wanted), (0, None), (0, None)]
        rows[2 * k, [source, 1 + 3 * k, 2 + 3 * k]] = -1, 1, 1
        rows[2 * k + 1, [2 + 3 * k, 3 + 3 * k]], limits[2 * k + 1] = -1, -safety
    assert_optimum(chain, -optimize.linprog(costs, rows, limits, bounds=bounds).fun)


@pytest.mark.parametrize(("decide", "method"), list(itertools.product(TIMINGS, ["benders", "mrp"])))
def test_it_is_kept_unless_customers_need_it_and_its_penalty_is_no_cash(decide, method):
    chain = shop(decide, demand=[30, 10, 10, 10, 10], lag=2, opening=40)
    result = scm.solve(chain, method, workers=1)
    assert plan(result.policy)["store_tea"] == [10, 0, 25, 25, 25]
    simulation, penalty = scm.simulate(result), (15 + 25) * (0.05 + 4 / 2 / 5)
    assert (simulation.profit, simulation.safety_penalty) == pytest.approx([700 - 55 * 6 - 85 * 0.05, penalty])
    assert result.profit == pytest.approx(simulation.profit - penalty)


def with_space(chain):
    chain.add_resource("shelf", capacity=100, cost=0.5)


CASES = {
    "shelf life": ({"shelf_life": 4}, None),
    "long shelf life": ({"shelf_life": 40}, None),
    "dear space": ({"space": {"shelf": 2}}, with_space),
    "free storage": ({"cost": 0}, None),
    "interest": ({"discount": 0.9}, None),
    "disposal": ({"shelf_life": 4, "waste_cost": 1}, lambda chain: chain.add_disposal("tea", cost=1)),
    "closing value": ({}, lambda chain: chain.add_closing_value()),
    "salvage": ({}, lambda chain: chain.add_salvage("tea", value=2)),
    "lots": ({}, lambda chain: chain.add_lot_size("buy", minimum=10, fixed_cost=0.1)),
}


@pytest.mark.parametrize(("decide", "case"), list(itertools.product(TIMINGS, CASES)))
def test_the_default_penalty_keeps_it_to_the_end(decide, case):
    terms, change = CASES[case]
    chain = shop(decide, **terms)
    if change:
        change(chain)
    result = scm.solve(chain, "extensive", workers=1)
    runs = plan(result.policy)
    assert np.add(runs["store_tea"], runs.get("salvage_tea", 0)).tolist() == [25] * 5
    assert (runs["sell_tea"], scm.simulate(result).safety_penalty) == ([10] * 5, pytest.approx(0, abs=1e-7))


@pytest.mark.parametrize("sale", [{}, {"service_time": 2, "backorder_cost": 0.01}])
def test_customers_come_first_even_if_it_can_never_be_refilled(sale):
    chain = shop(demand={1: 20}, lag=9, opening=25, sale=sale)
    assert plan(scm.solve(chain, "extensive").policy)["sell_tea"] == [20, 0, 0, 0, 0]


def test_the_safety_stocks_of_all_parts_together_turn_no_customer_away():
    chain = scm.SupplyChain(8)
    parts = {f"part {k}": k for k in range(1, 6)}
    for part, count in parts.items():
        chain.add_supply(part, cost=count % 3, lag=20)
        chain.add_opening_stock(part, 10 * count)
        chain.add_storage(part, cost=0.01)
        chain.add_safety_stock(part, 10 * count)
    chain.add_production("make", inputs=parts, output="kit", cost=1)
    chain.add_demand("kit", price=21, quantity={1: 4})  # it costs 20
    runs = plan(scm.solve(chain, "extensive").policy)
    assert (runs["sell_kit"][0], runs["store_part 3"]) == (4, [18] * 8)


def test_a_lot_may_be_far_larger_than_demand():
    chain = shop(demand=1e-3, opening=0, lag=0)
    chain.add_lot_size("buy", fixed_cost=1)
    assert plan(scm.solve(chain, "extensive").policy)["buy"][0] == pytest.approx(25.005)


def test_one_that_does_not_fit_is_noted_and_feasible():
    chain = shop(capacity=[30, 30, 20, 30, 30])
    assert plan(scm.solve(chain, "extensive").policy)["store_tea"] == [25, 25, 20, 25, 25]
    assert slips(chain) == ["The safety stock of 'tea' is above its storage capacity in period 3."]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.add_safety_stock("tea", 1), "'tea' already has a safety stock"),
        (lambda c: c.add_safety_stock("milkk", 1), "no such item. Did you mean 'milk'"),
        (lambda c: c.add_safety_stock("milk", 1), "'milk' cannot be kept as a safety stock: it has no storage"),
        (lambda c: (c.add_safety_stock("milk", 1), c.add_storage("milk", shelf_life=1)), "its shelf life of 1"),
        (lambda c: c.add_safety_stock("milk", {2: -1}), "'milk' in period 2 must be a number from 0 up"),
    ],
)
def test_what_cannot_be_kept_is_refused(change, message):
    chain = shop()
    chain.add_supply("milk")
    with pytest.raises(scm.ModelError, match=message):
        change(chain)
        chain.validate()
