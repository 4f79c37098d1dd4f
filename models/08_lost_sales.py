"""Lesson 8: lost sales, where a base-stock policy is no longer the best.

A shop has Poisson demand with a mean of 5, and an order takes three periods to come. A unit on the shelf costs 1 a
period, and a lost sale costs 4. Zipkin (Operations Research 56(5), 2008) gives the least long-run cost as 4.40.
"""

import numpy as np
import pandas as pd

import pyomo_scm as scm

LAG, HOLDING, PENALTY, PERIODS = 3, 1, 4, 20

chain = scm.SupplyChain(PERIODS)
chain.add_supply("item", lag=LAG, name="order")
chain.add_storage("item", cost=HOLDING)
chain.add_disposal("item", capacity=0)  # or the shop would order plenty, and throw away what is left
demand = scm.processes.independent(PERIODS, name="demand", mean=5, distribution="poisson", start=LAG + 1)
chain.add_demand("item", price=0, quantity=demand, goodwill=PENALTY)
result = scm.solve(chain, gap=0.02)


def base_stock_cost(level, paths):
    """After each period's sales, order what brings stock plus orders under way back up to the level."""
    stock, cost = np.zeros(len(paths)), np.zeros(len(paths))
    under_way = [np.full(len(paths), level / LAG) for _ in range(LAG)]  # an even start
    for wanted in paths.T:
        stock = stock + under_way.pop(0)
        sold = np.minimum(stock, wanted)
        stock -= sold
        cost += HOLDING * stock + PENALTY * (wanted - sold)
        under_way.append(np.maximum(level - stock - sum(under_way), 0))
    return cost.mean()


# The level is chosen on some paths, and both policies are then measured on others.
tuning, testing = (scm.processes.sample(demand, 2000, seed=seed).loc[:, LAG + 1 :] for seed in (1, 2))
level = min(range(8, 25), key=lambda level: base_stock_cost(level, tuning.to_numpy()))
simulation = scm.simulate(result, history=pd.DataFrame(testing).rename(columns="demand[{}]".format), keep_paths=True)
selling = PERIODS - LAG
base_stock = base_stock_cost(level, testing.to_numpy()) / selling
solver = (simulation.lost_goodwill - simulation.profit) / selling

print(f"The best base-stock level is {level}, and costs {base_stock:.2f} a period.")
print(f"The solver's policy costs {solver:.2f}, and no policy can cost less than {-result.bound / selling:.2f}.\n")
runs = simulation.path_runs.query("period == 10").pivot(index="path", columns="production", values="quantity")
print("In period 10, the solver's mean order after each number of sales:")
print(runs.groupby(runs["sell_item"].round())["order"].mean().round(1).to_string())

# Base stock reorders exactly what was sold. But after a rush the shelf is empty anyway until that order comes, and the
# demand in between is lost, not waiting. So the best policy orders more evenly.
assert solver < base_stock

# Exercises
# 1. Raise the penalty to 39. Why does base stock come so much closer?
# 2. Give the demand service_time=math.inf and a backorder_cost in place of goodwill. Is base stock now the best?
# 3. Add chain.add_lot_size("order", fixed_cost=20), and find the reorder point in the simulated runs.
