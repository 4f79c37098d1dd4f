"""A table's rows, whose cells are read as names or numbers."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from pyomo_scm.calendars.scales import LENGTHS, Length, days_in
from pyomo_scm.errors import FormatError
from pyomo_scm.formats.formulas import references
from pyomo_scm.formats.problems import Problems, shown
from pyomo_scm.formats.tables.cells import Percent, Unreadable, column_letters
from pyomo_scm.formats.tables.cells import name_in as name_in
from pyomo_scm.formats.tables.grids import Grid
from pyomo_scm.formats.tables.headers import Header, time_unit
from pyomo_scm.formats.tables.layout import Layout, words_in
from pyomo_scm.formats.tables.numbers import is_dash, marks_shown, read_number
from pyomo_scm.uncertainty.polynomial import Polynomial

LIMITS = ("capacity", "storage_capacity", "disposal_capacity")
_ROUNDED_UP = ("lag", "age", "waited", "frozen")
_DURATION = re.compile(r"([0-9][0-9.,]{0,9}) ?([A-Za-z][A-Za-z ]{0,20})")
_LETTERS = {"D": LENGTHS["day"], "WD": LENGTHS["workday"], "W": LENGTHS["week"], "M": LENGTHS["month"]}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_AMOUNTS = ("cost", "price", "storage_cost", "backorder_cost", "goodwill", "waste_cost", "disposal_cost", *LIMITS)


@dataclass
class Table:
    grid: Grid
    header: Header
    problems: Problems
    layout: Layout
    lines: list[Row] = field(default_factory=list)  # as they are written
    rows: list[Row] = field(default_factory=list)  # with periods down a column, however they are written
    marks: set[str] = field(default_factory=set)  # what is known of its decimal mark
    factors: dict[str, float] = field(default_factory=dict)  # from a column's unit of time to periods
    length: Length | None = None  # of a period
    sign: int = 1  # -1 in a history whose sales are negative
    _noted: dict[str, tuple[set[int], str]] = field(default_factory=dict)  # a note's rows, and the first's place

    @property
    def columns(self) -> Collection[str]:
        return self.header.columns

    def note(self, number: int, message: str) -> None:
        """Rows with the same note share it."""
        rows, where = self._noted.setdefault(message, (set(), self.grid.label + f", row {number}"))
        self.problems.notes.pop(f"{and_more(where, len(rows))}: {message}", None)
        rows.add(number)
        self.problems.note(and_more(where, len(rows)), message)


def and_more(where: str, count: int) -> str:
    return f"{where} and {count - 1:,} more" if count > 1 else where


@dataclass(eq=False)
class Row:
    table: Table
    number: int
    cells: dict[str, Any]  # those that are not empty
    written: list[Any] = field(default_factory=list)  # all of them, by place
    origins: dict[str, tuple[int, int]] = field(default_factory=dict)  # of those that are not under their own header

    @property
    def where(self) -> str:
        return f"{self.table.grid.label}, row {self.number}"

    def origin(self, column: str) -> tuple[int, int]:
        """The row and place of the cell that holds the value, which is the first of a merged range."""
        own = self.origins.get(column) or (self.number, self.table.header.columns[column])
        return self.table.grid.merged.get(own, own)

    def address(self, column: str) -> str:
        number, place = self.origin(column)
        return f"column {column}" if self.table.grid.from_frame else f"{column_letters(place)}{number}"

    def has(self, *columns: str) -> bool:
        return any(column in self.cells for column in columns)

    def name(self, column: str) -> str:
        return name_in(self._cell(column))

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

    def duration(self, column: str) -> int:
        """In whole periods. One in another unit, by its header or as in "10 days", is rounded to the safe side."""
        found = _DURATION.fullmatch(cell) if isinstance(cell := self.cells.get(column), str) else None
        unit = found and (_LETTERS.get(found[2].upper()) or time_unit(words_in(found[2])))
        if found and unit:
            if self.table.length is None:
                raise FormatError(f"{column} is {shown(cell)}, so it needs the setting period_length.")
            number = Row(self.table, self.number, {column: found[1]}).plain(column) * in_periods(
                unit, self.table.length
            )
        elif column in self.table.factors:
            number = self.number_in(column)
        else:
            return self.whole(column)
        if not 0 <= number < math.inf:
            raise FormatError(f"{column} must be a number from 0 up, not {shown(cell)}.")
        number, is_up = round(number, 6), column in _ROUNDED_UP
        if number % 1:
            self.note(f"{column} is rounded {'up' if is_up else 'down'} to whole periods.")
        return math.ceil(number) if is_up else math.floor(number)

    def note(self, message: str) -> None:
        self.table.note(self.number, message)

    def word(self, column: str) -> str:
        """A status or type in lower case; empty if there is none."""
        return " ".join(words_in(str(self.cells.get(column, ""))))

    def flag(self, column: str) -> bool:
        word = self.name(column).lower()
        if word not in _FLAGS:
            raise FormatError(f"{column} must be yes or no, not {shown(word)}.")
        return _FLAGS[word]

    def value(self, column: str) -> Any:
        """A number, a polynomial, or a formula that uses a name."""
        value = self.plain(column)
        if not isinstance(value, float):
            return value
        if "%" in self.table.header.units.get(column, ()) and not isinstance(value, Percent):
            if 0 < abs(value) < 1:
                choice = f"{value:g}% or {100 * value:g}%"
                raise FormatError(f"{column} in {self.address(column)} could be {choice}. Write it with a % sign.")
            value = Percent(value / 100)
        if isinstance(value, Percent) and column in _AMOUNTS:
            message = f"{column} in {self.address(column)} is an amount, so {value:.4%} is taken as {value:g}."
            self.table.problems.note(self.where, re.sub(r"\.?0*%", "%", message))
        if isinstance(value, Percent) and column == "growth" and value < 0.5:  # 105% is a factor already
            return 1 + value
        return round(value * self.table.factors[column], 9) if column in self.table.factors else value

    def plain(self, column: str) -> Any:
        """As `value`, in the cell's own unit."""
        cell = self._cell(column)
        if isinstance(cell, Polynomial | Percent):
            return cell
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.bool_):
            return float(Decimal(cell) if isinstance(cell, int) else cell)  # a huge int becomes infinite
        if is_dash(cell):
            if column in LIMITS:
                raise FormatError(f"{column} in {self.address(column)} is a dash. Write 0 for none, or unlimited.")
            return 0.0
        if isinstance(cell, str):
            number = read_number(cell, self.table.marks, self.table.grid.delimiter in (None, ","))
            if number is not None:
                return Percent(number) if cell.endswith(("%", "\uff05")) else number
            if fraction := re.fullmatch(r"([0-9]{1,15}) ?/ ?([1-9][0-9]{0,14})", cell):
                return int(fraction[1]) / int(fraction[2])
            if re.search(r"[*\[]|`[^`]", cell) and references(cell):
                return cell
            if re.fullmatch(r"[-+/^().\w\s]+", cell) and re.search(r"(?<![\w.])[^\W\d]", cell):
                return cell
        raise FormatError(f"{column} must be a number, not {shown(cell)}.")

    def cell(self, column: str) -> Any:
        """One that holds a value, which may be a date."""
        cell = self.cells.get(column)
        if cell is None:
            hint = " pandas reads NA as empty unless keep_default_na=False." if self.table.grid.from_frame else ""
            raise FormatError(f"{column} is empty.{hint if column in ('item', 'name', 'production') else ''}")
        if isinstance(cell, Unreadable):
            raise FormatError(f"{column} holds {cell.reason}.")
        return cell

    def _cell(self, column: str) -> Any:
        if isinstance(cell := self.cell(column), datetime.date | datetime.time | datetime.timedelta):
            raise FormatError(f"{column} holds a date, {cell}, perhaps made by the spreadsheet.")
        return cell


def in_periods(unit: Length, length: Length) -> float:
    """Where periods are workdays, so are days."""
    return 1.0 if (unit, length) == (LENGTHS["day"], LENGTHS["workday"]) else days_in(unit) / days_in(length)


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
