"""References to cells, in formulas and in lists of ranges, and where they point once rows are added and deleted."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from openpyxl.utils import column_index_from_string
from openpyxl.xml.constants import MAX_COLUMN, MAX_ROW

from pyomo_scm.formats.tables.editing.edits import Edits, Renumbering

_CELL = r"\$?[A-Z]{1,3}\$?[0-9]+"
_AREA = rf"{_CELL}(?::{_CELL})?|\$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}}|\$?[0-9]+:\$?[0-9]+"
# Quoted text, and a table's columns in brackets, are matched so that nothing in them is taken for a cell.
_TOKEN = re.compile(
    r'"(?:[^"]|"")*"'
    rf"|(?:(?P<sheet>'(?:[^']|'')+'|(?:\[[0-9]+\])?[\w.]+)!)?(?<![\w.])(?P<area>{_AREA})(?![\w.(\[!])"
    r"|(?P<name>[^\W\d][\w.]*)(?P<columns>\[(?:[^\[\]]|\[[^\[\]]*\])*\])?"
)


class Area(NamedTuple):
    sheet: str  # in lower case, as formulas ignore it
    top: int
    bottom: float  # half a row more where it takes in the rows that are added below it
    left: int  # from 0
    right: int


def area_of(text: str, sheet: str) -> Area:
    rows = [int(digits) for digits in re.findall("[0-9]+", text)] or [1, MAX_ROW]
    columns = [column_index_from_string(letters) for letters in re.findall("[A-Z]+", text)] or [1, MAX_COLUMN]
    return Area(sheet, min(rows), max(rows), min(columns) - 1, max(columns) - 1)


class References:
    """Moves them as a spreadsheet would. A range that held all of a table's rows takes in the new ones too."""

    def __init__(self, edits: Mapping[str, Edits]) -> None:
        self.sheets = {title.lower(): Renumbering(each) for title, each in edits.items() if each}
        self.broken: set[tuple[str, int]] = set()  # deleted rows that a reference cannot do without

    def in_formula(self, formula: str, sheet: str = "", row: int = 0) -> str:
        """`sheet` and `row` are where it stands, if anywhere."""

        def moved(found: re.Match[str]) -> str:
            if not found["area"]:
                return found[0]
            return found[0].removesuffix(found["area"]) + self._moved(found["area"], self._area(found, sheet, row))

        return _TOKEN.sub(moved, formula)

    def in_list(self, ranges: str, sheet: str, grows: bool = True) -> str:
        """Those of a format, a filter or the like, which `grows` if it reaches the table's last row."""

        def moved(found: re.Match[str]) -> str:
            area = area_of(found[0], sheet)
            is_open = grows and ":" in found[0] and area.bottom == self.sheets[sheet].edits.last
            return self._moved(found[0], area._replace(bottom=area.bottom + 0.5 * is_open))

        return re.sub(_AREA, moved, ranges) if sheet in self.sheets else ranges

    def used_by(self, formula: str, sheet: str = "", row: int = 0) -> Iterator[Area | tuple[str, bool]]:
        """Its areas, and its names in lower case, each with whether only the formula's own row is meant."""
        for found in _TOKEN.finditer(formula):
            if found["area"]:
                yield self._area(found, sheet, row)
            elif found["name"]:
                yield found["name"].lower(), "#This Row" in (found["columns"] or "")

    def _area(self, found: re.Match[str], sheet: str, row: int) -> Area:
        named = found["sheet"] or ""
        title = named[1:-1].replace("''", "'") if named.startswith("'") else named
        area = area_of(text := found["area"], title.lower() or sheet)
        if area.sheet not in self.sheets or ":" not in text:
            return area
        edits = self.sheets[area.sheet].edits
        # A running sum in the table's last row also ends there, but with no $.
        is_running = area.sheet == sheet and row == edits.last and not re.search(r"\$[0-9]+$", text)
        is_whole = area.top <= edits.header + 1 and area.bottom == edits.last > edits.header
        return area._replace(bottom=area.bottom + 0.5) if is_whole and not is_running else area

    def _moved(self, text: str, area: Area) -> str:
        if (rows := self.sheets.get(area.sheet)) is None:
            return text
        top, bottom = rows.start(area.top), rows.end(int(area.bottom), grows=area.bottom % 1 > 0)
        if bottom < top:
            self.broken |= {(area.sheet, number) for number in range(area.top, int(area.bottom) + 1)}
        ends = iter((top, MAX_ROW if area.bottom == MAX_ROW else min(bottom, MAX_ROW)))
        return re.sub("[0-9]+", lambda _: str(next(ends)), text)
