"""Turns any flow into a feasible plan, and any capacity prices into a valid bound."""

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.methods.leontief.hypergraph import Hypergraph, compiled
from pyomo_scm.methods.leontief.trees import ROUNDING, Forest, price_items, refresh, trace

_NEWTON_STEPS, _MOST_STEPS = 6, 500  # values held at 0 can slow Newton's method, so later steps at least double
_FULL = 1 - 1e-12  # full but for rounding


@compiled
def dual_bound(graph: Hypergraph, profit: Floats, upper: Floats, prices: Floats, values: Floats) -> tuple[float, int]:
    """A bound on profit, with the item `values` that prove it; or infinity, with a root that nothing holds back.

    Items are valued at their cheapest cost under the prices, and each capacity is charged what a run then earns.
    An unlimited production must earn nothing, so the prices are first scaled up, by Newton's method, until none does.
    """
    makers, output, inputs, item, amount = graph
    items = len(values)
    slopes = np.zeros(items)  # of the values, in the scale
    scale, culprit = 1.0, -1
    for attempt in range(_MOST_STEPS):
        bound, rise = 0.0, 0.0
        for v in range(items + 1):
            first, end = makers[v], makers[v + 1] if v < items else len(output)
            worth = 0.0
            if v < items:
                worth, slopes[v] = np.inf, 0.0
            for charging in range(0 if v < items else 1, 2):
                for j in range(first, end):
                    if upper[j] <= 0 or (charging and upper[j] == np.inf and profit[j] <= 0):
                        continue
                    cost, slope = -profit[j], 0.0
                    for k in range(inputs[j], inputs[j + 1]):
                        cost += amount[k] * values[item[k]]
                        slope += amount[k] * slopes[item[k]]
                    if not charging:
                        unit = max(cost + scale * prices[j], 0.0) / output[j]
                        if unit < worth:
                            worth, slopes[v] = unit, (slope + prices[j]) / output[j]
                    elif cost < worth * output[j]:
                        if upper[j] < np.inf:
                            bound += upper[j] * (worth * output[j] - cost)
                        elif -cost > ROUNDING * profit[j]:
                            if slope <= 0:
                                return np.inf, j
                            rise, culprit = max(rise, -cost / slope), j
            if v < items:
                values[v] = worth
        if rise == 0:
            return bound, -1
        scale += rise if attempt < _NEWTON_STEPS else max(rise, scale - 1, 1e-15)
    return np.inf, culprit


@compiled
def share_shortages(graph: Hypergraph, runs: Floats) -> Floats:
    """Cut the users of each short item in proportion, from upstream down. Returns what is left of each item."""
    makers, output, inputs, item, amount = graph
    items = len(makers) - 1
    wanted, served, spare = np.zeros(items), np.ones(items), np.zeros(items)
    for j in range(len(runs)):
        for k in range(inputs[j], inputs[j + 1]):
            wanted[item[k]] += amount[k] * runs[j]
    for v in range(items + 1):
        for j in range(makers[v], makers[v + 1] if v < items else len(runs)):
            share = 1.0
            for k in range(inputs[j], inputs[j + 1]):
                share = min(share, served[item[k]])
            runs[j] *= share
            for k in range(inputs[j], inputs[j + 1]):
                spare[item[k]] -= amount[k] * runs[j]
            if v < items:
                spare[v] += output[j] * runs[j]
        if v < items and spare[v] < wanted[v]:
            served[v] = spare[v] / wanted[v]
    return spare


@compiled
def repair(graph: Hypergraph, profit: Floats, upper: Floats, runs: Floats) -> None:
    """Cut runs to their capacities, share out each shortage downstream, then stop making what is left unused."""
    makers, output, inputs, item, amount = graph
    for j in range(len(runs)):
        runs[j] = min(max(runs[j], 0.0), upper[j])
    spare = share_shortages(graph, runs)
    for v in range(len(spare) - 1, -1, -1):
        idle = 0.0
        for j in range(makers[v], makers[v + 1]):
            if profit[j] <= 0:
                idle += output[j] * runs[j]
        if spare[v] > 0 and idle > 0:
            share = min(spare[v] / idle, 1.0)
            for j in range(makers[v], makers[v + 1]):
                if profit[j] <= 0:
                    for k in range(inputs[j], inputs[j + 1]):
                        spare[item[k]] += amount[k] * runs[j] * share
                    runs[j] *= 1 - share


@compiled
def fill(graph: Hypergraph, forest: Forest, profit: Floats, upper: Floats, prices: Floats, runs: Floats) -> None:
    """Add to a feasible plan every tree that fits and pays at these prices. Each one uses up a capacity."""
    length = np.empty(len(runs))
    for j in range(len(runs)):
        length[j] = prices[j] - profit[j] if runs[j] < _FULL * upper[j] else np.inf
    price_items(graph, forest, length)
    members, usage = np.empty(len(forest.cost) + 1, np.int64), np.empty(len(forest.cost) + 1)
    for root in range(len(runs)):
        while length[root] < 0 and refresh(graph, forest, length, 0.0, prices, root) < -ROUNDING * profit[root]:
            size = trace(graph, forest, root, members, usage, 0)
            flow, tightest = np.inf, -1
            for k in range(size):
                room = (upper[members[k]] - runs[members[k]]) / usage[k]
                if room < flow:
                    flow, tightest = room, members[k]
            if tightest < 0:
                break
            for k in range(size):
                j = members[k]
                runs[j] = min(runs[j] + flow * usage[k], upper[j])
                if j == tightest or runs[j] >= _FULL * upper[j]:
                    length[j] = np.inf
            forest.clock[0] += 1
