"""Lesson 4: a polynomial cut, printed and checked by hand.

A cut is a plane that lies above the profit still to come. When demand depends on its history, so does that profit.
Here a cut's constant is a polynomial of the history, so a cut found on one path is valid on all the others.
"""

import itertools

import numpy as np

import pyomo_scm as scm

# Two trends are seen before we order in period 2. The weather is seen only afterwards.
a = scm.Discrete([0.8, 1.2], period=1, name="a")
b = scm.Discrete([0.9, 1.1], period=2, name="b")
weather = scm.Discrete([0.5, 1.5], period=3, name="weather")
demand = 100 * a * b * weather

chain = scm.SupplyChain(periods=3)
chain.add_supply("ice", cost=1, lag=1, capacity={2: 1000})
chain.add_demand("ice", price=5, quantity={3: demand})

result = scm.solve(chain, method="benders")
cuts = result.cuts(2)
print(f"{result}\n\nThe cuts of period 2:", *cuts, sep="\n")

# By hand. With x units due, period 3 earns 5 * min(x, 50ab) or 5 * min(x, 150ab), each half of the time.
# A minimum is at most either of its terms, so choosing a term in each weather gives a plane above the mean:
#
#     stock runs out in both weathers     5 x
#     only in good weather                2.5 x + 125 ab
#     in neither                          500 ab
#
# The choice is what a dual solution records. It may be loose for another history, but it is never wrong.
# Nor is a weighted average of these planes, such as the cut that the solver starts with, from the mean-value plan.
PLANES = [(5, 0), (2.5, 125), (0, 500)]
STATE = "ice due in period 3"


def profit_to_come(x, seen):
    return np.mean([5 * min(x, demand.evaluate({**seen, "weather": w})) for w in (0.5, 1.5)])


for cut in cuts:
    slope, weight = cut.states[STATE], cut.value({}, {"a": 1, "b": 1}) - cut.constant
    by_hand = any(np.allclose((cut.constant, slope, weight), (0, *plane), atol=1e-6) for plane in PLANES)
    print(f"slope {slope:g}, {weight:g} * ab: {'one of the three planes' if by_hand else 'another valid plane'}")

# Every cut holds for every stock and history, even ones the solver never met.
for cut, x, (one, two) in itertools.product(cuts, range(0, 300, 25), [(0.8, 0.9), (1.2, 1.1), (2.0, 0.3)]):
    seen = {"a": one, "b": two}
    assert cut.value({STATE: x}, seen) >= profit_to_come(x, seen) - 1e-6

# The slope is above the cost of 1 until x = 150ab, so that is the best order, and there the lowest cut is exact.
seen = {"a": 2.0, "b": 0.3}
best = demand.evaluate({**seen, "weather": 1.5})
lowest, truth = min(cut.value({STATE: best}, seen) for cut in cuts), profit_to_come(best, seen)
print(f"\nFor a = 2 and b = 0.3, with {best:g} due, the cuts give {lowest:g} and the truth is {truth:g}.")
assert np.isclose(lowest, truth)

# Exercises
# 1. Draw scm.plots.value_function(result, 2, seen={"a": 1.2, "b": 1.1}). Which of the three planes did Benders need?
# 2. Print result.cuts(1). Why has b gone from them? Work out the lowest one by hand.
# 3. Make demand 100 * (a + b) * weather. Write down the three planes, and look for them among the cuts.
