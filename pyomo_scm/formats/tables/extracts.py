"""What ERP extracts leave to their reader: which of several columns is meant, and what an empty cell stands for."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from functools import cache

from pyomo_scm.errors import listing
from pyomo_scm.formats.problems import shown
from pyomo_scm.formats.tables.bodies import place_column
from pyomo_scm.formats.tables.cells import name_in
from pyomo_scm.formats.tables.headers import loosely
from pyomo_scm.formats.tables.layout import NAME_COLUMNS, ORDER_TABLES, WORD_COLUMNS, words_in
from pyomo_scm.formats.tables.numbers import readings
from pyomo_scm.formats.tables.rows import Row, Table

# The columns that are given once for a whole order or recipe.
_OF_A_DOCUMENT = {
    "history": ("period", "status", "type"),
    "inputs": ("production", "base_quantity"),
    **dict.fromkeys(ORDER_TABLES, ("order", "supplier", "status", "arrives")),
}
_CODED = re.compile(r"\[([^\]]+)\] .+")  # as Odoo shows a product
_PADDED = 8  # codes of this length are padded with zeros by a system. Shorter ones, such as 007, are as they are meant
_DEFINING = {"productions": ("output", "name"), "transfers": ("to",), "demand": ("item",)}


def tidy(tables: Mapping[str, Table]) -> None:
    """Settle each table's columns and names by those of the tables before it."""

    def names(key: str) -> set[str]:
        lines = tables[key].lines if key in tables else ()
        return {name_in(row.cells[column]) for row in lines for column in _DEFINING.get(key, ()) if row.has(column)}

    items: set[str] = set()
    for key in sorted(tables, key=lambda key: [*_DEFINING, key].index(key)):
        if key == "productions":
            stocked = {name_in(row.cells.get("item")) for row in tables["stock"].lines} if "stock" in tables else ()
            _tidy_outputs(tables[key], _finder({*names("demand"), *stocked}))
        else:
            tidy_table(tables[key], items)
        items |= names(key)


def _tidy_outputs(table: Table, known: Callable[[str], str | None]) -> None:
    """A list of items may have their codes under Name, which is then not the name of a production."""
    header = table.header
    if "name" in table.columns and all(table.layout.column(str(cell)) != "output" for cell in header.cells):
        codes, outputs = (
            sum(bool(known(name_in(row.cells.get(c)))) for row in table.lines) for c in ("name", "output")
        )
        is_named = "kind" in table.columns or header.across or table.layout.given.keys() & {"name", "output"}
        if codes > outputs and not is_named:
            header.rivals.pop("output", None)
            place_column(table, "output", header.columns.pop("name"))
            for row in table.lines:
                row.cells.pop("name", None)
    for column in header.rivals:
        _settle(table, column, known)
    for row in (row for row in table.lines if row.has("output")):
        if (item := known(name := name_in(row.cells["output"]))) and len(item) < len(name):
            row.cells["output"] = item


def tidy_table(table: Table, items: Collection[str]) -> None:
    known = _finder(items)
    for column in table.header.rivals:
        _settle(table, column, known)
    _continue_documents(table)
    for row in table.lines:
        for column in (column for column in ("item", "production") if row.has(column)):
            if (name := name_in(row.cells[column])) not in items and (item := known(name)):
                row.cells[column] = item


def _finder(items: Collection[str]) -> Callable[[str], str | None]:
    """Finds an item, also where an extract shows it with its description, or as a formatted or padded number."""
    numbers = {item: number for item in items if (number := _number_in(item)) is not None}
    counts = Counter(numbers.values())
    by_number: dict[int | None, str] = {number: item for item, number in numbers.items() if counts[number] == 1}

    @cache
    def known(name: str) -> str | None:
        if (code := found[1] if (found := _CODED.fullmatch(name)) and name not in items else name) in items:
            return code
        item = by_number.get(_number_in(name), "")
        is_plain = re.fullmatch("[0-9]+", name + item) and max(len(name), len(item)) < _PADDED
        return None if is_plain else item or None

    return known


def _number_in(name: str) -> int | None:
    """Of a code such as 10045, which a spreadsheet may have made 10,045 or 10045.0."""
    whole = {value for value in readings(name).values() if value.is_integer() and 0 < value < 1e15}
    is_formatted = name[0].isdigit() and not re.search("[eE](?!\\+)", name)  # 1E5 is a code, and 1E+5 a number
    return int(max(whole)) if whole and is_formatted else None


def _settle(table: Table, column: str, known: Callable[[str], str | None]) -> None:
    """Of several columns of names, read the one that the other tables know. Of others, say which is read."""
    header = table.header
    places = [header.columns[column], *header.rivals[column]]
    where, first = f"{table.grid.label}, row {header.number}", str(header.cells[places[0]])
    if column in NAME_COLUMNS:
        cells = {k: {cell for row in table.lines for cell in row.written[k : k + 1]} for k in places}
        if (best := max(places, key=lambda k: sum(bool(known(name_in(cell))) for cell in cells[k]))) != places[0]:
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


def keep_planned(tables: Mapping[str, Table]) -> None:
    """A list of items has all that the firm has ever had. Leave out those that lead to no demand."""

    def names(key: str, column: str) -> list[str]:
        return [name_in(row.cells.get(column)) for row in (tables[key].rows if key in tables else ())]

    needs: dict[str, list[str]] = {}
    for key, made, used in (
        ("inputs", "production", "item"),
        ("transfers", "to", "item"),
        ("by_products", "item", "production"),
    ):
        for item, source in zip(names(key, made), names(key, used), strict=True):
            needs.setdefault(item.removeprefix("make "), []).append(source.removeprefix("make "))
    listed, waiting = set(names("productions", "output")), names("demand", "item")
    if not waiting or not set(waiting) <= {*listed, *needs, *names("stock", "item")}:
        return  # a name is misspelt, and its hint needs the whole list
    idle = set(listed)
    while waiting:
        idle.discard(item := waiting.pop())
        waiting += needs.pop(item, ())
    for key, column in {"productions": "output", **dict.fromkeys(("inputs", "by_products"), "production")}.items():
        _leave_out(tables.get(key), column, idle)
    for key in ("stock", "safety_stock", *ORDER_TABLES):
        _leave_out(tables.get(key), "item", idle)


def _leave_out(table: Table | None, column: str, items: Collection[str]) -> None:
    if table is not None:
        rows, table.rows = table.rows, []
        for row in rows:
            if row.has(column) and name_in(row.cells[column]) in items:
                row.note("Its item leads to nothing in the demand table, so it is left out.")
            else:
                table.rows.append(row)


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
