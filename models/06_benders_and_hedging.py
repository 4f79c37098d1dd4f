"""Lesson 6: Benders against progressive hedging.

Progressive hedging splits the tree by scenario, and prices the scenarios' disagreement until they agree.
Benders splits it by period, and shares each period's cuts among all histories, so it never lists the scenarios.
"""

import pyomo_scm as scm


def shop(periods):
    """Three outcomes in every period after the first."""
    level = [100]
    for t in range(2, periods + 1):
        level.append(level[-1] * scm.Discrete([0.8, 1.0, 1.25], period=t, name=f"growth{t}"))
    chain = scm.SupplyChain(periods=periods)
    chain.add_opening_stock("coat", 100)
    chain.add_supply("coat", cost=4, lag=1, capacity=140)
    chain.add_storage("coat", cost=0.5)
    chain.add_demand("coat", price=10, quantity=level)
    return chain


def show(result):
    print(
        f"  {result.method:<10} bound {result.bound:7.1f} {result.bound_kind:<8} profit {result.profit:7.1f}"
        f" +/- {result.profit_error:4.1f}  {result.iterations:4} iterations  {result.seconds:4.1f} s"
    )


small = shop(4)
print(small)
exact = scm.solve(small, method="extensive")
show(exact)
for method in ("ph", "benders"):
    result = scm.solve(small, method=method, gap=0.005, time_limit=20)
    show(result)
    # Each method brackets the optimum: its policy from below, and its bound from above.
    assert result.profit - 1e-3 <= exact.profit <= result.bound + 1e-3

# With twelve periods, hedging can take only a sample of the scenarios. Its bound is for that sample, and its
# policy must improvise off it. Benders still takes every outcome of each period, so its bound is for the true tree.
large = shop(12)
print(large)
hedging = scm.solve(large, method="ph", scenarios=20, time_limit=3)
show(hedging)
benders = scm.solve(large, method="benders", time_limit=10)
show(benders)
assert (hedging.bound_kind, benders.bound_kind) == ("sampled", "exact")

# Exercises
# 1. Solve shop(3) to shop(6) with both methods. How does each one's time grow with the periods?
# 2. Draw scm.plots.convergence(result) for both. Which method closes the last 1% of the gap sooner?
# 3. Add method="bundle", which sets the same prices as hedging by another rule. Does it need fewer iterations?
