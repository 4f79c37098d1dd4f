"""What ERP extracts leave to their reader: which of several columns is meant, and what an empty cell stands for."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from pyomo_scm.errors import listing
from pyomo_scm.formats.problems import shown
from pyomo_scm.formats.tables.bodies import place_column
from pyomo_scm.formats.tables.cells import name_in
from pyomo_scm.formats.tables.headers import loosely
from pyomo_scm.formats.tables.layout import NAME_COLUMNS, ORDER_TABLES, WORD_COLUMNS, words_in
from pyomo_scm.formats.tables.rows import Row, Table

# The columns that are given once for a whole order or recipe.
_OF_A_DOCUMENT = {
    "history": ("period", "status", "type"),
    "inputs": ("production", "base_quantity"),
    **dict.fromkeys(ORDER_TABLES, ("order", "supplier", "status", "arrives")),
}
_CODED = re.compile(r"\[([^\]]+)\] .+")  # as Odoo shows a product


def tidy(tables: Mapping[str, Table]) -> None:
    """Settle each table's columns and names by those of the others."""
    items = {
        name_in(row.cells[column])
        for key, columns in {"productions": ("output", "name"), "transfers": ("to",), "demand": ("item",)}.items()
        for column in columns
        for row in (tables[key].lines if key in tables and column not in tables[key].header.rivals else ())
        if row.has(column)
    }
    for key, table in tables.items():
        tidy_table(table, items)
        if key == "productions":
            items |= {name_in(row.cells["output"]) for row in table.lines if row.has("output")}


def tidy_table(table: Table, items: Collection[str]) -> None:
    for column in table.header.rivals:
        _settle(table, column, items)
    _continue_documents(table)
    for row in table.lines:
        for column in NAME_COLUMNS:
            cell = row.cells.get(column)
            if isinstance(cell, str) and cell not in items and (found := _CODED.fullmatch(cell)) and found[1] in items:
                row.cells[column] = found[1]


def _settle(table: Table, column: str, items: Collection[str]) -> None:
    """Of several columns of names, read the one that the other tables know. Of others, say which is read."""
    header = table.header
    places = [header.columns[column], *header.rivals[column]]
    where, first = f"{table.grid.label}, row {header.number}", str(header.cells[places[0]])
    if column in NAME_COLUMNS:
        cells = {k: {cell for row in table.lines for cell in row.written[k : k + 1]} for k in places}
        if (best := max(places, key=lambda k: sum(name_in(cell) in items for cell in cells[k]))) != places[0]:
            place_column(table, column, best)
        return
    if column == "arrives":
        for row, k in ((row, k) for row in table.lines for k in places[1:]):
            if not row.has(column) and row.written[k : k + 1] not in ([], [None]):
                row.cells[column], row.origins[column] = row.written[k], (row.number, k)
    is_plain = table.layout.column(first) or (column == "period" and not loosely(first, table.layout)[2])
    if column not in WORD_COLUMNS and not (is_plain and (table.layout.is_open or column == "period")):
        others = listing(shown(header.cells[k]) for k in places[1:])
        advice = "To choose, name the header in a sheet called columns."
        table.problems.note(where, f"{shown(first)} is read as {column}, and not {others}. {advice}")


def _continue_documents(table: Table) -> None:
    """A line whose first cell is empty belongs to the order or recipe above it."""
    columns = [column for column in _OF_A_DOCUMENT.get(table.layout.table, ()) if column in table.columns]
    start = next((k for k, cell in enumerate(table.header.cells) if cell is not None), 0)
    above = None
    for row in table.lines if columns else ():
        if row.written[start : start + 1] != [None] or row.has(columns[0]):
            above = row
        elif above is not None and row.has("item") and above.has(columns[0]):
            row.note(f"{columns[0]} is empty, so it is taken from the line above.")
            for column in (column for column in columns if above.has(column) and not row.has(column)):
                row.cells[column], row.origins[column] = above.cells[column], above.origin(column)


def name_productions(table: Table, parents: Collection[str]) -> None:
    """A list of items has no column of names. Its rows make the items that have a recipe, and buy the others."""
    header = table.header
    if "cost" in table.columns and set(words_in(text := str(header.cells[header.columns["cost"]]))) <= {
        "unit",
        "price",
    }:
        table.problems.note(f"{table.grid.label}, row {header.number}", f"{shown(text)} is read as what you pay.")
    if "name" in table.columns:
        return

    def source(row: Row) -> tuple[str, str | None]:
        return name_in(row.cells["output"]), name_in(row.cells["supplier"]) if row.has("supplier") else None

    rows = [row for row in table.rows if row.has("output")]
    counts = Counter(item for item, _ in set(map(source, rows)))
    for row in rows:
        item, supplier = source(row)
        is_made = item in parents and (supplier is None or counts[item] == 1)
        ending = f" from {supplier}" if supplier and counts[item] > 1 else ""
        is_centre = row.word("kind") == "resource"
        row.cells["name"] = item if is_centre else f"{'make' if is_made else 'buy'} {item}{ending}"
        row.origins["name"] = row.origin("output")
