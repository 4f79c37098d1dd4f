"""Periods and dates, written as the user writes them, so that they mean the same from a later start."""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pyomo_scm.calendars.dates import date_of, dated, is_day_first
from pyomo_scm.calendars.scales import Dates, text_of
from pyomo_scm.errors import ScmError
from pyomo_scm.formats.tables.moving_on.sheet import Sheet
from pyomo_scm.formats.tables.reading import Reading
from pyomo_scm.formats.tables.timing import Timing, ranges_in


class Periods:
    """They are counted as in the old tables. `in_full` has 2027-01-04 take the place of 04/01/2027."""

    def __init__(self, reading: Reading, in_full: bool) -> None:
        self.old = self.new = reading.timing
        self._in_full = in_full
        if self.old.scale is None and reading.forecast is not None:  # once there is a start, it must follow the history
            history = reading.forecast._history
            self.new = Timing(self.old.periods, history.scale, int(history.sales.index[-1]) + 1)

    def cell(self, period: int, examples: Sequence[Any] = ()) -> Any:
        return self.written(self.new.label(period), examples)

    def written(self, label: Any, examples: Sequence[Any]) -> Any:
        """A label or a date, in the form of a column's other cells."""
        example = examples[-1] if examples else None
        date = label if isinstance(label, datetime.date) else date_of(label)
        if date is None or example is None or isinstance(example, datetime.date):
            is_plain = date is not None and (example is not None or label in (date, str(date)))
            return (date if is_plain else label) if date or not label.isdigit() or label[0] == "0" else int(label)
        form = dated(text_of(example), self._is_day_first(examples))[1]
        if not form or (self._in_full and _has_order(example)):
            return date
        return date.strftime(form) if isinstance(example, str) else int(date.strftime(form))

    def _is_day_first(self, examples: Sequence[Any]) -> bool:
        with suppress(ScmError):
            return is_day_first(set(examples)) is not False
        return not isinstance(self.old.scale, Dates) or self.old.scale.day_first is not False

    def is_single(self, cell: Any) -> bool:
        (first, last), *others = ranges_in(cell, self.old.scale)
        return first is last and not others and text_of(cell).lower() != "all"

    def without(self, cell: Any, period: int) -> str:
        """The cell's other periods."""
        parts = []
        for start, end in ranges_in(cell, self.old.scale):
            first, last = self.old.period(start), self.old.period(end) if end != "" else math.inf
            parts += [(first, min(last, period - 1)), (max(first, period + 1), last)]
        label = {t: "" if t == math.inf else self.new.label(int(t)) for part in parts for t in part}
        return "; ".join(label[a] if a == b else f"{label[a]}..{label[b]}" for a, b in parts if a <= b)

    def relabel(self, sheet: Sheet) -> None:
        """A period that is given by its number would mean a later one from the new start."""
        header = sheet.table.header if sheet.table else None
        cells = {(header.number, k): (header.cells[k], False) for k in header.across} if header else {}
        for line in sheet.lines:
            cells |= {
                line.origin(key): (line.cells[key], key != "period") for key in ("period", "arrives") if line.has(key)
            }
        for spot, (cell, within) in cells.items():
            with suppress(ScmError):
                sheet.set(spot, self._relabelled(cell, within), cell)

    def _relabelled(self, cell: Any, within: bool) -> Any:
        if self.new.scale is None or text_of(cell).lower() == "all":
            return cell
        if self._in_full and _has_order(cell):
            return date_of(cell, self._is_day_first([cell]))
        ranges = ranges_in(cell, self.old.scale)
        ends = [end for each in ranges for end in each if end != ""]
        if self.old.scale and all(self.old.scale.place(end) is not None for end in ends):
            return cell
        if len(ranges) == 1 and ends[0] is ranges[0][1]:
            return self.cell(self.old.period(cell, within))
        label = {end: self.new.label(self.old.period(end)) for end in ends} | {"": ""}
        return "; ".join(label[first] + ("" if last is first else f"..{label[last]}") for first, last in ranges)


def _has_order(cell: Any) -> bool:
    return date_of(cell) != date_of(cell, day_first=False)
