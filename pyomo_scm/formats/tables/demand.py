"""The demand table: a fixed quantity, outcomes, a mean and deviation, or a named process."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_scm.errors import FormatError, listing
from pyomo_scm.formats.limits import MAX_OUTCOMES
from pyomo_scm.formats.problems import AlreadyReportedError, LimitError, Problems, nearest
from pyomo_scm.formats.process_data import check_process, parameters_of, varies_by_period
from pyomo_scm.formats.tables.cells import Percent
from pyomo_scm.formats.tables.groups import Builder, Group, grouped
from pyomo_scm.formats.tables.history import has_sales
from pyomo_scm.formats.tables.layout import PARAMETERS, spelling
from pyomo_scm.formats.tables.numbers import is_unlimited
from pyomo_scm.formats.tables.rows import Row, Table, name_in
from pyomo_scm.uncertainty.polynomial import Quantity
from pyomo_scm.uncertainty.variables import Discrete

Key = tuple[str, str | None]  # a demand's item, and its name if it is given one
_SHARES = ("deviation", "drift", "trend")  # as a percentage, each is a share of the mean or the level


def _key(row: Row) -> Key:
    return row.name("item"), row.name("name") if row.has("name") else None


def from_history(rows: list[Row], history: Table | None, problems: Problems) -> dict[Key, str]:
    """The demands that give no figures or ask for the history, each with its name there."""
    sold = history is not None and has_sales(history)
    known = {name_in(row.cells["item"]) for row in history.rows if row.has("item")} if history and sold else set()
    found: dict[Key, str] = {}
    demands = grouped(rows, _key, problems)
    sold_too = {each for key in demands for each in key}
    for (item, name), own in demands.items():
        if any(map(_asks_for_history, own)) or not any(row.has("quantity", "process", *PARAMETERS) for row in own):
            names = [each for each in (name, f"sell_{item}", item) if each]
            alike = (
                other for each in names for other in sorted(known - sold_too) if other.casefold() == each.casefold()
            )
            source = next((each for each in names if each in known), None) or next(alike, None)
            if source is None:
                hint = f" The history has no {item!r}.{nearest(item, known)}" if sold else ""
                hint = " The history needs the columns item, period and quantity." if history and not sold else hint
                problems.add(
                    own[0].where, f"There is no demand: give a quantity, a mean, a process or a history.{hint}"
                )
            elif source in found.values():
                problems.add(own[0].where, f"{item!r} has several demands, so the history needs each one's name.")
            else:
                found[item, name] = source
    if history is not None and (unused := sorted(known - set(found.values())) or not sold) and history.lines:
        which = f" for {listing(map(repr, unused))}" if isinstance(unused, list) else ""
        problems.note(history.grid.label, f"It is not used{which}. A demand follows it if it gives no figures itself.")
    return found


def _asks_for_history(row: Row) -> bool:
    return spelling(row.cells.get("process")) == "history"


def add_demands(rows: list[Row], fitted: Mapping[Key, list[Quantity] | None], builder: Builder) -> dict[Key, str]:
    """Gives each one's name. A fitted process is None where the history's fault is already reported."""
    names = {}
    for (item, name), own in grouped(rows, _key, builder.problems).items():
        builder.used.append((item, own[0].where))
        with builder.problems.at(own[0].where):
            group = Group(own, builder)
            entry = {
                "price": group.series("price", None),
                "quantity": _quantities(group, name or item, fitted.get((item, name))),
                "service_time": group.constant("service_time", _service_time, 0),
                "backorder_cost": group.series("backorder_cost", 0.0),
                "goodwill": group.series("goodwill", 0.0),
                "opening_backlog": group.constant("opening_backlog", Row.number_in, 0.0),
                "fill_rate": group.constant("fill_rate", Row.number_in),
            }
            group.finish()
            names[item, name] = builder.add_resolved(name, {"kind": "demand", "item": item, **entry})
    return names


def _service_time(row: Row, column: str) -> float:
    return math.inf if is_unlimited(row.cells[column]) else row.duration(column)


def _quantities(group: Group, name: str, fitted: list[Quantity] | None) -> list[Quantity]:
    """In each period, the rows for that period count before those for all."""
    listed = [row for row in group.rows if row.has("quantity", "probability")]
    modelled = [row for row in group.rows if row.has("process", *PARAMETERS)]
    if fitted is None and (any(map(_asks_for_history, modelled)) or not listed + modelled):
        raise AlreadyReportedError()
    if fitted is not None and any(row.has(*PARAMETERS) for row in modelled):
        raise FormatError("A demand that follows the history takes a quantity for some periods, but no parameters.")
    outcomes, models = group.by_period(listed), group.by_period(modelled)
    group.refuse_repeats(modelled, "a mean or a process")
    group.refuse_repeats([row for row in listed if not row.has("probability")], "a quantity with no probability")
    for t in outcomes.keys() & models.keys():
        group.problems.add(models[t][0].where, "Give a quantity, or a mean or process, not both for the same period.")
    from_model = [
        t for t in group.span if t not in outcomes and (t in models or None in models or not modelled + listed)
    ]
    result: dict[int, Quantity] = {}
    if from_model:
        with group.problems.at((modelled or group.rows)[0].where):
            values = fitted or _process(group, name, from_model)
            result = {t: values[t - 1] for t in from_model}
    for t in group.span:
        if t not in from_model and (rows := outcomes.get(t) or outcomes.get(None)):
            result[t] = _outcomes(group, rows, name, t)
    return [result.get(t, 0.0) for t in group.span]


def _outcomes(group: Group, rows: list[Row], name: str, period: int) -> Quantity:
    if len(rows) == 1 and not rows[0].has("probability"):
        return group.quantities(rows[0], "quantity")(period)
    pairs = []
    with group.problems.at(rows[0].where):
        if len(rows) > MAX_OUTCOMES:
            raise LimitError(f"There are {len(rows):,} outcomes, above the limit of {MAX_OUTCOMES:,}.")
        group.scope.count_values(len(rows))
    if not any(row.has("probability") for row in rows):
        return 0.0  # reported as duplicates
    for row in rows:
        with group.problems.at(row.where):
            quantity, probability = row.number_in("quantity"), row.number_in("probability")
            if quantity < 0 or not 0 <= probability <= 1:
                raise FormatError(f"quantity ({quantity:g}) is negative, or probability ({probability:g}) not 0 to 1.")
            pairs.append((quantity, probability))
    if len(pairs) == len(rows):
        with group.problems.at(rows[0].where):
            values, probabilities = zip(*pairs, strict=True)
            if abs(sum(probabilities) - 1) > 1e-6:
                raise FormatError(
                    f"The probabilities of {name!r} in this row's periods sum to {sum(probabilities):.8g}, not 1. "
                    "A fraction such as 1/3 is allowed."
                )
            return Discrete(values, probabilities, period=period, name=f"{name}[{period}]")
    return 0.0


def _process(group: Group, name: str, periods: list[int]) -> list[Quantity]:
    process = group.constant("process", lambda row, column: spelling(row.name(column)), "independent")
    columns = [column for column in PARAMETERS if any(row.has(column) for row in group.rows)]
    check_process(process, dict.fromkeys(columns))
    given: dict[str, Any] = {"start": periods[0]} if "start" in parameters_of(process) else {}
    for column in columns:
        parameter = parameters_of(process)[column]
        if not varies_by_period(parameter):
            given[column] = group.constant(column, _parameter)
            continue
        values = group.series(column, None if parameter.default is parameter.empty else parameter.default)
        if gaps := [t for t in periods if values[t - 1] is None]:
            raise FormatError(f"{column} has no value for period {gaps[0]}.")
        used = set(periods)
        given[column] = [value if t in used else values[periods[0] - 1] for t, value in enumerate(values, 1)]
    group.finish()
    for column in given.keys() & set(_SHARES):
        given[column] = _in_units(given[column], given.get("mean", given.get("level")), column)
    return group.scope.process(process, name, given)


def _in_units(value: Any, base: Any, column: str) -> Any:
    if isinstance(value, list):
        bases = base if isinstance(base, list) else [base] * len(value)
        return [_in_units(each, own, column) for each, own in zip(value, bases, strict=True)]
    if isinstance(value, Percent) and base is None:
        raise FormatError(f"{column} is a percentage, so it needs a mean or a level.")
    return value * base if isinstance(value, Percent) else value


def _parameter(row: Row, column: str) -> Any:
    """A word, a number, or a list of numbers separated by ; or |."""
    cell = row.cells[column]
    if column == "distribution":
        return spelling(row.name(column))
    parts = [part.strip() for part in re.split("[;|]", cell)] if isinstance(cell, str) else [cell]
    numbers = [replace(row, cells={column: part}).number_in(column) for part in parts]
    if len(numbers) > 1:
        return numbers
    return int(numbers[0]) if numbers[0].is_integer() and not isinstance(numbers[0], Percent) else numbers[0]
