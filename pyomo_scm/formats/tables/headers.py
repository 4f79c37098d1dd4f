"""Finds a grid's header, and what each of its cells stands for: a column, perhaps with a unit, or a period."""

import difflib
import re
from dataclasses import dataclass, field
from typing import Any

from pyomo_scm.calendars.scales import is_label
from pyomo_scm.errors import listing
from pyomo_scm.formats.problems import Problems, shown
from pyomo_scm.formats.tables.cells import column_letters
from pyomo_scm.formats.tables.grids import HEADER_ROWS, Grid
from pyomo_scm.formats.tables.layout import NAME_COLUMNS, Layout, spelling, squeezed
from pyomo_scm.formats.tables.numbers import is_numeric

TIME_WORDS = {
    **dict.fromkeys(("day", "days", "daily"), "day"),
    **dict.fromkeys(("week", "weeks", "wk", "wks", "weekly"), "week"),
    **dict.fromkeys(("month", "months", "monthly"), "month"),
    **dict.fromkeys(("quarter", "quarters"), "quarter"),
    **dict.fromkeys(("year", "years", "yr", "annual", "annum", "yearly"), "year"),
}
_MULTIPLES = {"k", "000", "000s", "1000", "1000s", "thousand", "thousands", "million", "millions", "cents", "pence"}
_UNITS = {*TIME_WORDS, *_MULTIPLES, "%", "unit", "units", "per", "each", "in", "period", "periods"}
_UNITS |= {"pcs", "ea", "kg", "cases", "eur", "usd", "gbp", "chf"}
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_ALIKE = 0.8  # as a slip of one letter in five is


@dataclass
class Header:
    number: int = 0  # of its row
    cells: list[Any] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)  # each one's place
    units: dict[str, set[str]] = field(default_factory=dict)  # the other words in a column's header
    across: list[int] = field(default_factory=list)  # the places of periods
    twice: list[tuple[str, int]] = field(default_factory=list)

    @property
    def others(self) -> list[int]:
        """The places of headers that are neither known nor remarks."""
        known = {*self.columns.values(), *self.across, *(k for _, k in self.twice)}
        return [k for k, cell in enumerate(self.cells) if k not in known and not _is_remark(cell)]


def find_header(grid: Grid, layout: Layout) -> Header:
    """The first of the rows with the most known columns."""
    rows = grid.rows[: 1 if grid.from_frame else HEADER_ROWS]
    found = [_read(grid, number, cells, layout) for number, cells in rows]
    return max(found, key=lambda header: len(header.columns), default=Header())


def _read(grid: Grid, number: int, cells: list[Any], layout: Layout) -> Header:
    cells = [None if grid.merged.get((number, k), (-1,))[0] == number else cell for k, cell in enumerate(cells)]
    header = Header(number, cells)
    texts = {k: str(cell) for k, cell in enumerate(cells) if cell is not None and len(str(cell)) < 200}
    for k, text in texts.items():
        if (column := layout.column(text)) and header.columns.setdefault(column, k) != k:
            header.twice.append((column, k))
    exact = set(header.columns)
    for k in header.others:
        column, units = _loosely(texts.get(k, ""), layout)
        if column is None or column in exact:
            continue
        if header.columns.setdefault(column, k) == k:
            header.units[column] = units
        elif column not in (*NAME_COLUMNS, "period"):  # a code beside a name, or a date beside a week, is usual
            header.twice.append((column, k))
    if layout.keys and layout.keys[0] in header.columns:
        header.across = [k for k in header.others if is_label(cells[k])]
    return header


def _loosely(text: str, layout: Layout) -> tuple[str | None, set[str]]:
    """The column of a header such as "Lead time (weeks)" or "Unit cost", with its other words."""
    bare = re.sub(r"[(\[].*[)\]]", " ", text)
    for words in (_words(text), _words(bare), [word for word in _words(bare) if word not in _UNITS]):
        if column := layout.exact.get(key := "".join(words)) or layout.loose.get(key):
            return column, set(_words(text)) - (set() if column == "period" else set(words))
    return None, set()


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|%", text.lower())


def _is_remark(cell: Any) -> bool:
    return cell is None or spelling(cell) in _REMARKS or str(cell).startswith(("#", "Unnamed: 0"))


def check_header(header: Header, grid: Grid, layout: Layout, problems: Problems) -> bool:
    """Whether the table can be read on. A misspelt column is reported, and then taken as the one that was meant."""
    where = grid.label if grid.from_frame else f"{grid.label}, row {header.number}"
    for column, k in header.twice:
        letters = " and ".join(map(column_letters, (header.columns[column], k)))
        problems.add(where, f"The column {column!r} is there twice, in {letters}. Start one's header with #.")
    for column, units in header.units.items():
        if units & _MULTIPLES:
            name, cell = shown(header.cells[k := header.columns[column]]), f"{column_letters(k)}{header.number}"
            problems.add(where, f"{name} in {cell} is not in plain units. Multiply its numbers out, and rename it.")
    for k in [] if layout.is_open else header.others:
        absent = [column for column in layout.known if column not in header.columns]
        has_numbers = any(is_numeric(c) for n, cells in grid.rows if n > header.number for c in cells[k : k + 1])
        message = f"There is no column {shown(header.cells[k])}"
        # Without its quantities, a recipe would be read as one of each.
        is_needed = has_numbers and "production" in layout.known and "quantity" in absent
        if meant := _meant(str(header.cells[k]), absent, layout, has_numbers) or ("quantity" if is_needed else None):
            header.columns[meant] = k
            problems.add(where, f"{message}. Did you mean {meant!r}? Start a header with # to have it ignored.")
        else:
            problems.note(
                where, f"{message}, so {column_letters(k)} is left out. A header that starts with # gets no note."
            )
    if missing := [column for column in layout.required if column not in header.columns]:
        problems.add(where, f"It has no column {listing(map(repr, missing))}.")
    return not missing


def _meant(text: str, absent: list[str], layout: Layout, has_numbers: bool) -> str | None:
    names = {name: column for name, column in layout.exact.items() if column in absent}
    close = difflib.get_close_matches(squeezed(text), names, n=1, cutoff=_ALIKE)
    words = _words(text) if has_numbers else []
    phrases = ("".join(words[k : k + size]) for size in (2, 1) for k in range(len(words)))
    within = (name for name in phrases if name in names and names[name] not in (*NAME_COLUMNS, "period", "kind"))
    return names.get(next(iter(close), None) or next(within, ""))
