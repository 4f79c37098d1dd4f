"""Problems from the inventory literature, as chains whose profit is minus their cost.

A decision here follows its period's demand. So an order that a paper places before the demand of period t, for use in
t + L, has a lag of L + 1. Demand starts once goods can have arrived, and lasts for `periods`.
"""

import math

import numpy as np
from scipy import stats

import pyomo_scm as scm
from pyomo_scm import processes


def keep(chain, item, cost, **options):
    """Stock that can only be used: with free disposal nobody would pay to hold it."""
    chain.add_storage(item, cost=cost, **options)
    chain.add_disposal(item, capacity=0)


def backlog(chain, item, cost, quantity, name=None):
    chain.add_demand(item, price=0, quantity=quantity, service_time=math.inf, backorder_cost=cost, name=name)


def normal(chain, mean, deviation, start, name="d"):
    options = {"mean": mean, "deviation": deviation, "distribution": "normal", "points": None, "start": start}
    return processes.independent(chain.periods, name=name, **options)


def lost_sales(periods, lead, penalty):
    """Zipkin (2008)."""
    chain = scm.SupplyChain(periods + lead + 1)
    chain.add_supply("item", lag=lead + 1)
    keep(chain, "item", 1)
    demand = processes.independent(chain.periods, name="d", mean=5, distribution="poisson", start=lead + 2)
    chain.add_demand("item", price=0, quantity=demand, goodwill=penalty)
    return chain


def clark_scarf(periods):
    """Snyder and Shen, example 6.1. Its orders follow demand, and goods under way pay the sender's holding cost."""
    chain = scm.SupplyChain(periods + 4)
    chain.add_supply("3", lag=2)
    chain.add_transfer("3", "2", lag=1, cost=2)
    chain.add_transfer("2", "1", lag=1, cost=4)
    for node, cost in (("3", 2), ("2", 4), ("1", 7)):
        keep(chain, node, cost)
    backlog(chain, "1", 37.12, normal(chain, 5, 1, start=5))
    return chain


def serial(periods, lead, penalty):
    """Alvo, Russo and Kanoria (2023). Demand is normal, with negative values set to 0."""
    chain = scm.SupplyChain(periods + lead + 10)
    chain.add_supply("4", lag=2)
    for source, target, lag in (("4", "3", 4), ("3", "2", 3), ("2", "1", lead + 1)):
        chain.add_transfer(source, target, lag=lag)
    for node, cost in (("4", 0.1), ("3", 0.2), ("2", 0.5), ("1", 1)):
        keep(chain, node, cost)
    values = processes.discretize(stats.norm(5, 2), 2000)[0].clip(0)
    backlog(chain, "1", penalty, processes.independent(chain.periods, name="d", values=values, start=lead + 11))
    return chain


def stores(count):
    means = np.random.RandomState(33).uniform(2.5, 7.5, count).round(3)
    return means, (means * np.random.RandomState(92).uniform(0.25, 0.5, count)).round(3)


def transshipment(periods, count, lead, penalty):
    """The same paper: a centre that holds no stock, and stores whose demands have a correlation of 0.5."""
    chain, start = scm.SupplyChain(periods + lead + 4), lead + 5
    chain.add_supply("centre", lag=3)
    chain.add_disposal("centre", capacity=0)
    market = normal(chain, 0, 0.5**0.5, start, "market")
    for k, (mean, deviation) in enumerate(zip(*stores(count), strict=True)):
        chain.add_transfer("centre", f"store {k}", lag=lead + 1)
        keep(chain, f"store {k}", 1)
        own = normal(chain, mean, deviation * 0.5**0.5, start, f"d{k}")
        backlog(chain, f"store {k}", penalty, [d + deviation * m for d, m in zip(own, market, strict=True)])
    return chain


def dual_sourcing(periods, lead, premium, penalty):
    """Böttcher, Asikis and Fragkos (2023)."""
    chain = scm.SupplyChain(periods + lead + 1)
    chain.add_supply("item", lag=lead + 1, name="regular")
    chain.add_expediting("regular", lag=1, extra_cost=premium)
    keep(chain, "item", 5)
    backlog(chain, "item", penalty, processes.independent(chain.periods, name="d", values=range(5), start=lead + 2))
    return chain


def fixed_cost(periods, demand, penalty, cost, discount, **lot):
    """As in stockpyl: costs of a period are due when it starts, and closing stock pays once more."""
    chain = scm.SupplyChain(periods + 2, discount=discount)
    chain.add_supply("item", lag=1, cost=cost, capacity=dict.fromkeys(range(1, periods + 1), math.inf), name="order")
    chain.add_lot_size("order", **lot)
    keep(chain, "item", 1 / discount)
    quantity = processes.independent(periods + 1, name="d", start=2, **demand)
    backlog(chain, "item", penalty / discount, [*quantity, 0])
    return chain


def wagner_whitin():
    chain = scm.SupplyChain(4)
    chain.add_lot_size(chain.add_supply("item"), fixed_cost=500)
    chain.add_storage("item", cost=2)
    chain.add_demand("item", price=0, quantity=[90, 120, 80, 70], fill_rate=1)
    return chain


def rounded_gamma():
    """Mean 4, with a coefficient of variation of 0.5."""
    return np.arange(101), np.diff([0, *stats.gamma(4).cdf(np.arange(100) + 0.5), 1])


def perishable(periods, life, lead, waste):
    """De Moor, Gijsbrechts and Boute (2022), from an empty shelf."""
    chain = scm.SupplyChain(periods + 1, discount=0.99)
    chain.add_lot_size(chain.add_supply("item", lag=lead + 1, cost=3, capacity=10), multiple=1)
    keep(chain, "item", 1, shelf_life=life, waste_cost=waste)
    demand = {t: scm.Discrete(*rounded_gamma(), period=t, name=f"d[{t}]") for t in range(2, periods + 2)}
    chain.add_demand("item", price=0, quantity=demand, goodwill=5)
    return chain


def markov_price(periods, values, transition, holding, penalty):
    """Buying ahead while the price is low."""
    chain = scm.SupplyChain(periods + 1)
    price = processes.markov(chain.periods, name="price", values=values, transition=transition, first=values[1])
    chain.add_supply("item", lag=1, cost=price)
    keep(chain, "item", holding)
    demand = processes.independent(chain.periods, name="d", mean=5, distribution="poisson", start=2)
    chain.add_demand("item", price=0, quantity=demand, goodwill=penalty)
    return chain
