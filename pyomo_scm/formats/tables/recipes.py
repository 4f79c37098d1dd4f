"""The inputs and by-products of each production, which a bill of materials gives by the item that is made."""

from collections.abc import Collection, Mapping
from typing import Any

from pyomo_scm.errors import FormatError, listing
from pyomo_scm.formats.chain_data import AGED_ROLES
from pyomo_scm.formats.problems import nearest
from pyomo_scm.formats.tables.cells import name_in
from pyomo_scm.formats.tables.groups import Builder, Group, grouped
from pyomo_scm.formats.tables.layout import words_in
from pyomo_scm.formats.tables.rows import Row
from pyomo_scm.formats.tables.unknown import Misspellings
from pyomo_scm.uncertainty.polynomial import linear

Flows = dict[str, dict[str, list[Row]]]  # a production's rows of inputs and by-products, by table and item
_MOST_HINTS = 20
_VERSIONS = {"version", "alternative", "alt", "revision", "rev", "valid", "plant"}  # each may have its own recipe


def flows_of(
    productions: Mapping[str, list[Row]], rows: Mapping[str, list[Row]], builder: Builder, whole: bool
) -> dict[str, Flows]:
    problems = builder.problems
    flows: dict[str, Flows] = {name: {"inputs": {}, "by_products": {}} for name in productions}
    makers: dict[str, list[str]] = {}
    for maker, own in productions.items():
        for output in {name_in(row.cells["output"]) for row in own if row.has("output")}:
            makers.setdefault(output, []).append(maker)
    sold = {name_in(row.cells["item"]) for key in ("demand", "transfers") for row in rows[key] if row.has("item")}
    slips = Misspellings([*productions, *makers])
    for table in ("inputs", "by_products"):
        recipes = grouped(rows[table], lambda row: row.name("production"), problems)
        is_related = not recipes.keys().isdisjoint({*productions, *makers})
        for parent, lines in recipes.items():
            name = None
            with problems.at(lines[0].where):
                name = parent if parent in productions else _maker(parent, makers.get(parent, []), productions)
                may_be_spare = is_related and _is_by_parent(lines[0]) and parent not in sold
                if name is None and may_be_spare and not slips.meant(parent):
                    for row in lines:
                        row.note("No production makes its parent, so it is left out.")
                    continue
                if name is None and whole:
                    hint = nearest(parent, [*productions, *makers]) if len(problems) < _MOST_HINTS else ""
                    raise FormatError(f"There is no production {parent!r}.{hint}")
            for item, own in grouped(lines, lambda row: row.name("item"), problems).items():
                if table == "by_products":
                    builder.made.setdefault(item, own[0].where)
                elif name is None or productions[name][0].cells.get("role") not in AGED_ROLES:
                    builder.used.append((item, own[0].where))
                if name is not None:
                    flows[name][table].setdefault(item, []).extend(own)
    return flows


def _is_by_parent(row: Row) -> bool:
    """Whether the table is an extract, which may list more than is planned, and one item on several lines."""
    return row.table.layout.column(str(row.table.header.cells[row.table.header.columns["production"]])) != "production"


def _maker(item: str, names: Collection[str], productions: Mapping[str, list[Row]]) -> str | None:
    """Of several productions of the item, the one that is not a purchase."""
    kinds = {name: {row.word("kind") for row in productions[name]} for name in names}
    made = [name for name in names if "production" in kinds[name]] or [
        name for name in names if "supply" not in kinds[name] and not any(r.has("supplier") for r in productions[name])
    ]
    if len(names) > 1 and len(made) != 1:
        raise FormatError(
            f"{item!r} comes from {listing(map(repr, names))}. Name the one that has this recipe, "
            "or give the others the kind supply."
        )
    return next(iter(made or names), None)


def quantities_of(item: str, rows: list[Row], builder: Builder) -> list[Any]:
    """What one run uses or yields of the item, by period."""
    words = {word for cell in rows[0].table.header.cells for word in words_in(str(cell))} if rows[1:] else set()
    is_summed = bool(words) and _is_by_parent(rows[0]) and not any(row.has("period") for row in rows)
    if is_summed and words.isdisjoint(_VERSIONS) and rows[0].written != rows[1].written:
        for row in rows[1:]:
            row.note("Its parent has this item on another line too, so they are added up.")
        each = [quantities_of(item, [row], builder) for row in rows]
        return [linear((1, quantity) for quantity in own) for own in zip(*each, strict=True)]
    group = Group(rows, builder)
    group.refuse_repeats(rows, f"the input {item!r}")
    if "quantity" not in rows[0].table.columns:
        given = group.by_period(rows)
        return [float(t in given or None in given) for t in group.span]
    for row in rows:
        if not row.has("quantity"):
            builder.problems.add(row.where, "quantity is empty.")
    base = group.constant("base_quantity", _base, 1.0)
    return [quantity if base == 1 else quantity / base for quantity in group.series("quantity", 0.0)]


def _base(row: Row, column: str) -> float:
    if not 0 < (number := row.number_in(column)) < float("inf"):
        raise FormatError(f"{column} must be above 0, not {number:g}.")
    return number
