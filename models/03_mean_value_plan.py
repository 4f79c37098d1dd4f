"""Lesson 3: why the plan on average demand loses.

Lesson 1's shop now trades for four periods and can keep stock. Demand is 40 or 160, so the mean is 100.
The mean-value plan promises more than any policy can earn, and earns less than the best one.
"""

import itertools

import numpy as np
import pyomo.environ as pyo

import pyomo_scm as scm

COST, PRICE, STORAGE = 4, 10, 0.5
OUTCOMES, SELLING = [40, 160], [2, 3, 4, 5]

chain = scm.SupplyChain(periods=5)
chain.add_supply("coat", cost=COST, lag=1)
chain.add_storage("coat", cost=STORAGE)
chain.add_demand("coat", price=PRICE, quantity={t: scm.Discrete(OUTCOMES, period=t, name=f"d{t}") for t in SELLING})

# An ordinary Pyomo solver sees each random quantity's mean.
model = pyo.ConcreteModel()
model.chain = scm.SupplyChainBlock(chain=chain)
model.objective = pyo.Objective(expr=model.chain.profit, sense=pyo.maximize)
pyo.SolverFactory("highs").solve(model)
promised = pyo.value(model.objective)
orders = {t: model.chain.period[t].run["supply_coat"].value for t in model.chain.period}


def profit_of_fixed_orders(demands):
    """Place the plan's orders whatever happens, and sell what can be sold."""
    stock, profit = 0, 0
    for t, demand in zip(SELLING, demands, strict=True):
        sold = min(stock + orders[t - 1], demand)
        profit += PRICE * sold - COST * orders[t - 1] - STORAGE * stock
        stock += orders[t - 1] - sold
    return profit


fixed = np.mean([profit_of_fixed_orders(path) for path in itertools.product(OUTCOMES, repeat=len(SELLING))])
replanned = scm.solve(chain, method="rolling")  # a new mean-value plan in every period
best = scm.solve(chain, method="extensive")

print(f"The mean-value plan promises {promised:7.1f}")
print(f"Its orders, never changed, earn {fixed:7.1f}")
print(f"Re-planning on means earns {replanned.profit:7.1f}")
print(f"The best policy earns {best.profit:7.1f}\n")
for name, result in (("Re-planning", replanned), ("The best policy", best)):
    order = result.first_period.loc["supply_coat", "quantity"]
    fill_rate = scm.simulate(result).fill_rate["fill_rate"].iloc[0]
    print(f"{name} first orders {order:.0f}, and fills {fill_rate:.0%} of demand.")

# Sales are min(stock, demand), which is concave in demand: high demand adds less than low demand takes away.
# By Jensen's inequality the promise is an upper bound. A plan that expects no surprise also keeps no buffer.
assert max(fixed, replanned.profit) < best.profit < promised

# Exercises
# 1. Re-planning earns less here than the fixed orders do. Follow both by hand when demand is 40 and then 160.
# 2. Change the outcomes to 90 and 110, then to 0 and 200. How does the loss grow with the spread?
# 3. Find a price below which the best first order is under the mean. Explain it with lesson 1's critical fractile.
