"""The production, the one primitive of a chain (dissertation 2.1)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.periods import Schedule, Series, by_period, checked
from pyomo_scm.uncertainty.polynomial import Quantity

Kind = Literal["production", "supply", "storage", "demand", "resource", "stock", "salvage"]
Role = Literal[
    "orders",  # its capacity is demand that `part_of` may serve
    "backorder",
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
]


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
    goodwill: float = 0.0  # of a sale: the cost of each unit of demand that is lost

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
        for series in (self.cost, self.capacity, self.output_quantity, *self.inputs.values()):
            yield from series

    def __repr__(self) -> str:
        recipe = f"{' + '.join(self.inputs) or 'nothing'} -> {self.output or 'nothing'}"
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
) -> Production:
    """A production from a modeller's arguments, each checked."""
    check_name(name, "A production")
    whole = isinstance(lag, Integral | float) and float(lag).is_integer()
    if not whole or isinstance(lag, bool):
        raise ModelError(f"The lag of {name!r} must be a whole number of periods, not {lag!r}.")
    if lag < 0:
        raise ModelError(f"The lag of {name!r} is negative: {lag}.")
    if inputs is not None and not isinstance(inputs, Mapping):
        raise ModelError(f"The inputs of {name!r} must map each item to a quantity, such as {{'frame': 1}}.")
    for item in [*(inputs or {}), *([] if output is None else [output])]:
        check_name(item, f"Each item of {name!r}")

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
    )
