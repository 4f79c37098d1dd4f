"""A grid as rows with named cells: finds the header, and reads each cell as a name, a number or periods."""

import datetime
import difflib
import re
import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from pyomo_scm.errors import FormatError, ScmWarning, listing
from pyomo_scm.formats.formulas import plain_number, references
from pyomo_scm.formats.problems import Problems, shown
from pyomo_scm.formats.quantity_data import periods_of
from pyomo_scm.formats.tables.grids import HEADER_ROWS, Grid, Unreadable
from pyomo_scm.formats.tables.numbers import marks_shown, read_number, readings
from pyomo_scm.uncertainty.polynomial import Polynomial

_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def spelling(text: object) -> str:
    """A header or keyword without regard to letter case, spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", str(text).strip().lower())


@dataclass
class Table:
    grid: Grid
    columns: list[str]
    rows: list["Row"] = field(default_factory=list)
    marks: set[str] = field(default_factory=set)  # what is known of its decimal mark


@dataclass(eq=False)
class Row:
    table: Table
    number: int
    cells: dict[str, Any]  # those that are not empty

    @property
    def where(self) -> str:
        return f"{self.table.grid.label}, row {self.number}"

    def has(self, *columns: str) -> bool:
        return any(column in self.cells for column in columns)

    def name(self, column: str) -> str:
        cell = self._cell(column)
        if isinstance(cell, Integral):
            return str(cell)
        return str(plain_number(float(cell))) if isinstance(cell, Real) else str(cell)

    def number_in(self, column: str) -> float:
        value = self.value(column)
        if not isinstance(value, float):
            raise FormatError(f"{column} must be a number, not {shown(value)}.")
        return value

    def whole(self, column: str, least: int = 0) -> int:
        number = self.number_in(column)
        if not number.is_integer() or number < least:
            raise FormatError(f"{column} must be a whole number from {least} up, not {number:g}.")
        return int(number)

    def flag(self, column: str) -> bool:
        word = self.name(column).lower()
        if word not in _FLAGS:
            raise FormatError(f"{column} must be yes or no, not {shown(word)}.")
        return _FLAGS[word]

    def value(self, column: str) -> Any:
        """A number, a polynomial, or a formula that uses a name."""
        cell = self._cell(column)
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.bool_):
            return float(Decimal(cell) if isinstance(cell, int) else cell)  # a huge int becomes infinite
        if isinstance(cell, Polynomial):
            return cell
        if isinstance(cell, str):
            number = read_number(cell, self.table.marks, self.table.grid.delimiter in (None, ","))
            if number is not None:
                return number
            if fraction := re.fullmatch(r"([0-9]{1,15}) ?/ ?([1-9][0-9]{0,14})", cell):
                return int(fraction[1]) / int(fraction[2])
            if re.search(r"[*\[]|`[^`]", cell) and references(cell):
                return cell
            if re.fullmatch(r"[-+/^().\w\s]+", cell) and re.search(r"(?<![\w.])[^\W\d]", cell):
                return cell
        raise FormatError(f"{column} must be a number, not {shown(cell)}.")

    def periods(self, horizon: int) -> list[int] | None:
        """The periods that the row is for; None if it is for all."""
        if "period" not in self.cells or self.name("period").lower() == "all":
            return None
        text = self.name("period")
        if re.fullmatch(r"[0-9]+[.,]0+", text):
            text = re.split("[.,]", text)[0]
        return periods_of(text.replace(" to ", "-"), horizon)

    def _cell(self, column: str) -> Any:
        cell = self.cells.get(column)
        if cell is None:
            hint = " pandas reads NA as empty unless keep_default_na=False." if self.table.grid.from_frame else ""
            raise FormatError(f"{column} is empty.{hint if column in ('item', 'name', 'production') else ''}")
        if isinstance(cell, Unreadable):
            raise FormatError(f"{column} holds {cell.reason}.")
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            hint = " Write a range of periods as 2..12." if column == "period" else ""
            raise FormatError(f"{column} holds a date, {cell}, perhaps made by the spreadsheet.{hint}")
        return cell


def make_table(
    grid: Grid,
    column_of: Callable[[str], str | None],
    known: Collection[str],
    required: Iterable[str],
    problems: Problems,
    *,
    strict: bool = True,
) -> Table | None:
    """The rows under the header, or None if they cannot be read. Unless `strict`, other columns are ignored."""
    if not grid.rows:
        return Table(grid, [])
    scores = [len({column_of(str(cell)) for cell in cells} - {None}) for _, cells in grid.rows[:HEADER_ROWS]]
    top = 0 if grid.from_frame else scores.index(max(scores))
    if not max(scores):
        problems.add(grid.label, f"There is no header row. The columns are {listing(known, most=12)}.")
        return None
    (number, header), body = grid.rows[top], grid.rows[top + 1 :]
    where = grid.label if grid.from_frame else f"{grid.label}, row {number}"
    columns = [None if cell is None else column_of(str(cell)) for cell in header]
    for k, cell in enumerate(header):
        remark = cell is None or spelling(cell) in _REMARKS or str(cell).startswith(("#", "Unnamed: 0"))
        if columns[k] is None and strict and not remark:
            absent = [column for column in known if column not in columns]
            columns[k] = _unknown_column(
                cell, [c for _, cells in body for c in cells[k : k + 1]], absent, where, problems
            )
        elif columns[k] is not None and columns[k] in columns[:k]:
            problems.add(where, f"The column {columns[k]!r} is there twice.")
    if missing := [column for column in required if column not in columns]:
        problems.add(where, f"It has no column {listing(map(repr, missing))}.")
        return None
    table = Table(grid, [column for column in columns if column is not None])
    for number, cells in body:
        if cells == header or (len(cells) == 1 and str(cells[0]).startswith("# ")):
            continue
        named = {column: cell for column, cell in zip(columns, cells, strict=False) if column and cell is not None}
        row = Row(table, number, named)
        # The first column may be a row counter, as pandas writes.
        stray = [cell for k, cell in enumerate(cells) if k and cell is not None and header[k : k + 1] in ([], [None])]
        if stray:
            hint = " Is there a decimal comma without quotation marks?" if grid.delimiter == "," else ""
            problems.add(row.where, f"{shown(stray[0])} is under no header.{hint}")
        if named:
            table.rows.append(row)
    return table


def _unknown_column(header: Any, cells: list[Any], absent: list[str], where: str, problems: Problems) -> str | None:
    """The column that was likely meant, to read on with. One of plain text, like no other, is only a warning."""
    meant = next(iter(difflib.get_close_matches(spelling(header), absent, n=1)), None)
    hint = f" Did you mean {meant!r}?" if meant else f" It may have {listing(absent, most=12)}." if absent else ""
    message = f"There is no column {shown(header)}.{hint} Start a header with # to have it ignored."
    if meant or any(cell is not None and (not isinstance(cell, str) or readings(cell)) for cell in cells):
        problems.add(where, message)
    else:
        warnings.warn(f"{where}: {message}", ScmWarning, stacklevel=2)
    return meant


def settle_decimal_marks(tables: list[Table], text_columns: Collection[str], decimal: str | None) -> None:
    """Each table goes by its own numbers, or else by those of the files with its delimiter."""

    def is_numeric(row: Row, column: str) -> bool:
        return column not in text_columns and not row.has("setting")

    own = [
        marks_shown(cell for row in table.rows for column, cell in row.cells.items() if is_numeric(row, column))
        for table in tables
    ]
    for table, marks in zip(tables, own, strict=True):
        alike = [
            found for other, found in zip(tables, own, strict=True) if other.grid.delimiter == table.grid.delimiter
        ]
        table.marks = {decimal} if decimal else marks or set().union(*alike)
