"""Checks that need the whole chain."""

import graphlib
import math
from collections.abc import Collection
from itertools import pairwise

import numpy as np
from scipy import optimize, sparse

from pyomo_scm.arrays import Sparse, from_triplets
from pyomo_scm.chain.production import Production
from pyomo_scm.errors import ModelError, listing, suggest
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Polynomial, ranges
from pyomo_scm.uncertainty.signs import describe, negative_outcome


def upstream_first(productions: Collection[Production]) -> list[str]:
    """The items, each after everything it is made from. A cycle loses its slowest step; one with no lag is an error."""
    made_from: dict[str, dict[str, Production]] = {}
    for p in productions:
        for item in p.inputs:
            made_from.setdefault(item, {})
        for output in p.outputs:
            sources = made_from.setdefault(output, {})
            for item in p.inputs:
                if (item != output or not p.lag) and (item not in sources or p.lag <= sources[item].lag):
                    sources[item] = p
    while True:
        try:
            return list(graphlib.TopologicalSorter(made_from).static_order())
        except graphlib.CycleError as error:
            items = error.args[1]
        source, item = max(pairwise(items), key=lambda link: made_from[link[1]][link[0]].lag)
        if not made_from[item][source].lag:
            names = ", ".join(repr(_shown(made_from[after][before])) for before, after in pairwise(items))
            raise ModelError(f"A cycle of productions with no lag: {names} turn {' -> '.join(items)}. Give one a lag.")
        del made_from[item][source]


def check_cycles(productions: Collection[Production]) -> None:
    """Refuse a cycle that needs nothing from outside and has no limit, yet earns money or makes free goods."""
    place = {item: k for k, item in enumerate(upstream_first(productions))}
    if not any(place[item] > place[output] for p in productions for item in p.inputs for output in p.outputs):
        return
    # A helper that takes nothing, or a visible production that only pays for helpers, is a step of the cycle too.
    steps = [p for p in productions if set(p.capacity) == {math.inf} and p.outputs and not p.carries]
    steps = [p for p in steps if p.inputs or p.hidden or p.kind in ("transfer", "storage")]
    tokens = {item for p in steps if not p.inputs for item in p.outputs}
    cells = [(place[item], k, -max(means(q))) for k, p in enumerate(steps) for item, q in p.inputs.items()]
    cells += [(place[item], k, min(means(q))) for k, p in enumerate(steps) for item, q in p.outputs.items()]
    net, costs = from_triplets(cells, (len(place), len(steps))), np.array([max(means(p.cost)) for p in steps])
    goods = np.array([item not in tokens for item in place], dtype=float) @ net
    for what, gain in (("money", -costs), ("goods", goods)) if steps else ():
        found = optimize.linprog(
            -gain, sparse.vstack([-net, Sparse(costs[None])]), np.zeros(len(place) + 1), bounds=(0, 1)
        )
        if found.success and -found.fun > 1e-7 * np.abs(gain).max():
            names = listing(dict.fromkeys(repr(_shown(p)) for p, run in zip(steps, found.x, strict=True) if run > 1e-9))
            raise ModelError(
                f"A cycle of productions makes {what} from nothing: {names}. Check its costs and quantities."
            )


def _shown(production: Production) -> str:
    return production.part_of if production.hidden and production.part_of else production.name


def check_inputs_are_produced(productions: Collection[Production]) -> None:
    produced = {item for p in productions for item in p.outputs if item != p.output or not p.carries}
    sent = {p.own_item for p in productions if p.role == "transfer"}  # they need not arrive at every age
    for p in sorted(productions, key=lambda p: p.hidden):
        for item in p.inputs if p.role != "transfer" and not (p.role == "shelf_life" and p.own_item in sent) else ():
            if item not in produced:
                raise ModelError(f"{p.name!r} uses {item!r}, which nothing produces.{suggest(item, produced)}")


def check_signs(productions: Collection[Production]) -> None:
    """Look for an outcome in which a capacity or quantity is negative. The solvers check those they meet, too."""
    places: dict[Polynomial, str] = {}
    returnable = {p.part_of for p in productions if p.role == "backlog"}
    for p in (p for p in productions if p.role != "orders" or p.part_of not in returnable):
        named = {"capacity": p.capacity, "output quantity": p.output_quantity}
        named |= {f"by-product {item!r}": series for item, series in p.by_products.items()}
        for what, series in (named | {f"input {item!r}": series for item, series in p.inputs.items()}).items():
            for t, value in enumerate(series, 1):
                if isinstance(value, Polynomial):
                    places.setdefault(value, f"The {what} of {p.name!r} in period {t}")
    for polynomial, (lowest, _) in zip(places, ranges(list(places)), strict=True):
        if lowest < 0 and (found := negative_outcome(polynomial)):
            value, outcome = found
            raise ModelError(f"{places[polynomial]} is negative, {value:.6g}, in the outcome {describe(outcome)}.")
