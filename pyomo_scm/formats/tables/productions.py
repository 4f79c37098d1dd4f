"""The productions and transfers tables."""

import math
from typing import Any

from pyomo_scm.calendars.scales import days_in
from pyomo_scm.errors import FormatError
from pyomo_scm.formats.chain_data import LOT, check_labels
from pyomo_scm.formats.tables.groups import Builder, Group, grouped
from pyomo_scm.formats.tables.layout import spelling
from pyomo_scm.formats.tables.planning import add_frozen_window
from pyomo_scm.formats.tables.recipes import Flows, flows_of, quantities_of
from pyomo_scm.formats.tables.rows import Row


def add_productions(rows: dict[str, list[Row]], builder: Builder, whole: bool) -> None:
    problems = builder.problems
    productions = grouped(rows["productions"], lambda row: row.name("name"), problems)
    flows = flows_of(productions, rows, builder, whole)
    for name, own in productions.items():
        with problems.at(own[0].where):
            builder.add_resolved(name, _production(name, own, flows[name], builder))
            add_frozen_window(name, own, builder)


def add_transfers(rows: list[Row], builder: Builder) -> None:
    def key(row: Row) -> tuple[str, str, str | None]:
        return row.name("item"), row.name("to"), row.name("name") if row.has("name") else None

    for (item, to, name), own in grouped(rows, key, builder.problems).items():
        with builder.problems.at(own[0].where):
            entry, group = {"kind": "transfer", "item": item, "to": to}, Group(own, builder)
            builder.note_items(entry, own[0].where)
            group.refuse_repeats(own, f"the transfer of {item!r} to {to!r}")
            terms = _terms(group)
            group.finish()
            add_frozen_window(builder.add_resolved(name, entry | terms), own, builder)


def _terms(group: Group) -> dict[str, Any]:
    """The lag, cost, capacity, supplier and lots of a production or a transfer."""
    runs, limits = group.by_period(group.rows), group.series("capacity", math.inf)
    terms = {
        "lag": group.constant("lag", Row.duration, 0),
        "cost": group.series("cost", 0.0),
        "capacity": [limit if t in runs or None in runs else 0.0 for t, limit in enumerate(limits, 1)],
    }
    table = group.rows[0].table
    may_be_days = table.length and days_in(table.length) > 2 and not table.header.units.get("lag")
    if may_be_days and terms["lag"] >= len(group.span) > 1:
        group.rows[0].note("The lead time is as long as the plan. If it counts days, add (days) to its header.")
    if supplier := group.constant("supplier", Row.name):
        terms["supplier"] = supplier
    if any(row.has(*LOT) for row in group.rows):
        terms |= {column: group.constant(column, Row.number_in) or None for column in ("multiple", "minimum")}
        terms["fixed_cost"] = group.series("fixed_cost", 0.0)
    return terms


def _production(name: str, rows: list[Row], flows: Flows, builder: Builder) -> dict[str, Any]:
    group, inputs = Group(rows, builder), flows["inputs"]
    group.refuse_repeats(rows, repr(name))
    output = group.constant("output", Row.name)
    if output is not None and output not in inputs:
        builder.made.setdefault(output, rows[0].where)
    entry = {"output": output, **_terms(group), "output_quantity": group.series("output_quantity", 1.0)}
    entry |= {table: {item: quantities_of(item, own, builder) for item, own in flows[table].items()} for table in flows}
    if any(goodwill := group.series("goodwill", 0.0)):
        entry["goodwill"] = goodwill
    readers: dict[str, Any] = {"kind": _word, "role": _word, "hidden": Row.flag, "fill_rate": Row.number_in}
    for column, read in (readers | {"part_of": Row.name, "own_item": Row.name}).items():
        if (value := group.constant(column, read)) is not None:
            entry[column] = value
    check_labels(entry)
    group.finish()
    if output is None and not inputs and "kind" not in entry:
        raise FormatError(f"{name!r} has no output and no inputs.")
    return {"kind": "production" if inputs else "supply"} | entry


def _word(row: Row, column: str) -> str:
    return spelling(row.name(column))
