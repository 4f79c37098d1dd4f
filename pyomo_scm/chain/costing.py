"""What a unit of each item costs, rolled up through the bill of materials."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.chain.extremes import Extremes
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import unaged
from pyomo_scm.chain.validation import upstream_first
from pyomo_scm.uncertainty.history import means

Costs = dict[str, float]  # of a unit, by item; all ages of an item are one


class Route(NamedTuple):
    """One way to get an item. Arrays have an entry for each period in which it can run."""

    item: str
    size: Floats
    cost: Floats
    inputs: list[tuple[str, Floats]]


def in_order(productions: Collection[Production]) -> list[Production]:
    """Each after those that make its inputs."""
    place = {item: k for k, item in enumerate(upstream_first(productions))}
    return sorted(productions, key=lambda p: max((place[item] for item in p.inputs), default=-1))


def is_route(p: Production) -> bool:
    """Stock has no cost on record, and growing older makes nothing."""
    return p.output is not None and p.kind != "stock" and p.role != "shelf_life"


def best_route(step: Extremes, cost: Floats) -> Route:
    """With each random quantity at its most favourable."""
    return _route(step.production, step.most_outputs[str(step.production.output)], cost, step.least_inputs)


def mean_route(p: Production, discount: float) -> Route:
    """With each at its mean, and with interest until the output arrives."""
    size = np.array(means(p.output_quantity)) if p.role != "random_lead_time" else np.ones(len(p.cost))
    inputs = {item: np.array(means(series)) for item, series in p.inputs.items()}
    return _route(p, size * discount**p.lag, np.array(means(p.cost)).clip(0), inputs)


def _route(p: Production, size: Floats, cost: Floats, inputs: Mapping[str, Floats]) -> Route:
    runs = np.array([limit != 0 for limit in p.capacity]) & (size > 0)
    return Route(unaged(str(p.output)), size[runs], cost[runs], [(unaged(k), q[runs]) for k, q in inputs.items()])


def rolled_up(
    routes: list[Route],
    over_periods: Callable[[Floats], float],
    rounds: int,
    ceilings: Mapping[str, float] | None = None,
    unknown: float = 0.0,
) -> Costs:
    """The cost of each item by its cheapest route. One that no route leads to costs `unknown`.

    `routes` are in order. Only a cycle needs more than one of the `rounds`.
    """
    routes, costs, ceilings = [route for route in routes if len(route.size)], Costs(), ceilings or {}

    def settle() -> None:
        for _ in range(rounds):
            before = dict(costs)
            for item, size, cost, inputs in routes:
                if all(source in costs for source, _ in inputs):
                    each = over_periods((cost + sum(costs[source] * q for source, q in inputs)) / size)
                    costs[item] = min(costs.get(item, math.inf), max(float(each), 0.0), ceilings.get(item, math.inf))
            if costs == before:
                return

    used = {source for route in routes for source, _ in route.inputs}
    made = {route.item for route in routes if route.item not in dict(route.inputs)}
    for stranded in (used - made, used):  # the second are in a cycle that only stock enters
        costs |= dict.fromkeys(stranded - costs.keys(), unknown)
        settle()
    return costs


def passed_upstream(routes: list[Route], found: Costs, choose: Callable[[float, float], float]) -> Costs:
    """Give each item the best figure among its own and those of everything that is made from it."""
    found, before = dict(found), None
    while found != before:
        before = dict(found)
        for route in (route for route in reversed(routes) if route.item in found):
            for source, _ in route.inputs:
                found[source] = choose(found.get(source, found[route.item]), found[route.item])
    return found
