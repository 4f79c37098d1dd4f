"""The periods of a set of tables: how many, under which labels, and which of them a row is for."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo_scm.calendars.dates import is_date, is_day_first
from pyomo_scm.calendars.labels import Calendar, calendar_of, continued
from pyomo_scm.calendars.scales import (
    LENGTHS,
    Dates,
    Length,
    Numbered,
    Scale,
    compact_length,
    date_text,
    described,
    first_place,
    is_compact,
    is_label,
    scale_of,
    share_between,
    text_of,
)
from pyomo_scm.errors import FormatError, ModelError
from pyomo_scm.formats.problems import Problems, shown
from pyomo_scm.formats.tables.cells import column_letters
from pyomo_scm.formats.tables.headers import time_unit
from pyomo_scm.formats.tables.rows import LIMITS, Row, Table, in_periods
from pyomo_scm.uncertainty.periods import MAX_PERIODS

DURATIONS = ("lag", "shelf_life", "service_time", "notice", "age", "waited", "frozen")
_RATES = (*LIMITS, "storage_cost", "backorder_cost", "quantity", "mean", "deviation", "level")
_SERIAL = re.compile(r"[3-6][0-9]{4}")  # how a spreadsheet counts the days from 1982 to 2091
_MOST_COUNTED = 99_999  # a higher number is a mistyped date
_NUMBER = re.compile(r"([0-9]{1,9})(?:[.,]0+)?")


@dataclass
class Timing:
    """With a scale, period 1 is at its place `first`. A plain number that is not on the scale counts periods."""

    periods: int
    scale: Scale | None = None
    first: int = 0
    _outside: dict[tuple[str, bool], dict[int, None]] = field(default_factory=dict)  # rows, by table and side

    @property
    def calendar(self) -> Calendar:
        return tuple(map(self.label, range(1, self.periods + 1))) if self.scale else ()

    def label(self, period: int) -> str:
        return self.scale.label(self.first + period - 1) if self.scale else str(period)

    def period(self, cell: Any, within: bool = False) -> int:
        """It may lie outside the horizon. A date must start its period, unless it may be `within` it."""
        scale = self.scale
        refuse_serial(cell)
        if scale is None or (place := scale.place(cell)) is None:
            if not (count := _count(cell)) or count > _MOST_COUNTED:
                raise FormatError(self._unknown(cell))
            return count
        if place != int(place) and not within:
            between = " and ".join(scale.label(math.floor(place) + k) for k in (0, 1))
            raise FormatError(f"{_text(cell)} lies between the periods {between}. Give one, or set period_length.")
        ahead = math.floor(place) - self.first
        # Of labels that repeat, those beyond the horizon are past from half way round.
        behind = (scale.cycle - self.periods) // 2 if scale.cycle else 0
        return 1 + ((ahead + behind) % scale.cycle - behind if scale.cycle else ahead)

    def span(self, row: Row) -> list[int] | None:
        """The periods that a row is for, within the horizon; None if it is for all."""
        if not row.has("period") or text_of(cell := row.cell("period")).lower() == "all":
            return None
        found: list[int] = []
        for start, end in ranges_in(cell, self.scale):
            first = self.period(start)
            last = first if end is start else self.period(end) if end else max(self.periods, first)
            if last < first:
                raise FormatError(f"{shown(cell)} runs backwards.")
            if last < 1 or last > self.periods:
                self.leave_out(row, is_late=last > 0)
            found += range(max(first, 1), min(last, self.periods) + 1)
            if len(found) > self.periods:
                break
        if len(set(found)) < len(found):
            raise FormatError(f"{shown(cell)} gives a period twice.")
        return found

    def leave_out(self, row: Row, is_late: bool) -> None:
        self._outside.setdefault((row.table.grid.label, is_late), {})[row.number] = None

    def note_outside(self, problems: Problems) -> None:
        for (label, is_late), (first, *others) in self._outside.items():
            side = f"after the last period, {self.label(self.periods)}," if is_late else f"before {self.label(1)}"
            more = f" and {len(others):,} more" if others else ""
            problems.note(f"{label}, row {first}{more}", f"What comes {side} is left out.")

    def _unknown(self, cell: Any) -> str:
        if self.scale is not None:
            return f"{_text(cell)} is not a period like {self.label(1)}."
        if is_date(cell):
            advice = "Add the settings start and period_length. If the spreadsheet made a date of a range, write 2..12"
            return f"{_text(cell)} is a date, but the periods are numbered. {advice}."
        return (
            f"{_text(cell)} is not a period, such as 3, 2..12, W01 or a date. Other labels go in the setting calendar."
        )


def refuse_serial(cell: Any) -> None:
    if _SERIAL.fullmatch(text_of(cell)):
        raise FormatError(f"{_text(cell)} looks like a date that has lost its format. Format it as a date.")


def _count(cell: Any) -> int | None:
    """A plain number, which 20261228 and 202652 are not."""
    found = _NUMBER.fullmatch(text_of(cell))
    return int(found[1]) if found and not is_date(cell) and not is_compact(cell) else None


def _text(cell: Any) -> str:
    return shown(date_text(cell))


def ranges_in(cell: Any, scale: Scale | None = None) -> list[tuple[Any, Any]]:
    """The ends of each part of "1, 3..5, W07-". A single period is both of its ends, and an open end is empty."""

    def is_one(text: str) -> bool:
        return is_label(text) or bool(_NUMBER.fullmatch(text)) or (scale is not None and scale.place(text) is not None)

    if not isinstance(cell, str) or is_one(cell):
        return [(cell, cell)]
    found = []
    for part in map(str.strip, re.split("[,;]", cell)):
        cuts = () if is_one(part) else re.finditer(r"\s*(?:\.\.|\bto\b|[-\u2013])\s*", part[:100])
        pairs = ((part[: cut.start()], part[cut.end() :]) for cut in cuts)
        found.append(next(((a, b) for a, b in pairs if is_one(a) and (not b or is_one(b))), (part, part)))
    return found


def find_timing(
    settings: Mapping[str, Any], tables: Mapping[str, Table], past: list[Any], problems: Problems
) -> Timing | None:
    """`past` has the periods of a history that is in use. None if the number of periods is not known."""
    given = {key: _period_cells(table) for key, table in tables.items() if key != "history"}
    wanted, periods = given.get("demand", {}), settings.get("periods")
    where = next(iter(wanted.values())).where if wanted else ""
    timing, past = Timing(periods or MAX_PERIODS), list(dict.fromkeys(past))
    if not {"period_length", "calendar"} & settings.keys():
        settings = {**settings, "period_length": _compact_length([*wanted, *past, settings.get("start")], tables)}
    with problems.at("" if {"calendar", "start"} & settings.keys() else where):
        timing.scale, timing.first = _scale(settings, list(wanted), [c for each in given.values() for c in each], past)
    if isinstance(timing.scale, Dates) and timing.scale.day_first is None:
        due = {row.cells["arrives"] for table in tables.values() for row in table.rows if row.has("arrives")}
        with suppress(ModelError):  # then each date that could be read in two ways is reported
            timing.scale = replace(timing.scale, day_first=is_day_first([*due, *past]))
    if periods is None and "calendar" in settings:
        timing.periods = len(settings["calendar"])
    elif periods is None:
        if not wanted or not (timing.scale or tables["demand"].header.across):
            return None
        timing.periods = (timing.scale.cycle if timing.scale else 0) or timing.periods
        ends = [1]
        for cell, row in wanted.items():
            with problems.at(row.where):
                ends.append(timing.period(cell))
        timing.periods = max(ends)
    elif wanted and timing.scale and not past and not {"calendar", "start"} & settings.keys():
        places = [place for cell in wanted if (place := timing.scale.place(cell)) is not None]
        if len(places) < periods:
            problems.note(where, f"The first period is taken to be {timing.label(1)}. If not, add the setting start.")
    _settle_units(tables, settings.get("period_length") or (timing.scale.length if timing.scale else None), problems)
    return timing


def _compact_length(cells: list[Any], tables: Mapping[str, Table]) -> Length | None:
    """Whether 202612 is a week or a month, if only a header can show it."""
    if not (cells := [cell for cell in cells if is_compact(cell)]) or compact_length(cells):
        return None
    for table in (table for table in tables.values() if "period" in table.columns):
        if unit := time_unit(table.header.units.get("period", ())):
            return unit
    table = tables.get("history") or tables.get("demand") or tables["settings"]
    advice = "If it is a week, add the setting period_length."
    table.problems.note(table.grid.label, f"{_text(cells[0])} is taken as a year and a month. {advice}")
    return None


def _period_cells(table: Table) -> dict[Any, Row]:
    found: dict[Any, Row] = {}
    for row in (row for row in table.rows if row.has("period")):
        for end in (end for ends in ranges_in(row.cells["period"]) for end in ends if end != ""):
            found.setdefault(end, row)
    return found


def _scale(
    settings: Mapping[str, Any], wanted: list[Any], every: list[Any], past: list[Any]
) -> tuple[Scale | None, int]:
    """The scale and the place of period 1: as they are set, or where the history ends, or where demand starts."""
    length, periods = settings.get("period_length"), settings.get("periods")
    if "calendar" in settings:
        return continued(calendar_of(settings["calendar"], len(settings["calendar"])))
    numbers = [count for cell in wanted if (count := _count(cell)) is not None]
    labels, past = ([cell for cell in each if _count(cell) is None] for each in (wanted, past))
    own = scale_of(past, length) if length or len(past) > 1 else None
    if isinstance(own, Numbered) and own.has_dates and length not in (None, own.length):
        past = [own.first_day(cell) or cell for cell in past]  # weeks are gathered into months as days are
    if "start" in settings:
        refuse_serial(start := settings["start"])
        alike = [cell for cell in labels if is_date(cell) == is_date(start) and _count(start) is None]
        length = length or _length_of(past) or (None if alike else _length_of(labels))
        scale = scale_of([start, *alike], length, every, origin=start)
        if isinstance(own, Dates) and own.by_month and is_date(start):
            scale = own
        if scale is None or (place := scale.place(start)) is None:
            raise ModelError(f"The setting start is {_text(start)}, which is not a period like those of the demand.")
        return scale, int(place)
    origin = next(iter(labels), None) if isinstance(own, Dates) and share_between(own, past) > 1 / 2 else None
    if (
        past
        and (scale := scale_of(past, length, origin=origin))
        and all(scale.place(cell) is not None for cell in labels)
    ):
        places = [place for cell in past if (place := scale.place(cell)) is not None]
        oldest = first_place(scale, places)
        first = 1 + math.floor(max(oldest + (p - oldest) % (scale.cycle or math.inf) for p in places))
        ahead = [(scale.place(cell) or 0) - first for cell in labels]
        if all(k == int(k) and 0 <= (k % scale.cycle if scale.cycle else k) < (periods or math.inf) for k in ahead):
            return scale, first
    if numbers and (labels or not periods or min(numbers) <= periods):
        return None, 0
    labels = [cell for cell in every if _count(cell) is None] if labels else numbers
    if not labels or (scale := scale_of(labels, length, past)) is None:
        return None, 0
    return scale, first_place(scale, [place for cell in labels if (place := scale.place(cell)) is not None])


def _length_of(cells: list[Any]) -> Length | None:
    return scale.length if len(set(cells)) > 1 and (scale := scale_of(cells)) else None


def _settle_units(tables: Mapping[str, Table], length: Length | None, problems: Problems) -> None:
    """Turn days into periods, and refuse units of time that cannot be turned."""
    found = [
        (table, column, unit)
        for key, table in tables.items()
        for column, words in table.header.units.items()
        if column in ("period", *DURATIONS, *_RATES) and key != "history" and (unit := time_unit(words))
    ]
    for table in tables.values():
        table.length = length
    found.sort(key=lambda each: each[1] != "period")
    usual = length or (found[0][2] if found else None)
    for table, column, unit in (each for each in found if each[1] != "period" and usual):
        assert usual is not None
        place = table.header.columns[column]
        where = f"{table.grid.label}, {column_letters(place)}{table.header.number}"
        is_known = length is not None or found[0][1] == "period"
        if not is_known and unit == usual == LENGTHS["day"]:
            problems.note(where, "A period is taken to be a day. If it is not, add the setting period_length.")
        if unit == usual or (unit, usual) == (LENGTHS["day"], LENGTHS["workday"]):
            continue
        if is_known and column in DURATIONS:
            table.factors[column] = in_periods(unit, usual)
        else:
            period = f"a period is {described(usual)}" if is_known else "other columns use another unit of time"
            advice = "Give it by period" + ("." if is_known else ", or add the setting period_length.")
            problems.add(
                where, f"{shown(table.header.cells[place])} counts in {described(unit)}, but {period}. {advice}"
            )
