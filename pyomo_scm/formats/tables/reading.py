"""Builds a chain from grids, noting every fault with its file and row."""

import math
import tomllib
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import FormatError, ScmWarning, suggest
from pyomo_scm.formats.chain_data import AGED_ROLES, LOT, ChainBuilder, check_labels
from pyomo_scm.formats.problems import Problems, nearest, shown
from pyomo_scm.formats.tables.demand import add_demands
from pyomo_scm.formats.tables.grids import Grid
from pyomo_scm.formats.tables.groups import Group, grouped
from pyomo_scm.formats.tables.layout import COLUMNS, REQUIRED, TEXT_COLUMNS, VERSION, column_named
from pyomo_scm.formats.tables.rows import Row, make_table, settle_decimal_marks, spelling

_SETTINGS = ("version", "name", "periods", "discount")
_MOST_WARNINGS = 20
_Flows = dict[str, dict[str, list[Row]]]  # a production's rows of inputs and by-products, by table and item


def chain_from_grids(
    grids: Mapping[str, Grid], problems: Problems, periods: int | None, name: str | None, decimal: str | None
) -> SupplyChain:
    tables = {
        key: make_table(grid, partial(column_named, key), COLUMNS[key], REQUIRED[key], problems)
        for key, grid in grids.items()
    }
    readable = {key: table for key, table in tables.items() if table is not None}
    whole = len(readable) == len(tables) and not problems.incomplete
    settle_decimal_marks(list(readable.values()), TEXT_COLUMNS, decimal)
    rows = {key: readable[key].rows if key in readable else [] for key in COLUMNS}
    settings = _settings(rows["settings"], problems)
    settings |= {key: value for key, value in (("periods", periods), ("name", name)) if value is not None}
    chain = None
    if "periods" in settings:
        with problems.at(""):
            chain = SupplyChain(
                settings["periods"], name=settings.get("name", "chain"), discount=settings.get("discount", 1)
            )
    elif whole and not any("periods" in spelling(row.cells.get("setting")) for row in rows["settings"]):
        problems.add("", "The number of periods is missing: put it in the settings table, or give the periods option.")
    if chain is None:
        raise problems.error()

    builder = ChainBuilder(chain, problems, settings.get("version", VERSION))
    _add_random(rows["random"], builder)
    _add_definitions(rows["define"], builder)
    _add_productions(rows, builder, whole)
    _add_transfers(rows["transfers"], builder)
    items = {*builder.made, *(item for item, _ in builder.used), *grouped(rows["demand"], _item, problems)}
    for row in rows["stock"]:
        with problems.at(row.where):
            if whole and (item := _item(row)) not in items:
                raise FormatError(f"No other table has the item {item!r}.{nearest(item, items)}")
            _add_stock(row, builder)
    add_demands(rows["demand"], builder)
    if whole:  # or each item of a table that cannot be read would be reported too
        builder.check_items()
    if not chain.productions and not len(problems):
        problems.add("", "The tables have no rows.")
    problems.raise_any()
    _warn_of_unused_items(builder)
    return chain


def _item(row: Row) -> str:
    return row.name("item")


def _settings(rows: list[Row], problems: Problems) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for row in rows:
        with problems.at(row.where):
            key = spelling(row.name("setting"))
            if key not in _SETTINGS:
                raise FormatError(f"There is no setting {key!r}.{suggest(key, _SETTINGS)}")
            if key in found:
                raise FormatError(f"Duplicate: {key} is already set.")
            if key == "periods" or row.has("value"):
                found[key] = {"name": row.name, "discount": row.number_in}.get(key, partial(row.whole, least=1))(
                    "value"
                )
        if found.get("version", VERSION) > VERSION:
            problems.add(
                row.where, f"The tables have version {found['version']}; this pyomo_scm reads up to {VERSION}."
            )
            raise problems.error()
    return found


def _add_random(rows: list[Row], builder: ChainBuilder) -> None:
    def key(row: Row) -> tuple[bool, str]:
        return row.has("group"), row.name("group" if row.has("group") else "name")

    for own in grouped(rows, key, builder.problems).values():
        group = Group(own, builder)
        members = grouped(own, lambda row: row.name("name"), builder.problems)
        entry = None
        with builder.problems.at(own[0].where):
            entry = _random_entry(group, members)
            builder.scope.add_random(next(iter(members)), entry, own[0].where)
        if entry is None:
            for name in members:
                builder.scope.give_up(name)


def _random_entry(group: Group, members: dict[str, list[Row]]) -> dict[str, Any]:
    """One period gives the name as it is; a range gives a copy `name[t]` in each."""
    periods = group.constant("period", lambda row, _: row.periods(len(group.span))) or list(group.span)
    entry: dict[str, Any] = {"period": periods[0]} if len(periods) == 1 else {"periods": periods}
    if distribution := group.constant("distribution", Row.name):
        text = group.constant("parameters", Row.name, "")
        group.finish()
        if len(group.rows) > 1 or group.rows[0].has("value", "probability"):
            raise FormatError("A variable with a distribution has one row, with no value or probability.")
        try:
            return entry | {"distribution": distribution, "parameters": tomllib.loads(f"p = {{ {text} }}")["p"]}
        except (ValueError, RecursionError):
            raise FormatError(f"parameters must be like a = 4, scale = 25.5, not {shown(text)}.") from None
    numbers: dict[tuple[Row, str], float] = {}
    for row in group.rows:
        for column in ("value", "probability") if row.has("probability") else ("value",):
            with group.problems.at(row.where):
                numbers[row, column] = row.number_in(column)
    group.finish()
    if len({len(rows) for rows in members.values()}) > 1:
        raise FormatError("The variables of a group need the same number of rows.")
    outcomes = list(zip(*members.values(), strict=True))
    chances = [{numbers[row, "probability"] for row in rows if row.has("probability")} for rows in outcomes]
    if any(chances):
        if any(len(chance) != 1 for chance in chances):
            raise FormatError("Give one probability for each outcome, or none at all.")
        entry["probabilities"] = [chance.pop() for chance in chances]
    return entry | {"names": list(members), "rows": [[numbers[row, "value"] for row in rows] for rows in outcomes]}


def _add_definitions(rows: list[Row], builder: ChainBuilder) -> None:
    for name, own in grouped(rows, lambda row: row.name("name"), builder.problems).items():
        group = Group(own, builder)
        group.refuse_repeats(own, repr(name))
        given = group.by_period(own)
        series = any(row.has("period") for row in own)
        for t in group.span if series else [None]:
            for row in (given.get(t) or given.get(None) or [])[:1]:
                with builder.problems.at(row.where):
                    builder.scope.count_values(1)
                    builder.scope.add_formula(name, row.value("value"), t, row.where)
                    continue
                builder.scope.give_up(name)
    builder.scope.resolve()


def _add_productions(rows: dict[str, list[Row]], builder: ChainBuilder, whole: bool) -> None:
    problems = builder.problems
    productions = grouped(rows["productions"], lambda row: row.name("name"), problems)
    flows: dict[str, _Flows] = {name: {"inputs": {}, "by_products": {}} for name in productions}
    for table in ("inputs", "by_products"):
        for (name, item), own in grouped(rows[table], lambda r: (r.name("production"), _item(r)), problems).items():
            if table == "by_products":
                builder.made.setdefault(item, own[0].where)
            elif name not in productions or productions[name][0].cells.get("role") not in AGED_ROLES:
                builder.used.append((item, own[0].where))
            if name in flows:
                flows[name][table][item] = own
            elif whole:
                hint = nearest(name, productions) if len(problems) < _MOST_WARNINGS else ""
                problems.add(own[0].where, f"There is no production {name!r}.{hint}")
    for name, own in productions.items():
        with problems.at(own[0].where):
            builder.add_resolved(name, _production(name, own, flows[name], builder))


def _add_transfers(rows: list[Row], builder: ChainBuilder) -> None:
    def key(row: Row) -> tuple[str, str, str | None]:
        return _item(row), row.name("to"), row.name("name") if row.has("name") else None

    for (item, to, name), own in grouped(rows, key, builder.problems).items():
        with builder.problems.at(own[0].where):
            entry, group = {"kind": "transfer", "item": item, "to": to}, Group(own, builder)
            builder.note_items(entry, own[0].where)
            group.refuse_repeats(own, f"the transfer of {item!r} to {to!r}")
            terms = _terms(group)
            group.finish()
            builder.add_resolved(name, entry | terms)


def _terms(group: Group) -> dict[str, Any]:
    """The lag, cost, capacity and lots of a production or a transfer."""
    runs, limits = group.by_period(group.rows), group.series("capacity", math.inf)
    terms = {
        "lag": group.constant("lag", Row.whole, 0),
        "cost": group.series("cost", 0.0),
        "capacity": [limit if t in runs or None in runs else 0.0 for t, limit in enumerate(limits, 1)],
    }
    if any(row.has(*LOT) for row in group.rows):
        terms |= {column: group.constant(column, Row.number_in) or None for column in ("multiple", "minimum")}
        terms["fixed_cost"] = group.series("fixed_cost", 0.0)
    return terms


def _production(name: str, rows: list[Row], flows: _Flows, builder: ChainBuilder) -> dict[str, Any]:
    group, inputs = Group(rows, builder), flows["inputs"]
    group.refuse_repeats(rows, repr(name))
    output = group.constant("output", Row.name)
    if output is not None and output not in inputs:
        builder.made.setdefault(output, rows[0].where)
    entry = {"output": output, **_terms(group), "output_quantity": group.series("output_quantity", 1.0)}
    entry |= {table: {item: _input(item, own, builder) for item, own in flows[table].items()} for table in flows}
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


def _input(item: str, rows: list[Row], builder: ChainBuilder) -> list[Any]:
    group = Group(rows, builder)
    group.refuse_repeats(rows, f"the input {item!r}")
    if "quantity" not in rows[0].table.columns:
        given = group.by_period(rows)
        return [float(t in given or None in given) for t in group.span]
    for row in rows:
        if not row.has("quantity"):
            builder.problems.add(row.where, "quantity is empty.")
    return group.series("quantity", 0.0)


def _add_stock(row: Row, builder: ChainBuilder) -> None:
    item, group = _item(row), Group([row], builder)
    entries: dict[str, dict[str, Any]] = {}
    if row.has("opening", "in_transit"):
        builder.made.setdefault(item, row.where)
    if row.has("storage_cost", "storage_capacity", "shelf_life", "waste_cost"):
        builder.used.append((item, row.where))
        cost, capacity = group.series("storage_cost", 0.0), group.series("storage_capacity", math.inf)
        entries["store"] = {"kind": "storage", "item": item, "cost": cost, "capacity": capacity}
        entries["store"]["shelf_life"] = group.constant("shelf_life", Row.whole)
        entries["store"]["waste_cost"] = group.series("waste_cost", 0.0)
    if row.has("disposal_cost", "disposal_capacity"):
        builder.used.append((item, row.where))
        cost, capacity = group.series("disposal_cost", 0.0), group.series("disposal_capacity", math.inf)
        entries["dispose"] = {"kind": "disposal", "item": item, "cost": cost, "capacity": capacity}
    if row.has("opening"):
        entries["opening"] = {"kind": "stock", "item": item, "quantity": group.quantities(row, "opening")(1)}
    if row.has("in_transit", "arrives"):
        arrives = row.whole("arrives", least=1)
        quantity = group.quantities(row, "in_transit")(arrives)
        entries["transit"] = {"kind": "stock", "item": item, "quantity": quantity, "arrives": arrives}
    group.finish()
    for prefix, entry in entries.items():
        # An item may have many shipments, which are numbered; a second opening stock or storage is a duplicate.
        builder.add_resolved(None if prefix == "transit" else f"{prefix}_{item}", entry)


def _warn_of_unused_items(builder: ChainBuilder) -> None:
    """A misspelt output would otherwise pass, when the real item has another source."""
    productions = builder.chain.productions.values()
    used = {item for p in productions for item in p.inputs if item != p.output} | {
        p.item for p in productions if p.item
    }
    helpers = {p.output for p in productions if p.hidden or p.part_of}
    unused = [(item, where) for item, where in builder.made.items() if item not in used and item not in helpers]
    for item, where in unused[:_MOST_WARNINGS]:
        warnings.warn(f"{where}: Nothing uses or sells {item!r}.{nearest(item, used)}", ScmWarning, stacklevel=4)
