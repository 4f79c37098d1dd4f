"""Early demand as a commitment, through rolled-up bills of materials (dissertation 2.2)."""

import functools
import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.scaffolding import all_or_nothing
from pyomo_scm.chain.selling import Selling
from pyomo_scm.errors import ModelError, listing
from pyomo_scm.uncertainty.periods import Schedule, whole
from pyomo_scm.uncertainty.polynomial import Polynomial


@dataclass
class _Bill:
    """One way to get a unit. Arrays have an entry for each period of ordering."""

    leaves: dict[str, Floats]
    cost: Floats
    lag: int = 0
    steps: tuple[str, ...] = ()


class Commitment(Selling):
    @all_or_nothing
    def add_committed_demand(
        self,
        item: str,
        *,
        price: Schedule,
        quantity: Schedule,
        lead: int,
        goodwill: Schedule = 0,
        max_bills: int = 100,
        name: str | None = None,
    ) -> Production:
        """Orders that are due in `lead` periods, and are accepted only with all their materials allocated at once.

        Each way to make the item in time becomes a production `<name> via <steps>`. Only productions with fixed
        data and no capacity are rolled up, so call this after them. More than `max_bills` ways is an error.
        """
        sale = self.add_demand(item, price=price, quantity=quantity, goodwill=goodwill, name=name)
        lead, most = whole(lead, f"The lead of {sale.name!r}"), whole(max_bills, "max_bills", least=1, most=10**6)
        if item not in self.items or not any(p.own_item == item and p.output for p in self._productions.values()):
            raise ModelError(f"Call add_committed_demand after the productions that make {item!r}.")
        ready = f"{sale.name} (allocated)"
        self._change(sale, inputs={ready: (1.0,) * self.periods})
        for bill in _bills(self._productions.values(), self.periods, item, lead, most)[1:]:
            added = self.add_production(
                self._name(None, f"{sale.name} via {listing(bill.steps)}"),
                inputs=bill.leaves,
                output=ready,
                cost=bill.cost,
                capacity=dict.fromkeys(range(1, self.periods - bill.lag + 1), math.inf),
            )
            self._mark(added, "production", part_of=sale.name, role="commitment", item=item)
        self._helper(sale, "commitment", "from stock", inputs={item: 1}, output=ready)
        return self._productions[sale.name]

    def validate(self) -> None:
        super().validate()
        productions = list(self._productions.values())
        for place, marker in enumerate(productions):
            if marker.role == "commitment" and marker.hidden:
                self._check_bills_are_current(marker, productions[:place], productions[place + 1 :])

    def _check_bills_are_current(self, marker: Production, before: list[Production], after: list[Production]) -> None:
        makers, reached, stack = _makers(before), set(), [marker.own_item]
        while stack:
            if (item := stack.pop()) not in reached:
                reached.add(item)
                stack += [source for p in makers.get(item, []) for source in p.inputs]
        rolled = {p.name for item in reached for p in makers.get(item, [])}
        for p in after:
            if (p.part_of in rolled and p.role != "unit_lag") or (_can_roll_up(p) and p.own_item in reached):
                raise ModelError(
                    f"{p.part_of or p.name!r} was added or changed after the bills of {marker.part_of!r} were "
                    "rolled up. Call add_committed_demand last."
                )


def _can_roll_up(p: Production) -> bool:
    plain = p.kind in ("production", "supply") and p.part_of is None and p.output is not None and not p.carries
    fixed = not any(isinstance(quantity, Polynomial) for quantity in p.quantities())
    return (
        plain
        and fixed
        and not (p.lot or p.by_products)
        and set(p.capacity) == {math.inf}
        and 0 not in p.output_quantity
    )


def _makers(productions: Collection[Production]) -> dict[str | None, list[Production]]:
    changed = {p.part_of for p in productions}
    makers: dict[str | None, list[Production]] = {}
    for p in productions:
        if p.name not in changed and _can_roll_up(p):
            makers.setdefault(p.own_item, []).append(p)
    return makers


def _bills(productions: Collection[Production], periods: int, root: str, lead: int, most: int) -> list[_Bill]:
    """Taking the item from stock, then every tree of productions that takes from 1 to `lead` periods."""
    makers = _makers(productions)

    @functools.cache
    def ways(item: str, time: int) -> list[_Bill]:
        found = [_Bill({item: np.ones(periods)}, np.zeros(periods))]
        for p in makers.get(item, []):
            if p.lag > time:
                continue
            for parts in itertools.product(*(ways(source, time - p.lag) for source in p.inputs)):
                # What takes no time can be made in the ordinary way, in the period of the order.
                if (bill := _roll_up(p, parts, periods)).lag:
                    found.append(bill)
                if len(found) > most + 1:
                    raise ModelError(
                        f"There are more than max_bills={most} ways to make {root!r} in {lead} periods. Raise it, "
                        "shorten the lead, or use add_demand with a quantity that is known early."
                    )
        return found

    return ways(root, lead)


def _roll_up(p: Production, parts: tuple[_Bill, ...], periods: int) -> _Bill:
    ready = max((part.lag for part in parts), default=0)
    start = np.minimum(np.arange(periods) + ready, periods - 1)
    runs = 1 / np.array(p.output_quantity)[start]
    bill = _Bill({}, runs * np.array(p.cost)[start], ready + p.lag, (p.name,))
    for usage, part in zip(p.inputs.values(), parts, strict=True):
        needed = runs * np.array(usage)[start]
        bill.cost, bill.steps = bill.cost + needed * part.cost, bill.steps + part.steps
        for leaf, quantity in part.leaves.items():
            bill.leaves[leaf] = bill.leaves.get(leaf, 0.0) + needed * quantity
    return bill
