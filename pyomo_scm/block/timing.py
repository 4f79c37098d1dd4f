"""What happens when within a period, in a chain whose orders are placed before its demand is seen."""

from collections.abc import Collection, Mapping
from enum import IntEnum

from pyomo_scm.chain.production import Production
from pyomo_scm.uncertainty.polynomial import variables_of

_ORDERS = ("supply", "production", "transfer")


class Phase(IntEnum):
    """When in its period a decision is made, or a random variable is seen."""

    FIRST = 0  # before any of the period's variables
    EARLY = 1  # after its prices, yields and deliveries, but before its demand
    LATE = 2  # after them all
    BOTH = 3  # early for the early decisions, and again late for the late ones


def phases_of(productions: Mapping[str, Production]) -> dict[str, Phase]:
    """Orders are early, and so is whatever provides their inputs. A construct's helpers follow their production."""
    phases = {
        name: Phase.EARLY if _is_order(productions.get(p.part_of or name, p)) else Phase.LATE
        for name, p in productions.items()
    }
    used_late = {item for name, p in productions.items() if phases[name] == Phase.LATE for item in p.inputs}
    while True:
        needed = {item for name, p in productions.items() if phases[name] != Phase.LATE for item in p.inputs}
        providers = [
            p for name, p in productions.items() if phases[name] == Phase.LATE and not p.lag and p.output in needed
        ]
        if not providers:
            return phases
        for p in providers:
            # Stock of one age is drawn for the orders, and then again for the sales.
            phases[p.name] = Phase.BOTH if p.role == "shelf_life" and p.output in used_late else Phase.EARLY


def seen_early(productions: Collection[Production], phases: Mapping[str, Phase]) -> list[str]:
    """The random variables of the orders' own data. One that is drawn with its period's demand is seen with that."""
    early = variables_of(q for p in productions if phases[p.name] != Phase.LATE for q in p.quantities())
    demands = [p for p in productions if phases[p.name] == Phase.LATE and (p.is_orders or not p.outputs)]
    hidden = {
        variable.source
        for t in {variable.period for variable in early}
        for variable in variables_of(p.capacity[t - 1] for p in demands)
        if variable.period == t
    }
    return [name for source in dict.fromkeys(v.source for v in early) if source not in hidden for name in source.names]


def _is_order(production: Production) -> bool:
    """A plain production that only takes goods is a sale, and one that only keeps them is storage."""
    return production.kind in _ORDERS and bool(production.outputs) and not production.carries
