"""Reads a chain's productions back in the modeller's terms, without the constructs' helpers."""

import math
import re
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
    goodwill: float | tuple[float, ...]  # the cost of each unit lost
    fills: tuple[str, ...]  # with backorders, the helpers that release orders which have waited 0, 1, ... periods
    orders: tuple[str, ...]  # the productions whose capacities add up to `quantity`
    waits: tuple[str, ...] = ()  # with backorders, the helpers that keep orders which have waited 0, 1, ... periods
    backlog: str | None = None  # the helper that keeps them all, if they wait for ever
    fill_rate: float = 0.0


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
            helpers = parts.get((p.name, "backorder"), [])
            fills, waits = (tuple(helper.name for helper in helpers if helper.lag == lag) for lag in (0, 1))
            backlog = next((helper.name for helper in parts.get((p.name, "backlog"), [])), None)
            names = tuple(each.name for each in orders)
            found.append(
                Demand(p.name, p.own_item, quantity, sales, p.goodwill, fills, names, waits, backlog, p.fill_rate)
            )
    return found


def own_items(productions: Collection[Production]) -> list[str]:
    """The items that the modeller named. Every other item is a helper."""
    named = (item for p in productions if not p.hidden for item in (p.own_item, *map(unaged, p.by_products)))
    return list(dict.fromkeys(item for item in named if item is not None))


def unaged(item: str) -> str:
    """The item of which this may be one age."""
    return re.sub(r" \(age \d+\)$", "", item)


def keepers(productions: Collection[Production]) -> dict[str, list[Production]]:
    """For each stored item, the productions whose runs add up to its stock at the end of a period."""
    found: dict[str, list[Production]] = {}
    for p in productions:
        if p.lag and (p.role == "shelf_life" or (p.carries and not p.hidden)):
            found.setdefault(str(p.own_item), []).append(p)
    return found


def conserved_items(productions: Collection[Production]) -> set[str]:
    """The items whose surplus cannot vanish: goods with a disposal, on their way too, and a backlog's orders."""
    found = {str(p.own_item) for p in productions if p.kind == "disposal"}
    on_the_way = ("shelf_life", "random_lead_time", "supplier_failure", "random_yield", "unit_lag")
    found |= {next(iter(p.inputs)) for p in productions if p.hidden and p.role in on_the_way and p.own_item in found}
    found |= {str(p.output) for p in productions if p.role == "backlog"}
    return found | {list(p.inputs)[1] for p in productions if p.role == "transfer"}


def lead_times(productions: Collection[Production]) -> dict[str, list[int]]:
    """The least and the most periods until each production's output arrives, wherever its helpers hold the lag."""
    found = {p.name: [p.lag, p.lag] for p in productions}
    for p in productions:
        if p.role == "transfer":
            found[str(p.part_of)] = [p.lag, p.lag]
        elif p.role in ("random_lead_time", "unit_lag") and p.part_of in found:
            least, most = found[p.part_of]
            found[p.part_of] = [least + p.lag * (p.role == "unit_lag"), most + p.lag]
    return found
