"""Checks that need the whole chain."""

import graphlib
from collections.abc import Collection

from pyomo_scm.chain.production import Production
from pyomo_scm.errors import ModelError, suggest
from pyomo_scm.uncertainty.polynomial import Polynomial, ranges
from pyomo_scm.uncertainty.signs import describe, negative_outcome


def upstream_first(productions: Collection[Production]) -> list[str]:
    """The items, each after everything it is made from. A cycle is an error; storage is not one."""
    made_from: dict[str, dict[str, str]] = {}
    for production in productions:
        for item in production.inputs:
            made_from.setdefault(item, {})
        if production.output is not None:
            sources = made_from.setdefault(production.output, {})
            for item in production.inputs:
                if item != production.output or not production.carries:
                    sources[item] = production.name
    try:
        return list(graphlib.TopologicalSorter(made_from).static_order())
    except graphlib.CycleError as error:
        items = error.args[1]
        names = [repr(made_from[items[k + 1]][items[k]]) for k in range(len(items) - 1)]
        raise ModelError(f"A cycle of productions: {', '.join(names)} turn {' -> '.join(items)}.") from None


def check_inputs_are_produced(productions: Collection[Production]) -> None:
    produced = {p.output for p in productions if p.output is not None and not p.carries}
    for production in sorted(productions, key=lambda p: p.hidden):
        for item in production.inputs:
            if item not in produced:
                raise ModelError(f"{production.name!r} uses {item!r}, which nothing produces.{suggest(item, produced)}")


def check_signs(productions: Collection[Production]) -> None:
    """Look for an outcome in which a capacity or quantity is negative. The solvers check those they meet, too."""
    places: dict[Polynomial, str] = {}
    for p in productions:
        named = {"capacity": p.capacity, "output quantity": p.output_quantity}
        for what, series in (named | {f"input {item!r}": series for item, series in p.inputs.items()}).items():
            for t, value in enumerate(series, 1):
                if isinstance(value, Polynomial):
                    places.setdefault(value, f"The {what} of {p.name!r} in period {t}")
    for polynomial, (lowest, _) in zip(places, ranges(list(places)), strict=True):
        if lowest < 0 and (found := negative_outcome(polynomial)):
            value, outcome = found
            raise ModelError(f"{places[polynomial]} is negative, {value:.6g}, in the outcome {describe(outcome)}.")
