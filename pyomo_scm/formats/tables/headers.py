"""Finds a grid's header, and what each of its cells stands for: a column, perhaps with a unit, or a period."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_scm.calendars.scales import LENGTHS, Length, is_label
from pyomo_scm.errors import listing
from pyomo_scm.formats.problems import Problems, nearest, shown
from pyomo_scm.formats.tables.cells import column_letters, name_in
from pyomo_scm.formats.tables.grids import HEADER_ROWS, Grid
from pyomo_scm.formats.tables.layout import (
    NAME_COLUMNS,
    WORD_COLUMNS,
    Given,
    Layout,
    key_of,
    spelling,
    squeezed,
    words_in,
)
from pyomo_scm.formats.tables.numbers import is_numeric
from pyomo_scm.formats.tables.spellings import COMPONENT_WORDS

TIME_WORDS = {
    **dict.fromkeys(("day", "days", "daily"), "day"),
    **dict.fromkeys(("workday", "workdays", "working", "business"), "workday"),
    **dict.fromkeys(("week", "weeks", "wk", "wks", "weekly"), "week"),
    **dict.fromkeys(("month", "months", "monthly"), "month"),
    **dict.fromkeys(("quarter", "quarters"), "quarter"),
    **dict.fromkeys(("year", "years", "yr", "annual", "annum", "yearly"), "year"),
}
_MULTIPLES = {"k", "000", "000s", "1000", "1000s", "thousand", "thousands", "million", "millions", "cents", "pence"}
_UNITS = {*TIME_WORDS, *_MULTIPLES, "%", "unit", "units", "per", "each", "in", "period", "periods"}
_UNITS |= {"pcs", "ea", "kg", "cases", "eur", "usd", "gbp", "chf", "calendar"}
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_SAID_TWICE = (*NAME_COLUMNS, *WORD_COLUMNS, "period")  # a code beside a name, or a date beside a week, is usual
_OR_MAP = ", or say which is which in a sheet called columns"
_ALIKE = 0.8  # as a slip of one letter in five is


@dataclass
class Header:
    number: int = 0  # of its row
    cells: list[Any] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)  # each one's place
    units: dict[str, set[str]] = field(default_factory=dict)  # the other words in a column's header
    across: list[int] = field(default_factory=list)  # the places of periods
    twice: list[tuple[str, int]] = field(default_factory=list)
    rivals: dict[str, list[int]] = field(default_factory=dict)  # the places of other headers that a column could have
    unread: list[int] = field(default_factory=list)  # those that the columns table turns off

    @property
    def others(self) -> list[int]:
        """The places of headers that are neither known nor remarks."""
        known = {*self.columns.values(), *self.across, *(k for _, k in self.twice), *self.unread}
        known |= {k for places in self.rivals.values() for k in places}
        return [k for k, cell in enumerate(self.cells) if k not in known and not _is_remark(cell)]


def find_header(grid: Grid, layout: Layout) -> Header:
    """The first of the rows with the most known columns."""
    rows = grid.rows[: 1 if grid.from_frame else HEADER_ROWS]
    found = [_read(grid, number, cells, layout) for number, cells in rows]
    lettered = {column for column, given in layout.given.items() if _place_of(given.header) is not None}
    return max(found, key=lambda header: len(header.columns.keys() - lettered), default=Header())


def _read(grid: Grid, number: int, cells: list[Any], layout: Layout) -> Header:
    cells = [None if grid.merged.get((number, k), (-1,))[0] == number else cell for k, cell in enumerate(cells)]
    header = Header(number, cells)
    texts = {k: name_in(cell) for k, cell in enumerate(cells) if cell is not None and len(str(cell)) < 200}
    given = _take_given(header, texts, layout)
    found: dict[str, list[tuple[int, int, set[str]]]] = {}
    for k, text in texts.items():
        column, units, rank = (exact, set[str](), -1) if (exact := layout.column(text)) else loosely(text, layout)
        if column is None or k in header.columns.values() or (rank >= 0 and _is_remark(text)):
            continue
        if column in given:
            header.unread.append(k)
        else:
            found.setdefault(column, []).append((rank, k, units))
    if layout.table == "inputs" and "production" not in (*found, *given):
        parents = [each for each in found.get("item", ()) if COMPONENT_WORDS.isdisjoint(words_in(texts[each[1]]))]
        if 0 < len(parents) < len(found.get("item", ())):
            found |= {"production": parents, "item": [each for each in found["item"] if each not in parents]}
    for column, each in found.items():
        (best, header.columns[column], units), *others = sorted(each, key=lambda one: one[:2])
        header.units |= {column: units} if units else {}
        for rank, k, _ in others:
            if rank == best and column not in (WORD_COLUMNS if best < 0 else _SAID_TWICE):
                header.twice.append((column, k))
            else:
                header.rivals.setdefault(column, []).append(k)
    if layout.keys and layout.keys[0] in header.columns:
        header.across = [k for k in header.others if is_label(cells[k])]
    return header


def _take_given(header: Header, texts: dict[int, str], layout: Layout) -> Mapping[str, Given]:
    """Place the columns that the user has named, or that are known by the headers beside them."""
    places = {key_of(words_in(text)): k for k, text in reversed(texts.items())}
    given = dict(layout.given)
    for usual in layout.together:
        if all(key_of(words_in(text)) in places and column not in given for column, text in usual.items()):
            given |= {column: Given(text) for column, text in usual.items()}
    for column, (text, units, _) in given.items():
        same = (k for k, own in texts.items() if own == text)
        k = next(same, places.get(key_of(words_in(text or "")), _place_of(text))) if text else None
        if k is not None and k < len(header.cells):
            header.columns[column] = k
            meant, own, _ = loosely(texts.get(k, ""), layout)
            header.units[column] = set(units) or (own if meant == column else _UNITS & {*words_in(texts.get(k, ""))})
    return given


def _place_of(text: str | None) -> int | None:
    """Of "column C", which tells apart two headers that are the same."""
    found = re.fullmatch("column ([a-z]?)([a-z])", (text or "").lower())
    return found and 26 * (ord(found[1] or "`") - ord("`")) + ord(found[2]) - ord("a")


def loosely(text: str, layout: Layout) -> tuple[str | None, set[str], int]:
    """The column of a header such as "Lead time (weeks)" or "Unit cost", with its other words and its rank."""
    every, bare = words_in(text), words_in(re.sub(r"[(\[].*[)\]]", " ", text))
    numbered = [*bare, "no"] if text.endswith("#") else bare
    ends = (bare[:size] for size in range(len(bare) - 1, 0, -1) if _UNITS.issuperset(bare[size:]))
    for words in (every, bare, numbered, *ends, [word for word in bare if word not in _UNITS]):
        if found := layout.usual(words):
            units = set(every) - (set() if found.column == "period" else set(words))
            implied = {found.unit} if found.unit and units.isdisjoint(TIME_WORDS) else set()
            return found.column, units | implied, found.rank
    return None, set(), 0


def time_unit(words: Collection[str]) -> Length | None:
    units = {TIME_WORDS[word] for word in words if word in TIME_WORDS}
    return LENGTHS["workday" if "workday" in units else min(units)] if units else None


def _is_remark(cell: Any) -> bool:
    return (
        cell is None
        or spelling(cell) in _REMARKS
        or spelling(cell).endswith("_description")
        or str(cell).startswith(("#", "Unnamed: 0"))
    )


def check_header(header: Header, grid: Grid, layout: Layout, problems: Problems) -> bool:
    """Whether the table can be read on. A misspelt column is reported, and then taken as the one that was meant."""
    where = grid.label if grid.from_frame else f"{grid.label}, row {header.number}"
    for column, k in header.twice:
        letters = " and ".join(map(column_letters, (header.columns[column], k)))
        problems.add(where, f"The column {column!r} is there twice, in {letters}. Start one's header with #{_OR_MAP}.")
    for column, given in layout.given.items():
        if given.header and column not in header.columns:
            hint = nearest(given.header, [str(cell) for cell in header.cells if cell is not None])
            problems.add(given.where, f"{grid.label} has no header {shown(given.header)}.{hint}")
            return False
    for column, units in header.units.items():
        if units & _MULTIPLES:
            name, cell = shown(header.cells[k := header.columns[column]]), f"{column_letters(k)}{header.number}"
            problems.add(where, f"{name} in {cell} is not in plain units. Multiply its numbers out, and rename it.")
    if not (layout.is_open or layout.is_mapped):
        _check_others(header, grid, layout, where, problems)
    if missing := layout.missing(header.columns):
        problems.add(where, f"It has no column {listing(map(repr, missing))}. Rename a header{_OR_MAP}.")
    return not missing


def _check_others(header: Header, grid: Grid, layout: Layout, where: str, problems: Problems) -> None:
    left = []
    for k in header.others:
        absent = [column for column in layout.known if column not in header.columns]
        has_numbers = any(is_numeric(c) for n, cells in grid.rows if n > header.number for c in cells[k : k + 1])
        # Without its quantities, a recipe would be read as one of each.
        is_needed = has_numbers and "production" in layout.known and "quantity" in absent
        if meant := _meant(str(header.cells[k]), absent, layout, has_numbers) or ("quantity" if is_needed else None):
            header.columns[meant] = k
            advice = f"Did you mean {meant!r}? Start a header with # to have it ignored{_OR_MAP}."
            problems.add(where, f"There is no column {shown(header.cells[k])}. {advice}")
        else:
            left.append(k)
    if left:
        names, letters = listing(shown(header.cells[k]) for k in left), listing(map(column_letters, left))
        fate = f"columns {letters} are left out" if left[1:] else f"column {letters} is left out"
        problems.note(where, f"The table has no use for {names}, so {fate}. A header that starts with # gets no note.")


def _meant(text: str, absent: list[str], layout: Layout, has_numbers: bool) -> str | None:
    names = {name: column for name, column in layout.exact.items() if column in absent}
    close = difflib.get_close_matches(squeezed(text), names, n=1, cutoff=_ALIKE)
    words = words_in(text) if has_numbers else []
    phrases = ("".join(words[k : k + size]) for size in (2, 1) for k in range(len(words)))
    within = (name for name in phrases if name in names and names[name] not in (*_SAID_TWICE, "kind"))
    return names.get(next(iter(close), None) or next(within, ""))
