import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_scm as scm
from pyomo_scm import leontief

ALGORITHMS = ["young", "garg_koenemann"]


@pytest.mark.parametrize("seed", range(10))
def test_one_pass_is_optimal_without_capacities(seed, random_chain, optimum, replay):
    chain = random_chain(seed, limited=0)
    plan = leontief.one_pass(chain)
    assert plan.profit == pytest.approx(optimum(chain)) == plan.bound
    assert replay(chain, plan.runs) == pytest.approx(plan.profit)


def test_one_pass_takes_slack_capacities_and_names_a_binding_one(workshop):
    assert leontief.one_pass(workshop(cheap_legs=60)).profit == 15 * 32
    with pytest.raises(scm.ModelError, match=r"need 60 of 'cheap' in period 1, which allows 40.*pack"):
        leontief.one_pass(workshop())


def test_one_pass_does_not_credit_a_sale_with_a_fee_earned_anyway():
    chain = scm.SupplyChain(1)
    chain.add_supply("scrap", cost=-4, capacity=10)
    chain.add_production("melt", inputs={"scrap": 1}, output="metal", cost=3)
    chain.add_demand("metal", price=2, quantity=5)
    chain.add_demand("scrap", price=1, quantity=5)
    assert leontief.one_pass(chain).profit == 45


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("seed", range(16))
def test_packing_is_within_epsilon(seed, algorithm, random_chain, optimum, replay):
    chain, epsilon = random_chain(seed, rebates=0.3 * (seed % 2)), [0.1, 0.02, 0.005][seed % 3]
    plan, best = leontief.pack(chain, epsilon=epsilon, algorithm=algorithm), optimum(chain)
    assert plan.profit - 1e-7 <= best <= plan.bound + 1e-7
    assert plan.gap <= epsilon
    assert replay(chain, plan.runs) == pytest.approx(plan.profit)
    assert plan.history["profit"].is_monotonic_increasing
    assert (plan.history["bound"] >= best - 1e-7).all()


@pytest.mark.parametrize("seed", range(12))
def test_column_generation_is_exact(seed, random_chain, optimum, replay):
    chain = random_chain(seed, rebates=0.3 * (seed % 2))
    plan = leontief.generate_columns(chain)
    assert plan.status == "optimal"
    assert [plan.profit, plan.bound, replay(chain, plan.runs)] == pytest.approx([optimum(chain)] * 3, rel=1e-8)


def test_prices_are_the_hand_worked_duals(workshop):
    plan = leontief.generate_columns(workshop())
    assert plan.profit == pytest.approx(10 * 32 + 5 * 20)
    assert plan.item_values.loc[2].to_dict() == pytest.approx({"leg": 5, "table": 30})
    assert plan.capacity_prices.loc[1, "cheap"] == pytest.approx(3)
    assert plan.capacity_prices.loc[2, "sell_table"] == pytest.approx(20)


def test_capacity_prices_add_up_to_the_bound(random_chain):
    chain = random_chain(3)
    plan = leontief.pack(chain, epsilon=0.05)
    worth = [
        price * capacity
        for name, p in chain.productions.items()
        for price, capacity in zip(plan.capacity_prices[name], p.capacity, strict=True)
        if capacity < math.inf
    ]
    assert sum(worth) == pytest.approx(plan.bound)


@pytest.mark.parametrize("solve", [leontief.one_pass, leontief.pack, leontief.generate_columns])
def test_nothing_pays_or_nothing_limits(solve):
    chain = scm.SupplyChain(1)
    chain.add_supply("ore", cost=3)
    chain.add_demand("ore", price=3, quantity=math.inf)
    plan = solve(chain)
    assert (plan.status, plan.profit, plan.bound, plan.gap, plan.runs.sum().sum()) == ("optimal", 0, 0, 0, 0)
    chain.add_demand("ore", price=4, quantity=math.inf, name="export")
    with pytest.raises(scm.UnboundedError, match="'export' in period 1"):
        solve(chain)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_an_unlimited_market_is_held_back_upstream(algorithm, workshop):
    chain = workshop(tables=5)
    chain.add_demand("table", price=25, quantity=math.inf, name="outlet")
    plan = leontief.pack(chain, algorithm=algorithm)
    assert 0.99 * plan.bound <= plan.profit <= 5 * 32 + 5 * 7 + 1e-9 <= plan.bound + 2e-9
    with pytest.raises(scm.ModelError, match="'outlet' in period 2 pays and has no limit"):
        leontief.one_pass(chain)


@pytest.mark.parametrize("solve", [leontief.pack, leontief.generate_columns])
def test_a_time_limit_leaves_a_feasible_plan_and_a_valid_bound(solve, random_chain, optimum, replay):
    chain = random_chain(0)
    plan = solve(chain, time_limit=1e-9)
    assert plan.status == "time limit"
    assert 0 < replay(chain, plan.runs) <= optimum(chain) + 1e-7 < plan.bound


def test_a_pyomo_model_with_a_shared_limit_and_a_fixed_cost(workshop, optimum):
    m = pyo.ConcreteModel()
    m.chain = scm.SupplyChainBlock(chain=workshop())
    m.lorry = pyo.Constraint(expr=m.chain.period[1].run["cheap"] + m.chain.period[2].run["dear"] <= 48)
    m.cost = pyo.Objective(expr=300 - m.chain.profit)
    assert leontief.generate_columns(m).profit == pytest.approx(60) == optimum(m)
    plan = leontief.pack(m, epsilon=0.02)
    assert plan.gap <= 0.02
    assert plan.profit - 1e-9 <= 60 <= plan.bound + 1e-9
    assert leontief.peg(m, plan).roots["margin"].sum() == pytest.approx(plan.profit + 300)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"epsilon": value}, "epsilon must be") for value in (0, 1, np.nan, "0.1")),
        *(({"time_limit": value}, "time_limit must be") for value in (0, np.nan, True)),
        ({"algorithm": "garg-koenemann"}, "Did you mean 'garg_koenemann'"),
    ],
)
def test_bad_options(options, message, workshop):
    with pytest.raises(scm.OptionError, match=message):
        leontief.pack(workshop(), **options)
