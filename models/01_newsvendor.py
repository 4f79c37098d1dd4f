"""Lesson 1: the newsvendor. Order today, and learn the demand tomorrow.

A paper costs 1 and sells for 5. Demand is Poisson with mean 6, and unsold papers are worthless.
"""

import numpy as np
from scipy import stats

import pyomo_scm as scm

COST, PRICE = 1, 5
customers = stats.poisson(6)

# A random variable is seen at the start of its period, before that period's decisions.
outcomes = np.arange(31)
demand = scm.Discrete(outcomes, customers.pmf(outcomes), period=2, name="demand")

chain = scm.SupplyChain(periods=2)
chain.add_supply("paper", cost=COST, lag=1)  # the lag makes us order before demand is seen
chain.add_demand("paper", price=PRICE, quantity={2: demand})

# With so few scenarios, one linear program can hold them all.
result = scm.solve(chain, method="extensive")
order = result.first_period.loc["supply_paper", "quantity"]
print(result)
print(f"\nOrder {order:.0f} papers.")

# By hand: one more paper pays while the chance of selling it is above COST / PRICE.
by_hand = customers.ppf(1 - COST / PRICE)
print(f"The critical fractile gives {by_hand:.0f}.")
assert np.isclose(order, by_hand)

# The answer is a policy: a rule for what to do in each period, given what has been seen.
run = result.policy.start()
run.step()
sold = run.step({"demand": 5})["sell_paper"]
print(f"If 5 customers come, we sell {sold:.0f} and earn {run.profit:.0f}.")

# Exercises
# 1. Set PRICE to 1.5. Predict from the critical fractile whether the order is above or below the mean.
# 2. Let unsold papers go back to the publisher for 0.5: add a second demand, for up to 100 papers.
#    Which formula replaces COST / PRICE?
# 3. Set the lag to 0. Why is the profit now 24? The rise is the value of perfect information.
