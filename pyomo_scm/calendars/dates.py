"""Dates as people write them."""

import datetime
import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from pyomo_scm.errors import ModelError

_DAY_FIRST, _MONTH_FIRST = ("%d/%m/%Y", "%d/%m/%y"), ("%m/%d/%Y", "%m/%d/%y")
MONTH_FORMATS = ("%Y-%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%y", "%b-%Y", "%b %y", "%Y %b")
_PLAIN = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d %b %y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
    *MONTH_FORMATS,
)
_TIME = re.compile(r"[ T][0-9]{1,2}:[0-9]{2}(:[0-9.]+)?( ?[AaPp][Mm]|Z|[-+][0-9:]{4,5})?$")
_YEARS = range(1900, 2300)


def date_of(cell: object, day_first: bool | None = True) -> datetime.date | None:
    """With no order of day and month, the cell must show it."""
    if day_first is None:
        return date_of(cell, is_day_first([cell]) is not False)
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    return dated(cell, day_first)[0] if isinstance(cell, str) and len(cell) < 40 else None


@lru_cache(maxsize=8192)
def dated(text: str, day_first: bool) -> tuple[datetime.date | None, str]:
    """The text's date, if it is one, and its format."""
    text = _TIME.sub("", text)
    if re.fullmatch(r"[0-9]{1,2}-[0-9]{1,2}-[0-9]{4}", text):
        text = text.replace("-", "/")
    for form in (*_PLAIN, *(_DAY_FIRST if day_first else _MONTH_FIRST)) if re.search("[0-9]{2}", text) else ():
        try:
            found = datetime.datetime.strptime(text, form).date()
        except ValueError:
            continue
        if found.year in _YEARS:
            return found, form
    return None, ""


def is_date(cell: object) -> bool:
    return date_of(cell) is not None or date_of(cell, day_first=False) is not None


def is_day_first(cells: Collection[object]) -> bool | None:
    """Whether 04/01/2027 is in January, as the other dates show. None if none is written so."""
    texts = [cell for cell in cells if date_of(cell) != date_of(cell, day_first=False)]
    possible = [order for order in (True, False) if all(date_of(text, order) for text in texts)]
    if not texts or len(possible) == 1:
        return possible[0] if texts else None
    dates = {order: sorted({date for cell in cells if (date := date_of(cell, order))}) for order in possible}
    # A run of days cannot be told from a run of months, but weeks can.
    if len(weekly := [order for order in possible if _is_weekly(dates[order])]) == 1:
        return weekly[0]
    raise ModelError(f"In {texts[0]!r}, either the day or the month may come first. Write dates as 2027-01-31.")


def _is_weekly(dates: Sequence[datetime.date]) -> bool:
    return len(dates) > 1 and len({date.weekday() for date in dates}) == 1
