"""Small chains for the tree methods, and a walk of a policy that checks every decision."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_scm as scm

FARMER_PROFIT = 108_390 + 440_000  # Birge and Louveaux, with the requirements priced at 1,000


def farmer():
    weather = scm.Discrete([0.8, 1.0, 1.2], period=2, name="weather")
    chain = scm.SupplyChain(periods=2)
    chain.add_supply("land", capacity=[500, 0])
    for crop, cost, harvest in (("wheat", 150, 2.5), ("corn", 230, 3), ("beet", 260, 20)):
        quantity = [harvest * weather, 0]
        chain.add_production(crop, inputs={"land": 1}, output=crop, output_quantity=quantity, lag=1, cost=cost)
    for crop, required, buy, sell in (("wheat", 200, 238, 170), ("corn", 240, 210, 150)):
        chain.add_supply(crop, cost=buy)
        chain.add_production(f"feed_{crop}", inputs={crop: 1}, cost=-1000, capacity=[0, required])
        chain.add_production(f"sell_{crop}", inputs={crop: 1}, cost=-sell)
    chain.add_production("quota", inputs={"beet": 1}, cost=-36, capacity=6000)
    chain.add_production("excess", inputs={"beet": 1}, cost=-10)
    return chain


def air_conditioners(high=0.5, overtime=True):
    """SDDP.jl's example at a price of 1,000: the profit is 437,500, or 471,800 when `high` is 0.6."""
    chain = scm.SupplyChain(periods=3)
    demand = [scm.Discrete([100, 300], [1 - high, high], period=t, name=f"demand{t}") for t in (2, 3)]
    chain.add_supply("unit", cost=100, capacity=200 if overtime else 250, name="make")
    if overtime:
        chain.add_supply("unit", cost=300, name="overtime")
    chain.add_storage("unit", cost=50)
    chain.add_demand("unit", price=1000, quantity=[100, *demand], name="sell")
    return chain


def as_model(chain):
    model = pyo.ConcreteModel()
    model.chain = scm.SupplyChainBlock(chain=chain)
    model.objective = pyo.Objective(expr=model.chain.profit, sense=pyo.maximize)
    return model


def must_deliver():
    """Air conditioners with no overtime and no price, where demand has to be met: only stock can do that.

    Period 1 stores 100; period 2 then ends with 50 whatever happens, and period 3 makes 50 or 250.
    """
    model = as_model(air_conditioners(overtime=False))
    model.meet = pyo.ConstraintList()
    for period in model.chain.period.values():
        model.meet.add(period.run["sell"] >= period.run["sell"].upper)
    model.objective.expr -= 1000 * sum(period.run["sell"] for period in model.chain.period.values())
    return model


def newsvendor(demand=None, salvage=0):
    """Buy at 1 and sell at 5. On uniform demand from 0 to 100 with no salvage, order 80 and earn 160."""
    chain = scm.SupplyChain(periods=2)
    demand = scm.Continuous(stats.uniform(0, 100), period=2, name="demand") if demand is None else demand
    chain.add_supply("paper", cost=1, lag=1, name="order")
    chain.add_demand("paper", price=5, quantity=[0, demand])
    if salvage:
        chain.add_production("pulp", inputs={"paper": 1}, cost=-salvage)
    return chain


def shop(periods=4):
    """Independent, continuous demand, and a lead time of one period."""
    demand = [scm.Continuous(stats.uniform(20, 160), period=t, name=f"demand{t}") for t in range(2, periods + 1)]
    chain = scm.SupplyChain(periods=periods)
    chain.add_supply("coat", cost=4, lag=1, name="order")
    chain.add_storage("coat", cost=0.5, name="keep")
    chain.add_demand("coat", price=12, quantity=[0, *demand], name="sell")
    return chain


def random_chain(seed):
    """An assembly with uneven probabilities, a random period 1 for odd seeds, and random yields and costs."""
    rng = np.random.default_rng(seed)

    def variable(name, period, count=2):
        return scm.Discrete(rng.uniform(0.4, 1.6, count), rng.dirichlet([3] * count), period=period, name=name)

    first = variable("a", 1) if seed % 2 else 1.0
    second, third, harvest = variable("b", 2, 3), variable("c", 3), variable("y", 2)
    chain = scm.SupplyChain(periods=3)
    chain.add_production("grow", output="part", output_quantity=[harvest, 1, 1], lag=1, cost=rng.uniform(1, 2))
    chain.add_supply("part", cost=[3, 2 + second, 3], capacity=5)
    chain.add_production("assemble", inputs={"part": 2}, output="good", cost=1, capacity=rng.uniform(8, 15))
    chain.add_storage("part", cost=0.1)
    chain.add_storage("good", cost=0.3)
    chain.add_demand("good", price=10, quantity=[2 * first, 10 * first * second, 10 * second * third])
    return chain


def walked_profit(chain, policy):
    """The policy's expected profit over every scenario, asserting that each decision is feasible."""
    periods = [shocks.enumerate() for shocks in policy._playbook.flat.shocks]
    total = 0.0
    for path in itertools.product(*(zip(*period, strict=True) for period in periods)):
        steps = [dict(zip(policy.variables(t), values, strict=True)) for t, (values, _) in enumerate(path, 1)]
        total += math.prod(probability for _, probability in path) * path_profit(chain, policy, steps)
    return total


def path_profit(chain, policy, steps):
    run, seen, stock, profit = policy.start(), {}, {}, 0.0

    def value(quantity):
        return quantity.evaluate(seen) if isinstance(quantity, scm.Polynomial) else quantity

    for step in steps:
        seen |= step
    for t, step in enumerate(steps):
        for name, amount in run.step(step).items():
            production = chain.productions[name]
            assert -1e-6 <= amount <= value(production.capacity[t]) + 1e-6
            profit -= value(production.cost[t]) * amount
            for item, used in production.inputs.items():
                stock[item, t] = stock.get((item, t), 0) - value(used[t]) * amount
            place = production.output, t + production.lag
            stock[place] = stock.get(place, 0) + value(production.output_quantity[t]) * amount
    assert min(stock.values()) >= -1e-5
    return profit
