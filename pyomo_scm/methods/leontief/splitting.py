"""The split of a plan into flows on hypertrees (dissertation Theorem 3.1)."""

import numpy as np

from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.methods.leontief.hypergraph import Hypergraph, compiled
from pyomo_scm.methods.leontief.trees import Forest, new_forest, trace, with_room

_USED_UP = 1e-11  # of a production's runs


def split(graph: Hypergraph, runs: Floats) -> tuple[Sparse, Ints, Floats]:
    """Trees (a row of usage each), their roots and their flows, such that `flows @ trees` is the feasible plan.

    There are no more trees than productions that run. A root that makes something is a run whose output is unused.
    """
    usage, members, starts, flows = _split(graph, new_forest(graph), runs)
    roots = members[starts[:-1]]
    return Sparse((usage, members, starts), shape=(len(flows), len(runs))), roots, flows


@compiled
def _split(graph: Hypergraph, forest: Forest, runs: Floats) -> tuple[Floats, Ints, Ints, Floats]:
    makers, width, items = graph.makers, len(runs), len(forest.cost)
    left, head = runs.copy(), np.zeros(width, np.int64)
    for v in range(items):
        forest.maker[v] = -1
        for j in range(makers[v + 1] - 1, makers[v] - 1, -1):
            head[j] = v
            if runs[j] > 0:
                forest.maker[v] = j
    members, usage = np.empty(0, np.int64), np.empty(0)
    starts, flows, count = np.zeros(width + 1, np.int64), np.zeros(width), 0
    sinks = width - makers[items]
    for turn in range(width):
        # Sales first, earliest first; then whatever is left over, from downstream up.
        root = makers[items] + turn if turn < sinks else width - 1 - turn
        while left[root] > 0:
            first = starts[count]
            members, usage = with_room(members, usage, first + items + 1)
            end = trace(graph, forest, root, members, usage, first)
            flow = left[root]
            for k in range(first, end):
                if left[members[k]] > 0:  # an item's last maker also covers what rounding left short
                    flow = min(flow, left[members[k]] / usage[k])
            for k in range(first, end):
                j = members[k]
                left[j] -= flow * usage[k]
                if left[j] <= _USED_UP * runs[j]:
                    left[j] = 0.0
                    if j < makers[items] and forest.maker[head[j]] == j:
                        for other in range(makers[head[j] + 1] - 1, j, -1):
                            if left[other] > 0:
                                forest.maker[head[j]] = other
            flows[count], starts[count + 1] = flow, end
            count += 1
    return usage[: starts[count]], members[: starts[count]], starts[: count + 1], flows[:count]
