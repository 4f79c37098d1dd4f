"""A planner's rules: a value for closing stock, safety stocks and frozen windows.

They depend on the whole chain, so they are recorded as given, and become productions only when it is solved.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from pyomo_scm.calendars.labels import labelling_errors
from pyomo_scm.chain.firm_orders import check_capacity, check_goods
from pyomo_scm.chain.production import Production, check_name
from pyomo_scm.chain.reading import keepers, own_items, unaged
from pyomo_scm.chain.scaffolding import all_or_nothing
from pyomo_scm.chain.storing import Storing
from pyomo_scm.chain.valuation import Valuation
from pyomo_scm.errors import ModelError, suggest
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.periods import Schedule, by_period, number, whole

# The nearer to 1, the nearer the first orders come to those of a long horizon (benchmarks/closing.py). At 1 itself,
# buying what is free to keep would cost nothing, and the last orders could be of any size.
CLOSING_SHARE = 0.99

Amounts = tuple[float, ...]  # one a period


class SafetyStock(NamedTuple):
    quantity: Amounts
    penalty: Amounts | None  # None for the default


class Planning(Storing):
    closing_share: float | None = None
    safety_stocks: Mapping[str, SafetyStock] = {}  # by item
    frozen_windows: Mapping[str, Amounts] = {}  # by production, its firm order in each period of its window

    def add_closing_value(self, share: float = CLOSING_SHARE) -> None:
        """Stock that is kept at the end of the last period is worth `share` of its cost, unless it has a salvage.

        The cost is the least that a unit can be bought or made for, so nothing is ordered for this value alone.
        """
        if self.closing_share is not None:
            raise ModelError("The chain already has a closing value.")
        self.closing_share = _plain(share, "The closing value, as a share of cost,", most=1)
        for item in sorted(self._outlasting):
            self._keep_oldest(item)

    @all_or_nothing
    def add_safety_stock(self, item: str, quantity: Schedule, *, penalty: Schedule | None = None) -> None:
        """Keep `quantity` in storage at the end of each period, unless customers need it.

        Each unit short costs `penalty` a period, which reports show apart. By default that is more than keeping the
        unit costs, and too little to turn a customer away.
        """
        check_name(item, "The item of a safety stock")
        if item in self.safety_stocks:
            raise ModelError(f"{item!r} already has a safety stock.")
        amounts = _amounts(quantity, self.periods, f"The safety stock of {item!r}")
        label = f"The penalty on the safety stock of {item!r}"
        penalties = None if penalty is None else _amounts(penalty, self.periods, label, missing=None)
        self.safety_stocks = {**self.safety_stocks, item: SafetyStock(amounts, penalties)}
        self._keep_oldest(item)

    @all_or_nothing
    def add_frozen_window(self, production: str | Production, periods: int, *, orders: Schedule = 0) -> None:
        """In the first `periods`, the production starts exactly its firm `orders`, and nothing else.

        `orders` go by starting period, and need not keep its lots. Overtime and expediting copies stay free.
        """
        subject = self._find(production)
        name = subject.name
        if subject.kind in ("demand", "storage", "stock", "salvage") or subject.carries:
            raise ModelError(f"add_frozen_window needs a purchase, production or transfer, not {name!r}.")
        if name in self.frozen_windows:
            raise ModelError(f"{name!r} already has a frozen window.")
        length, label = whole(periods, f"The frozen window of {name!r}"), f"The firm order of {name!r}"
        if isinstance(orders, Mapping):
            for t, order in enumerate(_amounts(orders, max(length, self.periods), label)[length:], length + 1):
                if order:
                    raise ModelError(f"{label} in period {t} is after its frozen window. Lengthen the window.")
            orders = {t: order for t, order in orders.items() if t <= length}
        elif isinstance(orders, list | tuple) and len(orders) != length:
            raise ModelError(f"{name!r} has {len(orders)} firm orders, but its frozen window has {length} periods.")
        firm = _amounts(orders, length, label)[: self.periods]
        check_capacity(subject, firm)
        if firm:
            self.frozen_windows = {**self.frozen_windows, name: firm}

    def closing_values(self) -> dict[str, float]:
        """What `add_closing_value` gives for a unit of each stored item that has no salvage."""
        productions = self.productions.values()
        if self.closing_share is None:
            return {}
        valuation = Valuation(productions, self.discount)
        values = valuation.closing_values(self.closing_share)
        return {item: values.get(item, 0.0) for item in keepers(productions) if item not in valuation.salvage}

    def validate(self) -> None:
        super().validate()
        with labelling_errors(self.calendar):
            self._check_safety_stocks(self.safety_stocks)
            check_goods(self.productions.values(), self.frozen_windows)

    def _add_expiry(self, item: str) -> None:
        super()._add_expiry(item)
        if self.closing_share is not None or item in self.safety_stocks:
            self._keep_oldest(item)

    def _check_safety_stocks(self, items: Iterable[str]) -> None:
        productions = self.productions.values()
        stored = keepers(productions)
        for item in (item for item in items if item not in stored):
            if item not in (known := own_items(productions)):
                raise ModelError(f"There is a safety stock of {item!r}, but no such item.{suggest(item, known)}")
            is_perishable = any(p.role == "shelf_life" and p.own_item == item for p in productions)
            cause = "its shelf life of 1 ends with the period" if is_perishable else "it has no storage"
            raise ModelError(f"{item!r} cannot be kept as a safety stock: {cause}.")

    def _skip(self, past: int) -> None:
        """Move the rules of a rolled copy on by the periods that are over, and cut them to its own."""
        left = slice(past, past + self.periods)
        self.safety_stocks = {
            item: SafetyStock(quantity[left], penalty and penalty[left])
            for item, (quantity, penalty) in self.safety_stocks.items()
        }
        self.frozen_windows = {name: firm[left] for name, firm in self.frozen_windows.items() if firm[left]}

    def _firm_orders(self) -> dict[str, Amounts]:
        """The frozen windows. The longer runs of a set-up cost share their production's, with no orders."""
        longer = (p for p in self._productions.values() if p.role == "setup_cost" and not p.hidden)
        windows = self.frozen_windows
        return {p.name: (0.0,) * len(windows[str(p.part_of)]) for p in longer if p.part_of in windows} | dict(windows)

    def _as_solved(self) -> dict[str, Production]:
        """The productions, with closing values taken off their last costs, and a shortfall for each safety stock."""
        productions = dict(self._productions)
        if self.closing_share is None and not self.safety_stocks:
            return productions
        valuation, stored = Valuation(productions.values(), self.discount), keepers(productions.values())
        values = valuation.closing_values(self.closing_share) if self.closing_share else {}
        # An order with a random lead time may be placed in good time, and yet be under way at the horizon.
        delays = {p.name for p in productions.values() if p.role == "random_lead_time"}
        late = [p for p in productions.values() if p.lag and {p.name, p.part_of} & delays and p.own_item in stored]
        for p in [*late, *(p for own in stored.values() for p in own)]:
            if p.own_item not in valuation.salvage and (value := values.get(unaged(str(p.output)))):
                productions[p.name] = _credited(p, value)
        for item, (quantity, penalty) in self.safety_stocks.items():
            costs = penalty or tuple(valuation.penalties(item, stored[item], values.get(item, 0.0)))
            name, limits = self._name(None, f"{item} (below safety stock)"), [math.inf if q else 0.0 for q in quantity]
            shortfall = Production(name, {}, None, (1.0,) * self.periods, 0, costs, tuple(limits), "storage", True)
            productions[name] = replace(shortfall, role="safety_stock", item=item)
        return productions


def _credited(p: Production, value: float) -> Production:
    """The runs whose output is due after the horizon earn its value."""
    first = max(len(p.cost) - p.lag, 0)
    last = (cost - value * size for cost, size in zip(p.cost[first:], means(p.output_quantity[first:]), strict=True))
    return replace(p, cost=(*p.cost[:first], *last))


def _plain(value: object, label: str, most: float = math.inf) -> float:
    return number(str(value).lower() if isinstance(value, bool) else value, label, 0, most)


def _amounts(schedule: Schedule, periods: int, label: str, missing: float | None = 0.0) -> Amounts:
    given = by_period(schedule, periods, label, missing)
    return tuple(_plain(each, f"{label} in period {t}") for t, each in enumerate(given, 1))
