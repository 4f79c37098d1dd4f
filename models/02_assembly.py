"""Lesson 2: assembly with lead times. Parts must be ordered before the demand for the product is known.

A bicycle needs a frame, which takes two periods to come, and two wheels, which take one. Assembly takes one more.
"""

import pyomo_scm as scm

PERIODS = 6

# Each period's demand is the last one's times a random growth, so a good period is news about the later ones.
level = [100]
for t in range(2, PERIODS + 1):
    level.append(level[-1] * scm.Discrete([0.8, 1.0, 1.3], [0.3, 0.4, 0.3], period=t, name=f"growth{t}"))
print("Demand in period 4 is", level[3])

chain = scm.SupplyChain(periods=PERIODS)
chain.add_supply("frame", cost=40, lag=2)
chain.add_supply("wheel", cost=10, lag=1)
chain.add_production("assemble", inputs={"frame": 1, "wheel": 2}, output="bike", cost=25, lag=1, capacity=150)
chain.add_demand("bike", price=200, quantity=level)

# An item is kept from one period to the next only if it has storage.
for item, cost in {"frame": 0.5, "wheel": 0.2, "bike": 1.5}.items():
    chain.add_storage(item, cost=cost)

# The business is already running: these cover the periods that new orders cannot reach.
for item, quantity in {"bike": 110, "frame": 240, "wheel": 240}.items():
    chain.add_opening_stock(item, quantity)

result = scm.solve(chain, method="extensive")
print(f"\n{result}\n")


def orders_after(growth):
    """The frames ordered in period 2, once its growth is seen."""
    run = result.policy.start()
    run.step()
    return run.step({"growth2": growth})["supply_frame"]


for growth in (0.8, 1.0, 1.3):
    print(f"After a growth of {growth}, order {orders_after(growth):.0f} frames.")
assert orders_after(0.8) < orders_after(1.3)

# Nobody asked for safety stock. It appears where it pays.
simulation = scm.simulate(result)
print("\nMean stock at the end of each period")
print(simulation.stock.pivot(index="item", columns="period", values="mean").round(1))
print(f"\n{simulation}")

# Exercises
# 1. Draw the chain with scm.plots.hypergraph(chain).savefig("chain.png"). Why are no frames ordered after period 3?
# 2. Add a second supplier of frames, with lag 0 and cost 70. What happens to the stock of frames and the fill rate?
# 3. Which is worth more: frames that come one period sooner, or 20 more units of assembly capacity?
