"""The production, the one primitive of a chain (dissertation 2.1)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Literal

from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.periods import Schedule, Series, by_period, checked
from pyomo_scm.uncertainty.polynomial import Quantity

Kind = Literal["production", "supply", "storage", "demand", "resource", "stock", "salvage", "disposal", "transfer"]
Role = Literal[
    "orders",  # its capacity is demand that `part_of` may serve
    "backorder",
    "backlog",  # it keeps every order that is not served, for ever
    "transfer",  # it moves goods of one age
    "substitute",  # a sale that serves the demand of `part_of`
    "commitment",
    "shelf_life",
    "setup_cost",
    "convex_cost",
    "cost_risk",
    "random_lead_time",
    "supplier_failure",
    "random_yield",
    "pipeline_cost",
    "unit_lag",
    "safety_stock",  # its run is what the stock lacks of its safety stock, and its cost the penalty
]


@dataclass(frozen=True, eq=False)
class Lot:
    """A run is 0, or at least `minimum` and a whole number of `multiple`. Either is 0 if it sets no rule."""

    multiple: float
    minimum: float
    fixed_cost: Series


@dataclass(frozen=True, eq=False, repr=False)
class Production:
    """Each series has one entry for each starting period. An unlimited capacity is `math.inf`."""

    name: str
    inputs: Mapping[str, Series]
    output: str | None
    output_quantity: Series
    lag: int
    cost: Series
    capacity: Series
    kind: Kind = "production"  # how reports present it; the mathematics ignores it
    hidden: bool = False  # a construct's helper, left out of results
    part_of: str | None = None  # the modeller's production that a construct added it for
    role: Role | None = None  # what it does there
    item: str | None = None  # the modeller's item, where a helper item stands in its place
    goodwill: float | tuple[float, ...] = 0.0  # of a sale: the cost of each unit lost, by period if it varies
    by_products: Mapping[str, Series] = field(default_factory=dict)
    fill_rate: float = 0.0  # of a sale: the least share of its expected demand that is served
    lot: Lot | None = None
    supplier: str | None = None  # whom the order goes to; the mathematics ignores it

    @property
    def outputs(self) -> dict[str, Series]:
        """All that it delivers: its output, and then its by-products."""
        return {**({} if self.output is None else {self.output: self.output_quantity}), **self.by_products}

    @property
    def own_item(self) -> str | None:
        """The modeller's item that it makes, keeps or sells."""
        return self.item or self.output or next(iter(self.inputs), None)

    @property
    def carries(self) -> bool:
        """Whether it keeps its output item from one period to a later one."""
        return self.lag > 0 and self.output in self.inputs

    @property
    def is_orders(self) -> bool:
        """Whether its capacity is what customers want."""
        return self.role == "orders" or (self.kind == "demand" and self.part_of is None)

    @property
    def keeps_orders(self) -> bool:
        """Whether it is the helper that keeps orders waiting for another period."""
        return self.role == "backorder" and self.lag > 0

    def quantities(self) -> Iterator[Quantity]:
        """Every number and polynomial it holds."""
        flows = (self.output_quantity, *self.inputs.values(), *self.by_products.values())
        for series in (self.cost, self.capacity, *flows, self.lot.fixed_cost if self.lot else ()):
            yield from series

    def __repr__(self) -> str:
        recipe = f"{' + '.join(self.inputs) or 'nothing'} -> {' + '.join(self.outputs) or 'nothing'}"
        return f"<{self.kind} {self.name!r}: {recipe}, lag {self.lag}>"


def check_name(name: object, what: str) -> None:
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"{what} must be named with text, not {name!r}.")


def make_production(
    periods: int,
    name: str,
    inputs: Mapping[str, Schedule] | None,
    output: str | None,
    output_quantity: Schedule,
    lag: int,
    cost: Schedule,
    capacity: Schedule | None,
    by_products: Mapping[str, Schedule] | None = None,
) -> Production:
    """A production from a modeller's arguments, each checked."""
    check_name(name, "A production")
    whole = isinstance(lag, Integral | float) and float(lag).is_integer()
    if not whole or isinstance(lag, bool):
        raise ModelError(f"The lag of {name!r} must be a whole number of periods, not {lag!r}.")
    if lag < 0:
        raise ModelError(f"The lag of {name!r} is negative: {lag}.")
    for what, given in (("inputs", inputs), ("by-products", by_products)):
        if given is not None and not isinstance(given, Mapping):
            raise ModelError(f"The {what} of {name!r} must map each item to a quantity, such as {{'frame': 1}}.")
    for item in [*(inputs or {}), *(by_products or {}), *([] if output is None else [output])]:
        check_name(item, f"Each item of {name!r}")
    if output in (by_products or {}):
        raise ModelError(f"{output!r} is the output of {name!r}, so it cannot be its by-product too.")

    label = f"The capacity of {name!r}"
    limits = checked(by_period(capacity, periods, label, missing=0.0), label, unlimited=True)

    def series(schedule: Schedule, what: str, signed: bool = False, ahead: int = 0) -> Series:
        label = f"The {what} of {name!r}"
        values = by_period(schedule, periods, label)
        # A period in which nothing can run needs no cost or quantity.
        values = [0.0 if value is None and limit == 0 else value for value, limit in zip(values, limits, strict=True)]
        return checked(values, label, signed=signed, lag=ahead)

    return Production(
        name,
        inputs={item: series(quantity, f"input {item!r}") for item, quantity in (inputs or {}).items()},
        output=output,
        output_quantity=series(output_quantity, "output quantity", ahead=int(lag)),
        lag=int(lag),
        cost=series(cost, "cost", signed=True),
        capacity=limits,
        by_products={
            item: series(q, f"by-product {item!r}", ahead=int(lag)) for item, q in (by_products or {}).items()
        },
    )
