"""Chains with rare or skewed outcomes, whose optimum and whose value for any orders are known in closed form."""

import numpy as np
from scipy import stats

import pyomo_scm as scm

COINS = 72 + 7.0 * np.arange(9), stats.binom.pmf(range(9), 8, 0.5)


def coins(t):
    return sum(scm.Discrete([9, 16], period=t, name=f"coin{k}_{t}") for k in range(8))


def two_sources(periods, fails, goodwill, demand=lambda t: 100):
    """No storage, so each period stands alone. The cheap source costs 6 and can fail; the safe one costs 7."""
    chain = scm.SupplyChain(periods)
    chain.add_supply("part", cost=6, lag=1, capacity=1000, name="cheap")
    chain.add_supplier_failure("cheap", probability=fails)
    chain.add_supply("part", cost=7, lag=1, name="safe")
    chain.add_demand("part", price=10, goodwill=goodwill, quantity={t: demand(t) for t in range(2, periods + 1)})
    return chain


def two_source_value(cheap, safe, fails, goodwill, table):
    values, chances = table
    sold = (1 - fails) * np.minimum(values, cheap + safe) @ chances + fails * np.minimum(values, safe) @ chances
    return (10 + goodwill) * sold - goodwill * values @ chances - 6 * cheap - 7 * safe


def two_source_optimum(fails, goodwill, table):
    levels = [0.0, *table[0]]
    return max(two_source_value(a - b, b, fails, goodwill, table) for a in levels for b in levels if b <= a)


def skewed(periods, sigma=1.5):
    """A lognormal newsvendor in each period but the first, with cost 6 and price 12: order the median, 100."""
    chain, law = scm.SupplyChain(periods), stats.lognorm(sigma, scale=100)
    chain.add_supply("paper", cost=6, lag=1, name="order")
    demand = {t: scm.Continuous(law, period=t, name=f"readers{t}") for t in range(2, periods + 1)}
    chain.add_demand("paper", price=12, quantity=demand)
    return chain


def skewed_value(order, sigma=1.5):
    z = np.log(order / 100) / sigma
    return 12 * (100 * np.exp(sigma**2 / 2) * stats.norm.cdf(z - sigma) + order * stats.norm.sf(z)) - 6 * order


def with_spare(chain, chance, joined_to):
    """Add a part of which 10 are wanted with this chance. Stocking 10 earns 80 a period, and any other stock less."""
    chain.add_resource("dock", capacity=1e6)
    chain.add_production("joins", inputs={"dock": 1}, output=joined_to, cost=50, lag=1)  # too dear to run
    chain.add_production("stock", inputs={"dock": 1}, output="spare", cost=2, lag=1)
    wanted = {
        t: scm.Discrete([0, 10], [1 - chance, chance], period=t, name=f"breakdown{t}")
        for t in range(2, chain.periods + 1)
    }
    chain.add_demand("spare", price=10 / chance, quantity=wanted)
    return chain
