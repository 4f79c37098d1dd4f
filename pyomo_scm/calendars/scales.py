"""Evenly spaced labels, found from some of them. A scale gives each label its place, and each place its label."""

from __future__ import annotations

import calendar
import datetime
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from pyomo_scm.calendars.dates import MONTH_FORMATS, date_of, dated, is_date, is_day_first, is_near_month_ends
from pyomo_scm.calendars.dates import text_of as text_of
from pyomo_scm.errors import ModelError

Length = tuple[int, str]  # of a period: so many of "day", "workday" or "month"
LENGTHS: dict[str, Length] = {
    "day": (1, "day"),
    "workday": (1, "workday"),
    "week": (7, "day"),
    "month": (1, "month"),
    "quarter": (3, "month"),
    "year": (12, "month"),
}
_DAYS = {"day": 1, "workday": 7 / 5, "month": 30}  # as terms of trade count them
_SEASONS = {(1, "day"): 7, (1, "workday"): 5, (7, "day"): 52, (14, "day"): 26, (28, "day"): 13}
_SEASONS |= {(months, "month"): 12 // months for months in (1, 2, 3, 4, 6)}
_WORDS = {
    **dict.fromkeys(("w", "wk", "week", "cw", "kw"), "week"),
    **dict.fromkeys(("m", "month"), "month"),
    **dict.fromkeys(("q", "qtr", "quarter"), "quarter"),
    **dict.fromkeys(("d", "day"), "day"),
    **dict.fromkeys(("y", "fy", "year"), "year"),
    **dict.fromkeys(("p", "t", "period"), ""),
}
_NUMBERED = re.compile(
    r"(?:(?P<early>(?:19|20|21)[0-9]{2})[-/ ]?(?=[^\W\d]))?(?P<word>[^\W\d_]*)[-_. ]{0,2}(?P<number>[0-9]{1,8})"
    r"(?:[-/ ,]{1,2}(?P<late>(?:19|20|21)[0-9]{2}))?"
)
_YEAR, _TO_53 = "(?:19|20|21)[0-9]{2}", "0[1-9]|[1-4][0-9]|5[0-3]"
_COMPACT = (  # with the groups of _NUMBERED
    re.compile(rf"(?P<early>{_YEAR})(?P<word>)[-/]?(?P<number>{_TO_53})(?P<late>)"),
    re.compile(rf"(?P<early>)(?P<word>)(?P<number>{_TO_53})\.(?P<late>{_YEAR})"),
)
_NAMES = [
    ("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec", "month"),
    ("January February March April May June July August September October November December", "month"),
    ("Mon Tue Wed Thu Fri Sat Sun", "day"),
    ("Monday Tuesday Wednesday Thursday Friday Saturday Sunday", "day"),
]


class Scale(Protocol):
    @property
    def length(self) -> Length | None: ...

    @property
    def cycle(self) -> int:
        """After how many places the labels repeat; 0 if they never do."""

    def place(self, cell: object) -> float | None:
        """None for a label of another kind. A date within a period has a fraction."""

    def label(self, place: int) -> str: ...


def season_of(scale: Scale) -> int:
    """The periods in a year, or for days, in a week. It is 1 where that is not known."""
    return _SEASONS.get(scale.length or (0, ""), 1)


def date_text(cell: object) -> str:
    """A period's cell as a message shows it: without the midnight that a workbook adds to a date."""
    return text_of(cell).removesuffix(" 00:00:00")


def days_in(length: Length) -> float:
    return length[0] * _DAYS[length[1]]


def is_compact(cell: object) -> bool:
    """Whether it is a year with a bare number, such as 202612 or 52.2026, which may count weeks or months."""
    return _compact(text_of(cell)) is not None and not is_date(cell)


def is_label(cell: object) -> bool:
    """Whether it names a period, even out of context."""
    found = _NUMBERED.fullmatch(text := text_of(cell))
    named = any(text.title() in names.split() for names, _ in _NAMES)
    return is_date(cell) or named or is_compact(cell) or (found is not None and found["word"].lower() in ("", *_WORDS))


def scale_of(
    cells: Iterable[object], length: Length | None = None, others: Iterable[object] = (), origin: object = None
) -> Scale | None:
    """The scale of most of these labels, if there is one.

    Of dates, `others` may show the step or the order of day and month, and `origin` is one that starts a period.
    """
    cells = list(dict.fromkeys(cells))
    compact = [found for cell in cells if (found := _compact(text_of(cell)))]
    if 2 * len(compact) > len(cells) and any(map(is_compact, cells)):
        return _compact_scale(compact, length, [found for cell in others if (found := _compact(text_of(cell)))])
    if 2 * len(dates := [cell for cell in cells if is_date(cell)]) >= len(cells) > 0:
        return _date_scale(dates, length, [cell for cell in dict.fromkeys(others) if is_date(cell)], origin)
    texts = [text_of(cell) for cell in cells]
    for names, unit in _NAMES:
        if texts and all(text.title() in names.split() for text in texts):
            return Names(tuple(names.split()), LENGTHS[unit], len(names.split()))
    matches = [found for text in texts if (found := _NUMBERED.fullmatch(text))]
    if not matches:
        return None
    kind = Counter(map(_kind, matches)).most_common(1)[0][0]
    matches = [found for found in matches if _kind(found) == kind]
    unit, most = _WORDS.get(kind[0], ""), max(int(found["number"]) for found in matches)
    turn = {"week": 53 if most == 53 else 52, "month": 12, "quarter": 4}.get(unit, max(most, 12) * kind[1])
    lowest = min(matches, key=lambda found: int(found["number"]))
    return Numbered(lowest, LENGTHS.get(unit, length), turn if most <= turn and int(lowest["number"]) else 0)


@dataclass(frozen=True)
class Names:
    names: tuple[str, ...]
    length: Length | None = None
    cycle: int = 0

    def place(self, cell: object) -> float | None:
        known = [name.casefold() for name in self.names]
        return known.index(key) if (key := text_of(cell).casefold()) in known else None

    def label(self, place: int) -> str:
        place = place % self.cycle if self.cycle else place
        return self.names[place] if place < len(self.names) else f"{self.names[-1]} + {place + 1 - len(self.names)}"


@dataclass(frozen=True)
class Numbered:
    """Labels such as W01, 2027-W01, Q1 2027 or 14. `turn` is how many a year has, or 0 if they just count on."""

    model: re.Match[str]
    length: Length | None
    turn: int

    @property
    def cycle(self) -> int:
        return 0 if _kind(self.model)[1] else self.turn

    @property
    def has_dates(self) -> bool:
        """Whether each label stands for certain days: an ISO week, or a month or quarter of the calendar."""
        is_usual = self.length in (LENGTHS["week"], LENGTHS["month"], LENGTHS["quarter"])
        return _kind(self.model)[1] and is_usual and self.turn in (season_of(self), 53)

    def first_day(self, cell: object) -> datetime.date | None:
        if not self.has_dates or self.length is None or (place := self.place(cell)) is None:
            return None
        if self.length == LENGTHS["week"]:
            return datetime.date.fromordinal(7 * int(place) + 1)
        year, month = divmod(int(place) * self.length[0], 12)
        return datetime.date(year, month + 1, 1)

    def place(self, cell: object) -> float | None:
        found = self.model.re.fullmatch(text_of(cell))
        if found is None or _kind(found) != _kind(self.model):
            if not self.has_dates or self.length is None or (date := date_of(cell, None)) is None:
                return None
            if self.length == LENGTHS["week"]:
                return (date.toordinal() - 1) / 7
            return (12 * date.year + date.month - 1 + (date.day - 1) / 32) / self.length[0]
        number, year = int(found["number"]), int(found["early"] or found["late"] or 0)
        if year and self.length == LENGTHS["week"]:
            return datetime.date.fromisocalendar(year, 1, 1).toordinal() // 7 + number - 1
        return year * self.turn + number - 1

    def label(self, place: int) -> str:
        year, number = divmod(place, self.turn) if self.turn else (0, place)
        if _kind(self.model)[1] and self.length == LENGTHS["week"]:
            year, number, _ = datetime.date.fromordinal(7 * place + 1).isocalendar()
            number -= 1
        model, text = self.model, self.model.string
        is_padded = model["number"].startswith("0") or (self.turn and f" {model['number']}" not in text)
        width = len(model["number"]) if is_padded else 1
        for group, new in (("late", year), ("number", f"{number + 1:0{width}}"), ("early", year)):
            if model[group]:
                text = f"{text[: model.start(group)]}{new}{text[model.end(group) :]}"
        return text


@dataclass(frozen=True)
class Dates:
    origin: datetime.date
    length: Length
    day_first: bool | None
    form: str
    at_month_end: bool
    by_month: bool = False  # whether any day stands for its whole month
    cycle = 0

    def place(self, cell: object) -> float | None:
        if (date := date_of(cell, self.day_first) or self._first_day(cell)) is None:
            return None
        (count, unit), origin = self.length, self.origin
        if unit == "workday":
            return int(np.busday_count(origin, date)) / count
        if unit == "day":
            return (date - origin).days / count
        months = 12 * (date.year - origin.year) + date.month - origin.month
        days = 0 if self.by_month else (date - self._month(months)).days
        return (months + (abs(days) if self.at_month_end else days) / 32) / count

    def label(self, place: int) -> str:
        (count, unit), place = self.length, int(place)
        try:
            if unit == "workday":
                return str(np.busday_offset(self.origin, place * count, roll="forward"))
            later = self._month(place * count) if unit == "month" else self.origin + datetime.timedelta(place * count)
        except (OverflowError, ValueError):
            raise ModelError(f"Periods that start on {self.origin} run past the year 9999.") from None
        return later.strftime(self.form)

    def _first_day(self, cell: object) -> datetime.date | None:
        """Of a label with a year, such as 2027-W01."""
        own = scale_of([cell], self.length)
        return own.first_day(cell) if isinstance(own, Numbered) else None

    def _month(self, months: int) -> datetime.date:
        year, month = divmod(12 * self.origin.year + self.origin.month - 1 + months, 12)
        last = calendar.monthrange(year, month + 1)[1]
        return datetime.date(year, month + 1, last if self.at_month_end else min(self.origin.day, last))


def length_of(text: str) -> Length:
    found = re.fullmatch(rf"([1-9][0-9]?)? ?({'|'.join(LENGTHS)})s?", text.strip().lower())
    if found is None:
        raise ModelError(f"The length of a period is like day, workday, week, 2 weeks or month, not {text!r}.")
    count, unit = LENGTHS[found[2]]
    return int(found[1] or 1) * count, unit


def described(length: Length) -> str:
    name = next((name for name, usual in LENGTHS.items() if usual == length), None)
    return f"1 {name}" if name else f"{length[0]} {length[1]}s"


def first_place(scale: Scale, places: Sequence[float]) -> int:
    """The earliest. Of labels that repeat, it is the one after the widest gap, or else the first given."""
    if not scale.cycle:
        return math.floor(min(places))
    ordered = sorted(set(places))
    gaps = {place: (place - before) % scale.cycle for before, place in pairwise([ordered[-1], *ordered])}
    return int(max(places, key=gaps.__getitem__))


def _kind(found: re.Match[str]) -> tuple[str, bool]:
    return found["word"].lower(), bool(found["early"] or found["late"])


def _compact(text: str) -> re.Match[str] | None:
    return _COMPACT[0].fullmatch(text) or _COMPACT[1].fullmatch(text)


def compact_length(cells: Iterable[object]) -> Length | None:
    """What labels such as 202652 count, if they show it: by a number above 12, or by where a year ends."""
    found = [each for cell in cells if (each := _compact(text_of(cell)))]
    most = max((int(each["number"]) for each in found), default=0)
    if len({each["early"] or each["late"] for each in found}) > 1 and most <= 13:
        return LENGTHS["month"] if most <= 12 else (28, "day")
    return LENGTHS["week"] if most > 12 else None


def _compact_scale(matches: list[re.Match[str]], length: Length | None, others: list[re.Match[str]]) -> Numbered:
    """They count months, unless they or the length show otherwise."""
    usual = length if length in (LENGTHS["week"], LENGTHS["quarter"], (28, "day")) else None
    shown = compact_length(each.string for each in matches)
    length = shown or usual or compact_length(each.string for each in (*matches, *others)) or LENGTHS["month"]
    if usual and max(int(each["number"]) for each in matches) == _SEASONS[usual]:
        length = usual
    return Numbered(matches[0], length, _SEASONS[length])


def _date_scale(cells: list[object], length: Length | None, others: list[object], origin: object) -> Dates:
    day_first = is_day_first([*cells, *others])
    own, more = (sorted({date for cell in each if (date := date_of(cell, day_first))}) for each in (cells, others))
    form = "" if isinstance(cells[0], datetime.date) else dated(text_of(cells[0]), day_first is not False)[1]
    is_set = length is not None
    length = length or (LENGTHS["month"] if form in MONTH_FORMATS and len(own) < 3 else None)
    if (length := length or _step(own) or _step(sorted({*own, *more}))) is None:
        raise ModelError(f"One date, {own[0]}, does not show how long a period is. Add the setting period_length.")
    at_month_end = all((date + datetime.timedelta(1)).day == 1 for date in own)
    is_kept = "%b" in form.lower() or form in (*MONTH_FORMATS, "%Y%m%d")  # a format that cannot be misread
    start = date_of(origin, day_first)
    scale = Dates(start or own[0], length, day_first, form if is_kept else "%Y-%m-%d", at_month_end)
    if length[1] == "month" and is_near_month_ends(own) and share_between(scale, own):
        return replace(scale, origin=scale.origin.replace(day=1), form="%Y-%m", at_month_end=False, by_month=True)
    if start is None and is_set and share_between(scale, own) > 1 / 2:
        return replace(scale, origin=_period_start(own, length), at_month_end=False)
    return scale


def share_between(scale: Scale, cells: Sequence[object]) -> float:
    """The share of the cells that do not start a period."""
    return sum((scale.place(cell) or 0) % 1 != 0 for cell in cells) / len(cells)


def _period_start(dates: list[datetime.date], length: Length) -> datetime.date:
    """Where days are gathered: months are the calendar's, and weeks start on Monday unless all run from Sunday."""
    (count, unit), first = length, dates[0]
    if unit == "month":
        return datetime.date(first.year, first.month - (first.month - 1) % math.gcd(count, 12), 1)
    is_by_sunday = (first.weekday(), dates[-1].weekday()) == (calendar.SUNDAY, calendar.SATURDAY)
    return first if unit != "day" or count % 7 or is_by_sunday else first - datetime.timedelta(first.weekday())


def _step(dates: list[datetime.date]) -> Length | None:
    """The commonest gap, so that one mistyped date is found out and not taken for a finer step."""
    gaps = [(later - date).days for date, later in pairwise(dates)]
    if not gaps:
        return None
    may_be_weeks = len(dates) < 5 and math.gcd(*gaps) % 7 == 0  # a few can lie near month ends by chance
    is_monthly = min(gaps) >= 28 and (len({d.day for d in dates}) == 1 or all(d.day >= 28 for d in dates))
    is_monthly |= is_near_month_ends(dates) and not may_be_weeks
    if is_monthly and set(gaps) != {28}:
        return math.gcd(*(round(gap / 30.4) for gap in gaps)), "month"
    usual = min(Counter(gaps).items(), key=lambda pair: (-pair[1], pair[0]))[0]
    if usual == 1 and len(dates) > 5 and all(date.weekday() < 5 for date in dates):
        return LENGTHS["workday"]
    return (math.gcd(*gaps) if math.gcd(*gaps) % 7 == 0 else usual), "day"
