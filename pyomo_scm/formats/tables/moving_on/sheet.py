"""Edits to one table, by the names of its columns."""

import math
from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import Any

from pyomo_scm.formats.tables.cells import Unreadable
from pyomo_scm.formats.tables.editing.edits import Edits, Spot
from pyomo_scm.formats.tables.layout import spelling
from pyomo_scm.formats.tables.numbers import is_numeric, readings
from pyomo_scm.formats.tables.rows import Row, Table


class Sheet:
    """With no table, it is a new one. A column that is needed is added, and a cell that is right is left alone."""

    def __init__(self, table: Table | None, edits: Edits) -> None:
        self.table, self.lines = table, table.lines if table else []
        self.places, self.edits = dict(table.header.columns) if table else {}, edits
        self.is_shared = False  # whether other tables are read from the same rows, and so have the same edits
        self.headers: dict[str, int] = {}  # every place, by its header's own spelling
        if table and table.grid.rows:
            header = table.header
            edits.header, edits.last = (
                header.number,
                max([edits.last, header.number, *(line.number for line in self.lines)]),
            )
            edits.width = max(len(cells) for number, cells in table.grid.rows if number >= header.number)
            edits.read |= {k for row in table.rows for _, k in row.origins.values()} | {*self.places.values()}
            edits.read |= set(header.across)
            edits.mark = next(iter(table.marks)) if len(table.marks) == 1 else edits.mark
            self.headers = {header_key(cell): k for k, cell in enumerate(header.cells) if cell is not None}

    def add_column(self, header: Any) -> int:
        place = max([self.edits.width, *(k + 1 for k in self.edits.new_headers)])
        self.edits.cells[self.edits.header, place] = header
        self.edits.read.add(place)
        return place

    def _place(self, column: str) -> int:
        if column not in self.places:
            self.places[column] = self.add_column(column)
        return self.places[column]

    def put(self, line: Row, **values: Any) -> None:
        for column, value in values.items():
            if value is not None or line.has(column):
                origin = line.origin(column) if line.has(column) else (line.number, self._place(column))
                own = line.number, origin[1]
                if own != origin and own not in line.table.grid.merged:  # it was taken from the line above
                    origin = own
                for spot in {origin, own}:
                    self.set(spot, value if spot == origin else None, line.cells.get(column))

    def set(self, spot: Spot, value: Any, old: Any = None) -> None:
        is_same = value == old or (isinstance(value, int | float) and self.number(old) == value)
        if is_same:
            self.edits.cells.pop(spot, None)
        else:
            self.edits.cells[spot] = value

    def add(self, others: Mapping[str, Any] | None = None, **values: Any) -> None:
        """`others` go under the headers that they have, if those are there."""
        cells = {self.headers[key]: cell for key, cell in (others or {}).items() if key in self.headers}
        self.edits.added.append(cells | {self._place(key): cell for key, cell in values.items() if cell is not None})

    def delete(self, line: Row) -> None:
        """A row that shares merged cells with others is only emptied."""
        merged = line.table.grid.merged
        if shared := {k for spots in merged.items() for number, k in spots if number == line.number}:
            self.edits.cells |= {(line.number, k): None for k in range(len(line.written)) if k not in shared}
        else:
            self.edits.cells = {spot: cell for spot, cell in self.edits.cells.items() if spot[0] != line.number}
            self.edits.deleted.add(line.number)

    def column(self, column: str) -> list[Any]:
        return [line.cells[column] for line in self.lines if line.has(column)]

    def number(self, cell: Any) -> float | None:
        if not is_numeric(cell):
            return None
        found = readings(cell) if isinstance(cell, str) else {".": float(cell)}
        return found.get(self.edits.mark, next(iter(found.values())))

    def finished(self) -> Edits:
        """With each total brought up to date. One that no longer added up would be read as a row of the table."""
        self._hand_down()
        edits, numbers = self.edits, {line.number for line in self.lines}
        rows = self.table.grid.rows if self.table and edits else []
        for number, cells in ((n, cells) for n, cells in rows if n > edits.header and n not in numbers):
            above = [line for line in self.lines if line.number < number][::-1]
            for k, total in ((k, self.number(cell)) for k, cell in enumerate(cells) if is_numeric(cell)):
                sums = accumulate(self.number(_at(line, k)) or 0.0 for line in above)
                sizes = [size for size, found in enumerate(sums, 1) if math.isclose(found, total or 0.0, rel_tol=1e-9)]
                if sizes:
                    kept = (line for line in above[: sizes[-1]] if line.number not in edits.deleted)
                    new = [edits.cells.get((line.number, k), _at(line, k)) for line in kept]
                    new += [row.get(k) for row in edits.added if number > edits.last]
                    edits.totals[number, k] = float(f"{sum(self.number(cell) or 0.0 for cell in new):.12g}")
        return edits

    def _hand_down(self) -> None:
        """An order's first line may hold its number and date for all. If it goes, the next one takes them."""
        heirs: dict[Spot, int] = {}
        for line in (line for line in self.lines if line.number not in self.edits.deleted):
            for column, (number, k) in line.origins.items():
                if number in self.edits.deleted and heirs.setdefault((number, k), line.number) == line.number:
                    self.edits.cells.setdefault((line.number, k), line.cells[column])


def _at(line: Row, place: int) -> Any:
    """A merged cell counts once."""
    is_own = place < len(line.written) and (line.number, place) not in line.table.grid.merged
    return line.written[place] if is_own else None


def by_header(row: Row, places: Iterable[int]) -> dict[str, Any]:
    headers = row.table.header.cells
    found = ((headers[k], row.written[k]) for k in places if k < len(headers) and headers[k] is not None)
    return {header_key(header): cell for header, cell in found if not isinstance(cell, Unreadable | None)}


def header_key(cell: Any) -> str:
    """By which a column of one table is found in another."""
    return spelling(str(cell).lstrip("# "))
