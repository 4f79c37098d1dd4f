"""A sheet's values with its edits, for a copy in another format than its own."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pyomo_scm.errors import ScmError
from pyomo_scm.formats.tables.cells import Code, Unreadable
from pyomo_scm.formats.tables.editing.edits import Edits
from pyomo_scm.formats.tables.grids import Grid
from pyomo_scm.formats.tables.layout import TEXT_COLUMNS
from pyomo_scm.formats.tables.rows import Table
from pyomo_scm.formats.tables.settings import setting_in

_NUMERIC_SETTINGS = ("discount", "periods", "version")


def edited_values(grid: Grid, tables: Sequence[Table], edits: Edits) -> list[list[Any]]:
    """Rows of equal length, without the empty ones. A merged cell's value is in each row of a table that it covers."""
    rows = {number: dict(enumerate(cells)) for number, cells in grid.rows}
    lines = {line.number for table in tables for line in table.lines}
    for number, k in (spot for spot in grid.merged if spot[0] not in lines):
        rows[number][k] = None
    for number in {top for top, _ in grid.merged.values() if tables and top > edits.header} - lines:
        words = [cell for cell in rows[number].values() if cell is not None]
        rows[number] = {0: f"# {words[0]}"} if len(words) == 1 else rows[number]  # a heading, and no longer merged
    for row in (row for table in tables for row in table.rows):
        is_text = row.has("setting") and setting_in(row) not in _NUMERIC_SETTINGS
        for column in (column for column in row.cells if column not in TEXT_COLUMNS and not is_text):
            with suppress(ScmError):  # text such as 1.200 would be read by the new file's decimal mark
                number, k = row.origin(column)
                rows[number][k] = row.plain(column) if isinstance(rows[number][k], str) else rows[number][k]
    for number, cells in edits.by_row().items():
        rows.setdefault(number, {}).update(cells)
    before, after = (
        [rows[number] for number in sorted(rows.keys() - edits.deleted) if (number > edits.last) == is_after]
        for is_after in (False, True)
    )
    every = [*before, *edits.added, *after]
    width = 1 + max((k for cells in every for k in cells), default=0)
    return [[_value(cells.get(k)) for k in range(width)] for cells in every or [{}]]


def _value(cell: Any) -> Any:
    if isinstance(cell, str) and re.fullmatch("(19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}", cell):
        with suppress(ValueError):
            return datetime.date.fromisoformat(cell)
    if isinstance(cell, Unreadable):
        return cell.reason.removeprefix("the error ")
    return cell.text if isinstance(cell, Code) else cell
