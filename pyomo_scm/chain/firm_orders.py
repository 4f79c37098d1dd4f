"""Checks that the firm orders of frozen windows have the capacity and the goods that they need."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy import optimize

from pyomo_scm.arrays import from_triplets
from pyomo_scm.chain.extremes import Extremes
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import unaged
from pyomo_scm.errors import InfeasibleError, ModelError, listing
from pyomo_scm.uncertainty.polynomial import Polynomial, ranges

_ROUNDING = 1e-7  # of an order


def check_capacity(p: Production, firm: Sequence[float]) -> None:
    for t, (order, limit, (least, _)) in enumerate(zip(firm, p.capacity, ranges(p.capacity), strict=False), 1):
        if order > max(least, 0.0):
            capacity = f"which can be {least:g}" if isinstance(limit, Polynomial) else f"{least:g}"
            raise ModelError(
                f"The firm order of {p.name!r} in period {t}, {order:g}, is above its capacity, {capacity}."
            )


def check_goods(productions: Collection[Production], windows: Mapping[str, Sequence[float]]) -> None:
    """Refuse the first orders whose inputs cannot be there in time, even in the best outcome."""
    needy = [p for p in productions if p.inputs and any(windows.get(p.name, ()))]
    if not needy:
        return
    periods = max(len(windows[p.name]) for p in needy)
    steps = [Extremes(p, np.ones(len(p.cost))) for p in _upstream(productions, needy)]
    rows: dict[tuple[str, int], int] = {}
    cells, bounds = [], list[tuple[float, float]]()
    for step in steps:
        p = step.production
        for t, firm in zip(range(periods), [*windows.get(p.name, ()), *[None] * periods], strict=False):
            flows = [(item, t, q[t]) for item, q in step.least_inputs.items()]
            flows += [(item, t + p.lag, -q[t]) for item, q in step.most_outputs.items()]
            cells += [(rows.setdefault((item, s), len(rows)), len(bounds), q) for item, s, q in flows]
            bounds.append((0.0, step.capacity[t]) if firm is None else (firm, firm))
    # A shortage is charged to the item that a firm order takes, and as late as it can be.
    takers = {
        (item, t): [p.name for p in needy if item in p.inputs and any(windows[p.name][t : t + 1])] for item, t in rows
    }
    short = [key for key, names in takers.items() if names]
    cells += [(rows[key], len(bounds) + k, -1.0) for k, key in enumerate(short)]
    costs = [0.0] * len(bounds) + [2 - t / periods for _, t in short]
    matrix = from_triplets(cells, (len(rows), len(costs)))
    found = optimize.linprog(costs, matrix, np.zeros(len(rows)), bounds=bounds + [(0.0, np.inf)] * len(short))
    lacking = dict(zip(short, found.x[len(bounds) :], strict=True)) if found.success else {}
    for item, t in sorted(lacking, key=lambda key: key[1]):
        if lacking[item, t] > _ROUNDING * max(windows[name][t] for name in takers[item, t]):
            raise InfeasibleError(
                f"The firm orders of {listing(map(repr, takers[item, t]))} in period {t + 1} need "
                f"{lacking[item, t]:.6g} more of {unaged(item)!r} than there can be by then. "
                "Lower them, or move them later."
            )


def _upstream(productions: Collection[Production], needy: list[Production]) -> list[Production]:
    """These productions, and all that lead to their inputs."""
    makers: dict[str, list[Production]] = {}
    for p in productions:
        for item in p.outputs:
            makers.setdefault(item, []).append(p)
    found, waiting = dict.fromkeys(needy), list(needy)
    while waiting:
        new = [p for item in waiting.pop().inputs for p in makers.pop(item, ()) if p not in found]
        found |= dict.fromkeys(new)
        waiting += new
    return list(found)
