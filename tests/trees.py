"""Small chains for the tree methods."""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_scm as scm
from tests import cases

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


def must_deliver():
    """Air conditioners with no overtime and no price, where demand has to be met: only stock can do that.

    Period 1 stores 100; period 2 then ends with 50 whatever happens, and period 3 makes 50 or 250.
    """
    model = cases.as_model(cases.air_conditioners())
    model.meet = pyo.ConstraintList()
    for period in model.chain.period.values():
        period.run["overtime"].fix(0)
        period.run["regular"].setub(250)
        model.meet.add(period.run["sell_unit"] >= period.run["sell_unit"].upper)
    model.objective.expr -= 1000 * sum(period.run["sell_unit"] for period in model.chain.period.values())
    return model


def newsvendor(demand=None, salvage=0):
    """Buy at 1 and sell at 5. On uniform demand from 0 to 100 with no salvage, order 80 and earn 160."""
    chain = cases.newsvendor(scm.Continuous(stats.uniform(0, 100), period=2) if demand is None else demand)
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


def uneven_assembly(seed):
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
