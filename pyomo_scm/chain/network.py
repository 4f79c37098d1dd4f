"""The core of a supply chain: productions, and the constructs of dissertation 2.1."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Literal, get_args

from pyomo_scm.calendars.labels import Calendar, calendar_of, labelling_errors
from pyomo_scm.chain.production import Kind, Production, check_name, make_production
from pyomo_scm.chain.validation import check_cycles, check_inputs_are_produced, check_signs, upstream_first
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.periods import MAX_PERIODS as MAX_PERIODS
from pyomo_scm.uncertainty.periods import Schedule, number, whole
from pyomo_scm.uncertainty.polynomial import Quantity, RandomVariable, variables_of
from pyomo_scm.uncertainty.shocks import scenario_count, shocks_by_period

Decide = Literal["after_demand", "before_demand"]


class Network:
    """Items joined by productions, over periods 1 to `periods`. Period t's money counts `discount ** (t - 1)`.

    `calendar` has a date or a label for each period, by which results and messages then call it.
    With `decide="before_demand"`, a period's purchases, productions and transfers start before its demand is seen.
    """

    calendar: Calendar = ()
    decide: Decide = "after_demand"
    _head_start = 0  # the age of the oldest goods or orders in period 1
    _is_from_tables = False  # so that a solve notes what is more often a slip there
    _count_values: Callable[[int], None] | None = None  # while a file is read: raises once the chain is too large

    def __init__(
        self,
        periods: int,
        discount: float = 1,
        *,
        name: str = "chain",
        calendar: Iterable[Any] | None = None,
        decide: Decide = "after_demand",
    ) -> None:
        if decide not in get_args(Decide):
            raise ModelError(f"decide must be 'before_demand' or 'after_demand', not {decide!r}.")
        self.decide = decide
        self.periods: int = whole(periods, "periods", least=1)
        self.calendar = calendar_of(calendar, self.periods)
        self.name, self.discount = name, number(discount, "The discount", 0, 1)
        if not self.discount:
            raise ModelError("The discount is what a period keeps of money's worth, such as 0.99, so it cannot be 0.")
        self._productions: dict[str, Production] = {}

    @property
    def productions(self) -> Mapping[str, Production]:
        """Every production by name, in the order added."""
        return MappingProxyType(self._productions)

    @property
    def items(self) -> list[str]:
        """Every item, each after those it is made from, but for the slowest step of a cycle."""
        return upstream_first(self.productions.values())

    @property
    def random_variables(self) -> list[RandomVariable]:
        """The random variables in use, by period."""
        found = variables_of(quantity for p in self.productions.values() for quantity in p.quantities())
        return sorted(found, key=lambda variable: variable.period)

    def add_production(
        self,
        name: str,
        *,
        inputs: Mapping[str, Schedule] | None = None,
        output: str | None = None,
        output_quantity: Schedule = 1,
        lag: int = 0,
        cost: Schedule = 0,
        capacity: Schedule | None = None,
        by_products: Mapping[str, Schedule] | None = None,
        supplier: str | None = None,
    ) -> Production:
        """Take `inputs` in the starting period and deliver `output` `lag` periods later. A negative cost is revenue.

        A cost, capacity or quantity is a constant, a sequence with one value a period, a mapping from period or a
        function of the period, and refers to the starting period. A mapping's missing periods have no capacity.
        `by_products` arrive with the output. Lists of orders are grouped by `supplier`.
        """
        with labelling_errors(self.calendar):
            production = make_production(
                self.periods, name, inputs, output, output_quantity, lag, cost, capacity, by_products
            )
        if supplier is not None:
            check_name(supplier, f"The supplier of {name!r}")
            production = replace(production, supplier=supplier)
        if name in self._productions:
            raise ModelError(f"Duplicate name: there is already a production called {name!r}.")
        self._productions[name] = self._admit(production)
        return self._productions[name]

    def add_supply(
        self,
        item: str,
        *,
        cost: Schedule = 0,
        lag: int = 0,
        capacity: Schedule | None = None,
        supplier: str | None = None,
        name: str | None = None,
    ) -> Production:
        """Buy an item from outside. The default name is `supply_<item>`; a second source is `supply_<item>_2`."""
        name = self._name(name, f"supply_{item}")
        added = self.add_production(name, output=item, lag=lag, cost=cost, capacity=capacity, supplier=supplier)
        return self._mark(added, "supply")

    def add_resource(self, item: str, *, capacity: Schedule, cost: Schedule = 0, name: str | None = None) -> Production:
        """Provide hours or space, as `provide_<item>`. Productions list it among their inputs; what is left expires."""
        name = self._name(name, f"provide_{item}")
        return self._mark(self.add_production(name, output=item, cost=cost, capacity=capacity), "resource")

    def add_opening_stock(self, item: str, quantity: Quantity, *, name: str | None = None) -> Production:
        """Stock on hand in period 1, as `opening_<item>`."""
        name = self._name(name, f"opening_{item}")
        return self._mark(self.add_production(name, output=item, capacity={1: quantity}), "stock")

    def add_in_transit(self, item: str, quantity: Quantity, *, arrives: int, name: str | None = None) -> Production:
        """Goods already paid for that arrive in period `arrives`, as `transit_<item>`."""
        name = self._name(name, f"transit_{item}")
        return self._mark(self.add_production(name, output=item, capacity={arrives: quantity}), "stock")

    def validate(self) -> None:
        """Raise `ModelError` for a fault that only the whole chain shows. Solving does this first."""
        productions = self.productions.values()
        if not productions:
            raise ModelError(f"The chain {self.name!r} has no productions.")
        check_cycles(productions)
        check_inputs_are_produced(productions)
        with labelling_errors(self.calendar):
            shocks_by_period(self.random_variables, self.periods)
            check_signs(productions)

    def _name(self, given: str | None, default: str) -> str:
        if given is not None:
            return given
        candidates = itertools.chain([default], (f"{default}_{k}" for k in itertools.count(2)))
        return next(name for name in candidates if name not in self._productions)

    def _reserve(self, productions: int) -> None:
        """A construct calls this before it adds a number of helpers that a file can choose."""
        if self._count_values is not None:
            self._count_values(productions * self.periods)

    def _admit(self, production: Production) -> Production:
        """A new production, as the constructs already in the chain need it."""
        return production

    def _mark(self, production: Production, kind: Kind, hidden: bool = False, **fields: Any) -> Production:
        fields["item"] = fields.get("item") or production.item
        self._productions[production.name] = replace(production, kind=kind, hidden=hidden, **fields)
        return self._productions[production.name]

    def __repr__(self) -> str:
        shown = [p for p in self.productions.values() if not p.hidden]
        variables = self.random_variables
        try:
            scenarios = f", {scenario_count(shocks_by_period(variables, self.periods))} scenarios"
        except ModelError:
            scenarios = ""
        return (
            f"<{type(self).__name__} {self.name!r}: {self.periods} periods, {len(shown)} productions, "
            f"{len(variables)} random variables{scenarios}>"
        )
