"""Minimum-cost trees (dissertation 3.9): all of them in one pass, or one of them lazily.

A production's length is what a run costs apart from its inputs; it is infinite when the production is closed.
A root's excess is its length plus the cheapest cost of its inputs: the negative of its best tree's margin.
"""

from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats, Ints
from pyomo_scm.methods.leontief.hypergraph import Hypergraph, compiled

ROUNDING = 1e-12  # a margin below this share of the revenue is no margin


class Forest(NamedTuple):
    """Each item's cheapest cost and maker. While lengths only grow, an old cost is a lower bound on the new one."""

    cost: Floats
    maker: Ints
    exact_at: Ints  # the clock when the cost was last known to be exact
    traced_at: Ints
    clock: Ints  # one counter for changes of length, and one for traces
    stack: Ints
    order: Ints
    need: Floats


def new_forest(graph: Hypergraph) -> Forest:
    items = len(graph.makers) - 1
    maker, exact_at, traced_at, order = np.zeros((4, items), np.int64)
    stack = np.zeros(len(graph.item) + items + 1, np.int64)
    return Forest(np.zeros(items), maker, exact_at, traced_at, np.zeros(2, np.int64), stack, order, np.zeros(items))


@compiled
def price_items(graph: Hypergraph, forest: Forest, length: Floats) -> None:
    """Find every item's cheapest tree."""
    makers, output, inputs, item, amount = graph
    cost = forest.cost
    forest.clock[0] += 1
    for v in range(len(cost)):
        least, best = np.inf, -1
        for j in range(makers[v], makers[v + 1]):
            total = length[j]
            for k in range(inputs[j], inputs[j + 1]):
                total += amount[k] * cost[item[k]]
            if total < least * output[j]:
                least, best = total / output[j], j
        cost[v], forest.maker[v], forest.exact_at[v] = least, best, forest.clock[0]


@compiled
def input_costs(graph: Hypergraph, cost: Floats) -> Floats:
    """What each production's inputs cost."""
    totals = np.zeros(len(graph.output))
    for j in range(len(totals)):
        for k in range(graph.inputs[j], graph.inputs[j + 1]):
            totals[j] += graph.amount[k] * cost[graph.item[k]]
    return totals


@compiled
def refresh(graph: Hypergraph, forest: Forest, length: Floats, surcharge: float, spend: Floats, root: int) -> float:
    """The root's excess under `length + surcharge * spend`, visiting only its tree and the rivals that look cheaper.

    Advance `forest.clock[0]` whenever lengths have grown.
    """
    makers, output, inputs, item, amount = graph
    cost, maker, exact_at, stack, now = forest.cost, forest.maker, forest.exact_at, forest.stack, forest.clock[0]
    top = 0
    for k in range(inputs[root], inputs[root + 1]):
        stack[top] = item[k]
        top += 1
    while top:
        v = stack[top - 1]
        if exact_at[v] == now:
            top -= 1
            continue
        least, best = np.inf, -1
        for j in range(makers[v], makers[v + 1]):
            total = length[j] + surcharge * spend[j]
            for k in range(inputs[j], inputs[j + 1]):
                total += amount[k] * cost[item[k]]
            if total < least * output[j]:
                least, best = total / output[j], j
        below = top
        if best >= 0:
            for k in range(inputs[best], inputs[best + 1]):
                if exact_at[item[k]] != now:
                    stack[top] = item[k]
                    top += 1
        if top == below:
            cost[v], maker[v], exact_at[v] = least, best, now
            top -= 1
    excess = length[root] + surcharge * spend[root]
    for k in range(inputs[root], inputs[root + 1]):
        excess += amount[k] * cost[item[k]]
    return excess


@compiled
def trace(graph: Hypergraph, forest: Forest, root: int, members: Ints, usage: Floats, first: int) -> int:
    """Write the root's tree from place `first` on, downstream first, with the runs for one run of the root.

    Returns where it ends. An item reached by two routes appears once, and its usage adds up.
    """
    _, output, inputs, item, amount = graph
    maker, traced_at, stack, order, need = forest.maker, forest.traced_at, forest.stack, forest.order, forest.need
    forest.clock[1] += 1
    now, top, count = forest.clock[1], 0, 0
    for k in range(inputs[root], inputs[root + 1]):
        stack[top] = item[k]
        top += 1
    while top:
        top -= 1
        v = stack[top]
        if v < 0:  # all of its inputs are listed
            order[count] = ~v
            count += 1
        elif traced_at[v] != now:
            traced_at[v], need[v], stack[top] = now, 0.0, ~v
            top += 1
            for k in range(inputs[maker[v]], inputs[maker[v] + 1]):
                if traced_at[item[k]] != now:
                    stack[top] = item[k]
                    top += 1
    j, runs = root, 1.0
    for done in range(count + 1):
        if done:
            j = maker[order[count - done]]
            runs = need[order[count - done]] / output[j]
        members[first + done], usage[first + done] = j, runs
        for k in range(inputs[j], inputs[j + 1]):
            need[item[k]] += runs * amount[k]
    return first + count + 1


@compiled
def with_room(members: Ints, usage: Floats, size: int) -> tuple[Ints, Floats]:
    """The same lists, made longer if they hold fewer than `size`."""
    if size <= len(members):
        return members, usage
    more_members, more_usage = np.empty(2 * size, np.int64), np.empty(2 * size)
    for k in range(len(members)):
        more_members[k], more_usage[k] = members[k], usage[k]
    return more_members, more_usage


@compiled
def trace_all(graph: Hypergraph, forest: Forest, roots: Ints) -> tuple[Floats, Ints, Ints]:
    """The trees of some roots, as the data, indices and row starts of a sparse matrix."""
    members, usage, starts = np.empty(0, np.int64), np.empty(0), np.zeros(len(roots) + 1, np.int64)
    for r in range(len(roots)):
        members, usage = with_room(members, usage, starts[r] + len(forest.cost) + 1)
        starts[r + 1] = trace(graph, forest, roots[r], members, usage, starts[r])
    return usage[: starts[-1]], members[: starts[-1]], starts


@compiled
def supply_roots(graph: Hypergraph, forest: Forest, runs: Floats) -> None:
    """Add to the roots' runs all that their trees need, in one pass upstream."""
    makers, output, inputs, item, amount = graph
    items = len(forest.cost)
    need = np.zeros(items)
    for v in range(items, -1, -1):
        if v < items and need[v] > 0:
            maker = forest.maker[v]
            runs[maker] = max(runs[maker], need[v] / output[maker])
        for j in range(makers[v], makers[v + 1] if v < items else len(runs)):
            for k in range(inputs[j], inputs[j + 1]):
                need[item[k]] += amount[k] * runs[j]
