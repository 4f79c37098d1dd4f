"""Changes to one sheet or CSV file, by the rows and places that it had when it was read."""

import bisect
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

Spot = tuple[int, int]  # the number of a row, as a spreadsheet shows it, and a place in it from 0


@dataclass
class Edits:
    """A value is text, a number, a date, or None to empty its cell. As it is made, it starts a new sheet."""

    header: int = 1
    last: int = 1  # the table's last row, which new rows follow
    width: int = 0  # the table's, before any column is added
    read: set[int] = field(default_factory=set)  # the places whose values are read
    mark: str = "."  # the decimal mark, for a CSV file
    cells: dict[Spot, Any] = field(default_factory=dict)
    totals: dict[Spot, float] = field(default_factory=dict)  # like cells, but a formula there stays
    deleted: set[int] = field(default_factory=set)
    added: list[dict[int, Any]] = field(default_factory=list)  # each by place

    def __bool__(self) -> bool:
        return bool(self.cells or self.deleted or self.added)

    @property
    def new_headers(self) -> dict[int, Any]:
        return {k: value for (number, k), value in sorted(self.cells.items()) if number == self.header}

    def by_row(self) -> dict[int, dict[int, Any]]:
        found: dict[int, dict[int, Any]] = {}
        for (number, k), value in (self.totals | self.cells).items():
            found.setdefault(number, {})[k] = value
        return found


@dataclass
class Renumbering:
    """Where the rows go, once all edits are known."""

    edits: Edits

    @cached_property
    def _deleted(self) -> list[int]:
        return sorted(self.edits.deleted)

    def start(self, row: int) -> int:
        """Its new number, or that of the next row if it is deleted."""
        return row - bisect.bisect_left(self._deleted, row) + len(self.edits.added) * (row > self.edits.last)

    def end(self, row: int, grows: bool = False) -> int:
        """Its new number, or that of the row before if it is deleted. An end that `grows` takes in the new rows."""
        return self.start(row) - (row in self.edits.deleted) + len(self.edits.added) * grows
