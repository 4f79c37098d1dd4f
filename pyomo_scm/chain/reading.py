"""Reads a chain's productions back in the modeller's terms, without the constructs' helpers."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from pyomo_scm.chain.production import Production
from pyomo_scm.uncertainty.periods import Series
from pyomo_scm.uncertainty.polynomial import linear


@dataclass(frozen=True, eq=False)
class Demand:
    """Over the horizon, lost demand is the sum of `quantity` less the runs of `sales`."""

    name: str
    item: str | None
    quantity: Series  # ordered in each period; math.inf for a market without limit
    sales: tuple[str, ...]  # the productions that serve it: its own, then substitutes
    goodwill: float  # the cost of each unit lost
    fills: tuple[str, ...]  # with backorders, the helpers that release orders which have waited 0, 1, ... periods
    orders: tuple[str, ...]  # the productions whose capacities add up to `quantity`


def demands(productions: Collection[Production]) -> list[Demand]:
    """Every demand, whether it is a plain capacity or has backorders, tiers or substitutes."""
    parts: dict[tuple[str | None, str | None], list[Production]] = {}
    for p in productions:
        parts.setdefault((p.part_of, p.role), []).append(p)
    found = []
    for p in productions:
        if p.kind == "demand" and p.part_of is None:
            orders = parts.get((p.name, "orders"), [p])
            capacities = zip(*(each.capacity for each in orders), strict=True)
            quantity = tuple(math.inf if math.inf in each else linear((1, q) for q in each) for each in capacities)
            sales = (p.name, *(other.name for other in parts.get((p.name, "substitute"), [])))
            fills = tuple(helper.name for helper in parts.get((p.name, "backorder"), []) if helper.lag == 0)
            found.append(Demand(p.name, p.own_item, quantity, sales, p.goodwill, fills, tuple(o.name for o in orders)))
    return found


def own_items(productions: Collection[Production]) -> list[str]:
    """The items that the modeller named. Every other item is a helper."""
    return list(dict.fromkeys(p.own_item for p in productions if not p.hidden and p.own_item is not None))
