"""From a grid to a table: the rows under the header, without headings and totals, and with periods down a column."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from pyomo_scm.calendars.scales import is_label
from pyomo_scm.errors import FormatError, listing, suggest
from pyomo_scm.formats.problems import Problems, shown
from pyomo_scm.formats.tables.cells import column_letters
from pyomo_scm.formats.tables.grids import Grid
from pyomo_scm.formats.tables.headers import check_header, find_header
from pyomo_scm.formats.tables.layout import NAME_COLUMNS, PARAMETERS, Layout, key_of, words_in
from pyomo_scm.formats.tables.numbers import is_dash, is_numeric, readings
from pyomo_scm.formats.tables.rows import Row, Table

_SUM = r"(?:grand ?|sub-? ?)?totals?|sum|summe|gesamt|totaal|totale"
_TOTAL, _PART_TOTAL = (re.compile(text, re.IGNORECASE) for text in (rf"(?:{_SUM}) ?:?", rf".*\b(?:{_SUM})\b.*"))
_DASH_IS_NONE = (
    "supplier",
    "closing_value",
    "period",
    "arrives",
    "shelf_life",
    "multiple",
    "minimum",
    "fill_rate",
    "process",
    "distribution",
)


def make_table(grid: Grid, layout: Layout, problems: Problems) -> Table | None:
    """None if its rows cannot be read."""
    table = Table(grid, header := find_header(grid, layout), problems, layout)
    if not grid.rows:
        return table
    if not header.columns and (layout.required or not layout.is_open):
        problems.add(grid.label, f"There is no header row. The columns are {listing(layout.known, most=12)}.")
        return None
    if not check_header(header, grid, layout, problems):
        return None
    titles = next(cells for number, cells in grid.rows if number == header.number)
    for number, cells in grid.rows:
        row = Row(table, number, _named(cells, header.columns), cells)
        own = [
            k for k, cell in enumerate(cells) if cell is not None and grid.merged.get((number, k), (-1,))[0] != number
        ]
        if number < header.number:
            if sum(is_numeric(cells[k]) for k in own) > 1:
                problems.note(row.where, f"It is above the header, in row {header.number}, so it is left out.")
        elif len(own) == 1 and (number, own[0] + 1) in grid.merged and not is_numeric(cells[own[0]]):
            problems.note(row.where, f"{shown(cells[own[0]])} is taken for a heading, and left out.")
        elif all(is_dash(cells[k]) and len(cells[k]) > 2 for k in own) and own:
            continue  # a ruled line
        elif cells != titles and not (len(cells) == 1 and str(cells[0]).startswith("# ")):
            # The first column may be a row counter, as pandas writes.
            for k in [k for k in own if k and header.cells[k : k + 1] in ([], [None])][:1]:
                hint = " Is there a decimal comma without quotation marks?" if grid.delimiter == "," else ""
                place = f" It is in {column_letters(k)}{number}: delete it, or give its column a header."
                problems.add(row.where, f"{shown(cells[k])} is under no header.{hint}{place}")
            if row.cells or layout.is_open or any(k in header.across for k in own):
                table.lines.append(row)
    table.rows = table.lines
    return table


def _named(cells: list[Any], places: dict[str, int]) -> dict[str, Any]:
    found = {column: cells[k] for column, k in places.items() if k < len(cells) and cells[k] is not None}
    return {column: cell for column, cell in found.items() if column not in _DASH_IS_NONE or not is_dash(cell)}


def find_period_column(table: Table) -> None:
    """Without one by name, the periods are in the first column of dates or labels, whatever its header."""
    header = table.header
    for k in (
        k for k in range(len(header.cells)) if k not in header.columns.values() and "period" not in table.columns
    ):
        cells = [cell for row in table.lines for cell in row.written[k : k + 1] if cell is not None]
        if 2 * sum(is_label(cell) and not is_numeric(cell) for cell in cells) > len(table.lines):
            place_column(table, "period", k)


def place_column(table: Table, column: str, place: int) -> None:
    table.header.columns[column] = place
    for row in table.lines:
        row.cells.pop(column, None)
        row.cells |= _named(row.written, {column: place})


def drop_totals(table: Table, names: Collection[Any] = ()) -> None:
    """Leave out each row that is called a total, or that has no name and adds up those above it. `names` are items."""
    kept: list[Row] = []
    for row in table.lines:
        if row.has("item") and row.cells["item"] in names:
            kept.append(row)
            continue
        words = {cell for cell in row.written if isinstance(cell, str) and not is_numeric(cell) and not is_dash(cell)}
        named = [word for word in words if word not in names and len(word) < 200]
        is_nameless = (
            not words and not row.has(*NAME_COLUMNS, "period") and not set(table.columns).isdisjoint(NAME_COLUMNS)
        )
        is_called_so = len(words) == 1 and any(map(_TOTAL.fullmatch, named)) and bool(kept)
        if is_called_so or ((is_nameless or any(map(_PART_TOTAL.fullmatch, named))) and _adds_up(row, kept)):
            row.note("It is a total, so it is left out.")
        else:
            kept.append(row)
    table.lines = table.rows = kept


def _adds_up(row: Row, above: list[Row]) -> bool:
    """Whether its numbers are the sums of some rows just above it."""

    def amount(cell: Any) -> float:
        return 0.0 if not is_numeric(cell) else min(readings(cell).values()) if isinstance(cell, str) else float(cell)

    left = {k: amount(cell) for k, cell in enumerate(row.written) if amount(cell)}
    sums = dict.fromkeys(left, 0.0)
    for other in reversed(above) if left else ():
        sums = {k: total + sum(map(amount, other.written[k : k + 1])) for k, total in sums.items()}
        if all(math.isclose(sums[k], left[k], rel_tol=1e-3) for k in left):
            return True
    return False


def turn_periods_down(table: Table, layout: Layout) -> None:
    """Give each cell under a period's header a row of its own. Rows for several measures of one thing are joined."""
    header, joined = table.header, dict[Any, Row]()
    if not header.across:
        return
    table.rows = []

    def add(row: Row, key: Any) -> None:
        same = joined.get(key) if row.table.header.columns.get("measure") is not None else None
        if same is not None and all(same.cells.get(column, cell) == cell for column, cell in row.cells.items()):
            same.cells |= row.cells
            same.origins |= {column: row.origin(column) for column in row.cells}
        else:
            table.rows.append(joined.setdefault(key, row) if same is None and key not in joined else row)

    for line in table.lines:
        filled = [k for k in header.across if line.written[k : k + 1] not in ([], [None])]
        keys = {column: line.cells[column] for column in layout.keys if line.has(column)}
        shared = {column: cell for column, cell in line.cells.items() if column in PARAMETERS and filled}
        rest = {column: cell for column, cell in line.cells.items() if column not in ("measure", *shared)}
        if "price" in layout.known or len(rest) > len(keys):
            add(replace(line, cells=rest, origins={}), (*keys.items(), line.cells.get("period"), None))
        with table.problems.at(line.where):
            for k, measure in ((k, _measure(line, layout, k)) for k in filled):
                cells = keys | shared | {"period": header.cells[k], measure: line.written[k]}
                origins = {"period": (header.number, k), measure: (line.number, k)}
                add(replace(line, cells=cells, origins=origins), (*keys.items(), None, k))


def _measure(line: Row, layout: Layout, place: int) -> str:
    """The column that a row's numbers under the periods stand for."""
    if line.has("measure"):
        name = line.name("measure")
        found = layout.column(name) or layout.loose.get(key_of(words_in(name)))
        if found is None or found in (*layout.keys, "period", "measure"):
            raise FormatError(f"There is no measure {shown(name)}.{suggest(name, layout.known)}")
        return found
    if "quantity" not in layout.known:
        cell = f"{column_letters(place)}{line.number}"
        raise FormatError(f"{cell} could be a capacity or a cost. Add a column called measure that says which.")
    return "mean" if line.has(*PARAMETERS) else "quantity"
