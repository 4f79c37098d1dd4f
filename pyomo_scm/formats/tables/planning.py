"""A planner's rules in tables: frozen windows, safety stocks, closing values and a rate for holding stock."""

from collections.abc import Collection, Mapping

import numpy as np

from pyomo_scm.calendars.scales import LENGTHS, days_in
from pyomo_scm.chain.costing import in_order, is_route, mean_route, rolled_up
from pyomo_scm.chain.reading import keepers
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import FormatError
from pyomo_scm.formats.tables.cells import Percent, name_in
from pyomo_scm.formats.tables.groups import Builder, Group, grouped
from pyomo_scm.formats.tables.resources import like_resources
from pyomo_scm.formats.tables.rows import Row
from pyomo_scm.formats.tables.unknown import planned

_A_YEAR = {"day": 365.25, "workday": 365.25 / days_in(LENGTHS["workday"]), "month": 12}


def add_frozen_window(name: str, rows: list[Row], builder: Builder) -> None:
    """From the rows of a production or a transfer."""
    if not any(row.has("frozen", "firm") for row in rows):
        return
    group = Group(rows, builder)
    length, orders = group.constant("frozen", Row.duration, 0), group.series("firm", 0.0)
    for t, (row, *_) in group.by_period(row for row in rows if row.has("firm")).items():
        if (t or 1) > length and orders[(t or 1) - 1] != 0:
            builder.problems.add(row.where, f"A firm order in period {t or 1} needs frozen to be at least {t or 1}.")
    group.finish()
    firm = orders[:length]
    builder.chain.add_frozen_window(name, len(firm), orders=firm)


def add_stock_rules(rows: Mapping[str, list[Row]], items: Collection[str], builder: Builder) -> None:
    """Safety stocks and closing values, once all storage is in the chain."""
    chain, problems = builder.chain, builder.problems
    stock = {item: own for item, own in grouped(rows["stock"], _item, problems).items() if item in items}
    found = [(item, own, "safety_stock", "safety_penalty") for item, own in stock.items()]
    listed = planned(grouped(rows["safety_stock"], _item, problems), items)
    for item, own, column, penalty in [*found, *((item, own, "quantity", "penalty") for item, own in listed.items())]:
        if given := [row for row in own if row.has(column, penalty)]:
            with problems.at(given[0].where):
                group = Group(given, builder)
                quantities, penalties = group.series(column, 0.0), group.series(penalty, None)
                group.finish()
                if any(quantities) or column == "quantity":
                    has_penalty = any(row.has(penalty) for row in given)
                    chain.add_safety_stock(item, quantities, penalty=penalties if has_penalty else None)
                    chain._check_safety_stocks([item])
    valued = {item: given for item, own in stock.items() if (given := [row for row in own if row.has("closing_value")])}
    costs = unit_costs(chain) if valued else {}
    for item, given in valued.items():
        with problems.at(given[0].where):
            group = Group(given, builder)
            value = group.constant("closing_value", _unit_value)
            group.finish()
            if 0 < costs.get(item, 0.0) < value * (1 - 1e-9):
                given[0].note("closing_value is for one unit. It is above that unit's cost, so it pays to overstock.")
            chain.add_salvage(item, value=value)


def _item(row: Row) -> str:
    return row.name("item")


def _unit_value(row: Row, column: str) -> float:
    if isinstance(value := row.number_in(column), Percent):
        raise FormatError("closing_value is money for one unit. A share of cost goes in the setting closing_value.")
    return value


def unit_costs(chain: SupplyChain) -> dict[str, float]:
    """By each item's cheapest route, on average."""
    routes = [mean_route(p, 1.0) for p in in_order(chain.productions.values()) if is_route(p) and not p.carries]
    return rolled_up(routes, np.mean, chain.periods + 1)


def holding_costs(
    rate: float, rows: Mapping[str, list[Row]], items: Collection[str], builder: Builder
) -> dict[str, float]:
    """For a unit and a period, at a yearly share of its cost. Work centres get none, since hours cannot be kept."""
    chain = builder.chain
    length = next((row.table.length for row in rows["settings"]), None)
    if length is None:
        raise FormatError("holding_rate is for a year, so it needs the setting period_length.")
    goods = {name_in(row.cells.get("item")) for key in ("stock", "demand") for row in rows[key]}
    guessed = like_resources(chain) - {row.name("name") for row in rows["productions"] if row.has("kind")}
    productions = chain.productions.values()
    centres = {p.output for p in productions if p.kind == "resource" or (p.name in guessed and p.output not in goods)}
    skipped = {*centres, *keepers(productions), *(p.output for p in productions if p.hidden)}
    costs, share = unit_costs(chain), rate * length[0] / _A_YEAR[length[1]]
    return {item: share * costs.get(item, 0.0) for item in sorted(items) if item not in skipped}
