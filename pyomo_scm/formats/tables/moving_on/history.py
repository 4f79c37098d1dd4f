"""The period's sales, added to the history in its own layout."""

from __future__ import annotations

import datetime
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from pyomo_scm.calendars.dates import date_of
from pyomo_scm.calendars.scales import scale_of, share_between, text_of
from pyomo_scm.errors import ScmError, listing
from pyomo_scm.formats.tables.history import has_sales
from pyomo_scm.formats.tables.moving_on.periods import Periods
from pyomo_scm.formats.tables.moving_on.sheet import Sheet
from pyomo_scm.formats.tables.numbers import is_numeric
from pyomo_scm.formats.tables.reading import Reading
from pyomo_scm.formats.tables.sales import sales_in


class Line(NamedTuple):
    """One order, or all of an item's in the period."""

    item: str  # its name in the history
    quantity: float
    date: datetime.date | None = None
    others: Mapping[str, Any] = {}  # the rest of its row, by `header_key`
    written: float | None = None  # the quantity with its own sign, if it comes from a column like the history's


class History:
    def __init__(self, reading: Reading, sheet: Sheet, periods: Periods) -> None:
        self._reading, self._sheet, self._periods = reading, sheet, periods
        self._table = reading.tables["history"]
        self._sales = sales_in(self._table) if has_sales(self._table) else []
        self._cells = list(dict.fromkeys(cell for cell, *_ in reversed(self._sales)))[::-1]
        self._period_of = cache(self._period)
        self.notes: list[str] = []

    def _period(self, cell: Any) -> int | None:
        with suppress(ScmError):
            if self._periods.old.scale and self._periods.old.scale.place(cell) is not None:
                return self._periods.old.period(cell, within=True)
        return None

    def add(self, lines: Sequence[Line], demand: Mapping[str, float]) -> None:
        """`demand` is by sale, and stands in for the lines of those that have none."""
        if not self._sales:
            return
        known, listed = {item for _, item, _, _ in self._sales}, {line.item for line in lines}
        names = {name: sale for sale in demand for name in self._names(sale) if name in known}
        totals = [Line(name, demand[sale]) for name, sale in names.items() if name not in listed]
        if "item" not in self._table.columns or self._table.header.across:
            self._add_across(_sums([*lines, *totals]))
        else:  # No line means no sale, unless it may mean that nothing is known.
            is_implied = bool(lines) and self._reading.settings.get("missing_sales") == "zero"
            self._add_lines([*lines, *(line for line in totals if line.quantity or not is_implied)], names)

    def _names(self, sale: str) -> list[str]:
        if sale in self._reading.fitted:
            return [self._reading.fitted[sale]]
        item, productions = self._reading.chain.productions[sale].own_item, self._reading.chain.productions.values()
        is_alone = sum(p.kind == "demand" and p.own_item == item for p in productions) == 1
        return [sale, *[str(item)] * is_alone]

    def _stamp(self) -> tuple[Any, bool]:
        """The period's label in the history, and whether that has finer dates than one a period."""
        scale, forecast = self._periods.old.scale, self._reading.forecast
        own = scale_of(self._cells, scale.length if scale and len(self._cells) == 1 else None)
        if own is None or scale is None or (period := self._period_of(self._cells[-1])) is None:
            return forecast._history.labels(1)[-1] if forecast else None, False
        if own.length != scale.length or share_between(own, self._cells):
            return self._periods.old.label(1), True
        return own.label(math.floor(own.place(self._cells[-1]) or 0) + 1 - period), False

    def _add_lines(self, lines: list[Line], names: Mapping[str, str]) -> None:
        (stamp, is_finer), sheet = self._stamp(), self._sheet
        if stamp is None:
            return
        there = [(Line(item, sold), row) for cell, item, sold, row in self._sales if self._period_of(cell) == 1]
        old, new = _sums([line for line, _ in there]), _sums(lines)
        same = {item for item in old if math.isclose(old[item], new.get(item, 0.0))}
        if replaced := [item for item in old if item not in same and (item in new or item in names)]:
            self.notes.append(
                f"The history already had other sales of {listing(map(repr, replaced))} in period "
                f"{self._periods.old.label(1)}. The new figures take their place."
            )
        for row in (row for line, row in there if line.item in replaced):
            sheet.delete(row)
        if not is_finer and len({(cell, item) for cell, item, _, _ in self._sales}) == len(self._sales):
            counts = Counter(line.item for line in lines)  # the history holds totals, so it gets totals
            totals = [Line(item, sold) for item, sold in new.items() if counts[item] > 1]
            lines = [line for line in lines if counts[line.item] == 1] + totals
        codes = {item: row.written[sheet.places["item"]] for _, item, _, row in self._sales}
        written = cache(self._time_cells)
        for line in (line for line in lines if line.item not in same):
            others = {key: self._alike(cell, key) for key, cell in line.others.items()}
            is_typed = "type" in sheet.places and sheet.places["type"] in map(sheet.headers.get, others)
            quantity = line.written if is_typed and line.written is not None else self._table.sign * line.quantity + 0.0
            when = written(line.date if line.date and is_finer else stamp)
            sheet.add(others, item=codes.get(line.item, line.item), quantity=quantity, **when)

    def _time_cells(self, label: Any) -> dict[str, Any]:
        """The period, and the year if that has a column of its own."""
        row, places = self._sales[-1].row, self._sheet.places
        cell = self._periods.written(label, self._cells)
        if "year" not in places or not row.has("year"):
            return {"period": cell}
        example = row.written[places["period"]]
        if example == row.cells["period"]:
            return {"period": cell} | ({"year": date.year} if (date := date_of(label)) else {})
        before, year, after = re.split("([0-9]{4})", text_of(cell), maxsplit=1)
        if not (number := re.sub("[^0-9]", "", before + after)):
            return {"period": (before + after).strip(), "year": int(year)}
        period = re.sub(
            "[0-9]+", lambda old: str(int(number)).zfill(len(old[0]) * (old[0][0] == "0")), text_of(example)
        )
        return {"period": period if isinstance(example, str) else int(period), "year": int(year)}

    def _alike(self, cell: Any, key: str) -> Any:
        """Text from a CSV file becomes a number or a date, under a column that holds those."""
        place, last = self._sheet.headers.get(key), self._sheet.lines[-1].written
        example = last[place] if place is not None and place < len(last) else None
        if isinstance(cell, str) and isinstance(example, datetime.date):
            with suppress(ScmError):
                return date_of(cell, day_first=None) or cell
        is_number = isinstance(cell, str) and isinstance(example, int | float) and is_numeric(cell)
        return self._sheet.number(cell) if is_number else cell

    def _add_across(self, sums: Mapping[str, float]) -> None:
        """Each item has a row or a column, and the period the other."""
        sheet, (stamp, _) = self._sheet, self._stamp()
        if stamp is None:
            return
        axis = 0 if self._table.header.across else 1  # that of the items
        items = {item: row.origin("quantity")[axis] for _, item, _, row in reversed(self._sales)}
        there = [(item, row.origin("quantity")) for cell, item, _, row in self._sales if self._period_of(cell) == 1]
        sheet.edits.cells |= {spot: None for item, spot in there if item in sums}
        values = {items[item]: self._table.sign * sold + 0.0 for item, sold in sums.items() if item in items}
        header = self._table.header
        if axis == 0:
            place = next((k for k in header.across if self._period_of(header.cells[k]) == 1), None)
            place = sheet.add_column(self._periods.written(stamp, self._cells)) if place is None else place
            sheet.edits.cells |= {(number, place): sold for number, sold in values.items()}
        elif line := next((each for each in sheet.lines if self._period_of(each.cells.get("period")) == 1), None):
            sheet.edits.cells |= {(line.number, place): sold for place, sold in values.items()}
        else:
            sheet.add(**self._time_cells(stamp))
            sheet.edits.added[-1] |= values


def _sums(lines: Sequence[Line]) -> dict[str, float]:
    sums: dict[str, float] = {}
    for line in lines:
        sums[line.item] = sums.get(line.item, 0.0) + line.quantity
    return sums
