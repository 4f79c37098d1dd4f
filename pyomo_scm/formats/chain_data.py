"""A chain as plain data, which the instance file and the tables both lay out."""

import itertools
import math
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from pyomo_scm.chain.production import Kind, Production, Role
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import FormatError, ModelError, listing, suggest
from pyomo_scm.formats.problems import AlreadyReportedError, Problems, check_keys, nearest, shown
from pyomo_scm.formats.quantity_data import Scope, quantities_to_data
from pyomo_scm.uncertainty.periods import Series, number

# How reports present a construct's productions: each key, and its field. The mathematics ignores them.
LABELS = {"hidden": "hidden", "part_of": "part_of", "role": "role", "own_item": "item"}
_GENERAL = [
    "inputs",
    "output",
    "output_quantity",
    "lag",
    "cost",
    "capacity",
    "by_products",
    "goodwill",
    "fill_rate",
    "supplier",
]
LOT = ["multiple", "minimum", "fixed_cost"]
_SCHEDULES = {"output_quantity", "cost", "capacity", "price", "quantity", "backorder_cost", "waste_cost", "fixed_cost"}
# An entry with an `item` is short for a method of the chain: the keys it needs, and those it may have.
_SHORT: dict[str, tuple[list[str], list[str]]] = {
    "supply": ([], ["cost", "lag", "capacity", "supplier"]),
    "storage": ([], ["cost", "capacity", "shelf_life", "waste_cost"]),
    "demand": (["price", "quantity"], ["service_time", "backorder_cost", "goodwill", "opening_backlog", "fill_rate"]),
    "resource": (["capacity"], ["cost"]),
    "stock": (["quantity"], ["arrives"]),
    "disposal": ([], ["cost", "capacity"]),
    "transfer": (["to"], ["lag", "cost", "capacity", "supplier"]),
}
_TAKING = ("storage", "demand", "disposal", "transfer")
AGED_ROLES = ("shelf_life", "transfer")  # an age that they take may never occur
_MOST_SUGGESTIONS = 50


def chain_to_data(
    chain: SupplyChain, shorten: Callable[[Production, dict[str, Any]], bool] = lambda production, entry: True
) -> dict[str, Any]:
    """The settings, `random`, `define`, `productions`, `safety_stock` and `frozen`, without defaults.

    `shorten` is asked whether a production may have the entry with an `item` that fits it.
    """
    if not isinstance(chain, SupplyChain):
        raise ModelError(f"Expected a SupplyChain, not {type(chain).__name__}.")
    entries = {name: _entry(production, shorten) for name, production in chain.productions.items()}
    places = [place for entry in entries.values() for place in _series_in(entry)]
    data = quantities_to_data([quantity for table, key in places for quantity in table[key]])
    written = iter(data.pop("quantities"))
    for table, key in places:
        table[key] = _compact(list(itertools.islice(written, len(table[key]))))
    settings = {"name": str(chain.name), "periods": chain.periods, "discount": chain.discount}
    settings |= {"calendar": list(chain.calendar), "decide": chain.decide, "closing_value": chain.closing_share}
    safety_stocks = {
        item: {key: _compact(list(series)) for key, series in each._asdict().items() if series is not None}
        for item, each in chain.safety_stocks.items()
    }
    windows = {
        name: {"periods": len(orders), "orders": {str(t): order for t, order in enumerate(orders, 1) if order}}
        for name, orders in chain.frozen_windows.items()
    }
    return {**settings, **data, "productions": entries, "safety_stock": safety_stocks, "frozen": windows}


def _series_in(entry: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    for table in (entry.get("inputs", {}), entry.get("by_products", {}), entry):
        yield from ((table, key) for key, value in table.items() if isinstance(value, tuple))


def _all(series: Series, value: float) -> bool:
    return all(entry == value for entry in series)


def _entry(p: Production, shorten: Callable[[Production, dict[str, Any]], bool]) -> dict[str, Any]:
    entry: dict[str, Any] = {} if p.kind == "production" else {"kind": p.kind}
    short = _short_entry(p)
    if short is not None and shorten(p, short):
        entry |= short
    else:
        entry |= {"inputs": dict(p.inputs), **{key: getattr(p, key) for key in _GENERAL[1:]}}
        entry["by_products"] = dict(p.by_products)
    if p.lot:
        entry |= {"multiple": p.lot.multiple, "minimum": p.lot.minimum, "fixed_cost": p.lot.fixed_cost}
    for key, default in (("output_quantity", 1), ("cost", 0), ("capacity", math.inf), ("fixed_cost", 0)):
        if key in entry and _all(entry[key], default) and (key, p.kind) != ("capacity", "resource"):
            del entry[key]
    entry |= {key: getattr(p, field) for key, field in LABELS.items()}
    return {key: value for key, value in entry.items() if value}


def _short_entry(p: Production) -> dict[str, Any] | None:
    if p.supplier and p.kind != "supply":
        return None
    if p.by_products or not all(_all(series, 1) for series in (p.output_quantity, *p.inputs.values())):
        return None
    if p.kind == "demand" and len(p.inputs) == 1 and p.output is None and p.lag == 0:
        price = tuple(0.0 - cost for cost in p.cost)
        terms = {"goodwill": p.goodwill, "fill_rate": p.fill_rate}
        return {"item": next(iter(p.inputs)), "price": price, "quantity": p.capacity, **terms}
    if p.kind == "storage" and list(p.inputs) == [p.output] and p.lag == 1:
        return {"item": p.output, "cost": p.cost, "capacity": p.capacity}
    if p.inputs or p.output is None:
        return None
    if p.kind == "supply" or (p.kind == "resource" and p.lag == 0):
        return {"item": p.output, "lag": p.lag, "cost": p.cost, "capacity": p.capacity, "supplier": p.supplier}
    arrivals = [t for t, quantity in enumerate(p.capacity, 1) if quantity != 0] or [1]
    if p.kind == "stock" and p.lag == 0 and _all(p.cost, 0) and len(arrivals) == 1:
        (t,) = arrivals
        return {"item": p.output, "quantity": p.capacity[t - 1 : t], "arrives": t if t > 1 else None}
    return None


def _compact(values: list[Any]) -> Any:
    """One value if all are the same, a table by range of periods if few differ, and otherwise the list."""
    spans, first = {}, 1
    for value, run in itertools.groupby(values):
        last = first + len(list(run)) - 1
        spans[f"{first}-{last}" if last > first else str(first)] = value
        first = last + 1
    return values[0] if len(spans) == 1 else spans if 2 * len(spans) <= len(values) else values


class ChainBuilder:
    """Adds a file's productions to a chain, and notes each fault with its place."""

    def __init__(self, chain: SupplyChain, problems: Problems, version: int) -> None:
        self.chain, self.problems = chain, problems
        self.scope = Scope(chain.periods, problems, version)
        self.made: dict[str, str] = {}  # by item, the first place that makes it
        self.used: list[tuple[str, str]] = []  # an item and a place that uses it

    def add(self, name: str, entry: object, where: str) -> None:
        """Add a production whose schedules are plain data."""
        with self.problems.at(where):
            if not isinstance(entry, Mapping):
                raise FormatError('A production is a table, such as { kind = "supply", item = "frame", cost = 40 }.')
            self.note_items(entry, where)
            _check_entry(entry)
            self.scope.count_values(self.chain.periods)
            faults = self.problems.noted
            given = dict(entry)
            for key in entry.keys() & {*_SCHEDULES, "goodwill", "opening_backlog"}:
                given[key] = self._schedule(entry[key], f"{where}, {key}")
            for key, what in (("inputs", "input"), ("by_products", "by-product")):
                if key in entry:
                    given[key] = {k: self._schedule(v, f"{where}, {what} {k!r}") for k, v in entry[key].items()}
            if self.problems.noted > faults:
                raise AlreadyReportedError()
            self.add_resolved(name, given)

    def add_resolved(self, name: str | None, entry: Mapping[str, Any]) -> str:
        """Add a production whose schedules are already numbers and polynomials, and give its name."""
        given = dict(entry)
        kind = given.pop("kind", "production")
        labels = {field: given.pop(key) for key, field in LABELS.items() if key in given}
        lot = {key: given.pop(key) for key in LOT if key in given}
        if "item" not in given and "goodwill" in given:
            labels["goodwill"] = self.chain._goodwill(given.pop("goodwill"), str(name))
        if "item" not in given and "fill_rate" in given:
            labels["fill_rate"] = number(given.pop("fill_rate"), f"The fill rate of {name!r}", 0, 1)
        add: Callable[..., Production] = self.chain.add_production
        if "item" in given and kind == "stock":
            arrives = given.get("arrives", 1)
            if isinstance(given["quantity"], Mapping) or type(arrives) is not int:
                raise FormatError("Stock has one quantity, and arrives in one period, a whole number.")
            add = self.chain.add_in_transit if "arrives" in given else self.chain.add_opening_stock
        elif "item" in given:
            add = getattr(self.chain, f"add_{kind}")
        self.chain._count_values = self.scope.count_values
        try:
            added = add(name=name, **given)
        finally:
            del self.chain._count_values
        self.chain._productions[added.name] = replace(added, kind=kind, **labels)
        if lot:
            self.chain.add_lot_size(added.name, **lot)
        return added.name

    def add_safety_stock(self, item: str, entry: object, where: str) -> None:
        """A table with a `quantity` and perhaps a `penalty`, or the quantity alone."""
        with self.problems.at(where):
            is_table = isinstance(entry, Mapping) and any(key.isalpha() and key != "other" for key in entry)
            given = entry if isinstance(entry, Mapping) and is_table else {"quantity": entry}
            check_keys(given, ["quantity", "penalty"], required=["quantity"])
            self.chain.add_safety_stock(item, **{key: self.scope.schedule(value) for key, value in given.items()})
            self.chain._check_safety_stocks([item])

    def add_frozen_window(self, name: str, entry: object, where: str) -> None:
        """A table with `periods` and perhaps `orders`."""
        with self.problems.at(where):
            if not isinstance(entry, Mapping):
                raise FormatError("A frozen window is a table, such as { periods = 2, orders = { 1 = 40 } }.")
            check_keys(entry, ["periods", "orders"], required=["periods"])
            orders = entry.get("orders", 0)
            read = (
                [self.scope.quantity(each) for each in orders]
                if isinstance(orders, list)
                else self.scope.schedule(orders)
            )
            self.chain.add_frozen_window(name, entry["periods"], orders=read)

    def check_items(self) -> None:
        """Note every use of an item that nothing makes."""
        for item, where in self.used:
            if item not in self.made:
                hint = nearest(item, self.made) if len(self.problems) < _MOST_SUGGESTIONS else ""
                self.problems.add(where, f"It uses {item!r}, which nothing produces.{hint}")

    def _schedule(self, value: object, where: str) -> Any:
        with self.problems.at(where):
            return self.scope.schedule(value)
        return None

    def note_items(self, entry: Mapping[str, Any], where: str) -> None:
        inputs = list(entry["inputs"]) if isinstance(entry.get("inputs"), Mapping) else []
        output, others = entry.get("output", entry.get("item")), entry.get("by_products")
        if isinstance(output, str) and "item" in entry and entry.get("kind") in _TAKING:
            inputs.append(output)
        self.used += [(item, where) for item in inputs if entry.get("role") not in AGED_ROLES]
        for item in (output, entry.get("to"), *(others if isinstance(others, Mapping) else ())):
            if isinstance(item, str) and item not in inputs:
                self.made.setdefault(item, where)


def check_labels(entry: Mapping[str, Any]) -> None:
    for key, choices in (("kind", typing.get_args(Kind)), ("role", typing.get_args(Role))):
        if key in entry and entry[key] not in choices:
            hint = suggest(entry[key], choices) or f" The {key}s are {listing(choices, most=20)}."
            raise FormatError(f"There is no {key} {shown(entry[key])}.{hint}")
    if not isinstance(entry.get("hidden", False), bool):
        raise FormatError("hidden must be true or false.")
    for key in ("item", "part_of", "own_item"):
        if not isinstance(entry.get(key, ""), str):
            raise FormatError(f"{key} must be a name in quotes, not {shown(entry[key])}.")
    for key in ("goodwill", "fill_rate"):
        if entry.get(key) and entry.get("kind") != "demand":
            raise FormatError(f"Only a demand has a {key}.")


def _check_entry(entry: Mapping[str, Any]) -> None:
    kind = entry.get("kind", "production")
    check_labels(entry)
    if kind in _SHORT and not entry.keys() & {"inputs", "output"}:
        needed, optional = _SHORT[kind]
        if "item" in entry or not entry.keys() <= {"kind", *LABELS, *_GENERAL, *LOT}:
            check_keys(entry, ["kind", "item", *needed, *optional, *LOT, *LABELS], required=["item", *needed])
    elif "item" in entry:
        raise FormatError(f"item goes with a kind ({listing(_SHORT)}), and in place of inputs and output.")
    else:
        check_keys(entry, ["kind", *_GENERAL, *LOT, *LABELS])
    for key in ("inputs", "by_products"):
        if not isinstance(entry.get(key, {}), Mapping):
            raise FormatError(f"{key} must be a table of quantities, such as {{ frame = 1, wheel = 2 }}.")
