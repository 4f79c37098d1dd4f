"""Whether tables that were moved on say the same as the rolled chain."""

from collections.abc import Collection, Sequence

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.chain.reading import demands
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Quantity


def first_difference(read: SupplyChain, rolled: SupplyChain, fitted: Collection[str]) -> str | None:
    """In the rolled chain's periods, on means. The `fitted` demands follow their history, whatever it now says."""
    own, other = (_figures(chain, rolled.periods, fitted) for chain in (read, rolled))
    differing = (key for key in own | other if not np.allclose(own.get(key, 0), other.get(key, 0), 1e-6, 1e-6))
    return next(differing, None)


def _figures(chain: SupplyChain, periods: int, fitted: Collection[str]) -> dict[str, Floats]:
    found: dict[str, Floats] = {}

    def add(key: str, series: Sequence[Quantity]) -> None:
        found[key] = found.get(key, 0.0) + np.array([*means(series[:periods]), *[0.0] * (periods - len(series))])

    for each in demands(chain.productions.values()):
        if each.name not in fitted:
            add(f"the demand of {each.name!r}", each.quantity)
        if not each.waits and not each.backlog:  # otherwise it is the highest of the open orders' prices
            add(f"the price of {each.name!r}", chain.productions[each.name].cost)
    for p in chain.productions.values():
        if p.kind == "stock" and p.role is None:
            add(f"the stock of {p.output!r}", p.capacity)
        elif not p.hidden and p.kind not in ("demand", "storage", "salvage"):  # these may follow the horizon
            add(f"the cost of {p.name!r}", p.cost)
            add(f"the capacity of {p.name!r}", p.capacity)
    for item, (quantity, _) in chain.safety_stocks.items():
        add(f"the safety stock of {item!r}", quantity)
    for name, firm in chain.frozen_windows.items():
        add(f"the firm orders of {name!r}", firm)
    return found
