"""Dates as people write them."""

import datetime
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from numbers import Real

from pyomo_scm.errors import ModelError

_DAY_FIRST, _MONTH_FIRST = ("%d/%m/%Y", "%d/%m/%y"), ("%m/%d/%Y", "%m/%d/%y")
MONTH_FORMATS = ("%Y-%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%y", "%b-%Y", "%b %y", "%Y %b")
_PLAIN = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d %b %y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
    *MONTH_FORMATS,
)
_TIME = re.compile(r"[ T][0-9]{1,2}:[0-9]{2}(:[0-9.]+)?( ?[AaPp][Mm]|Z|[-+][0-9:]{4,5})?$")
_COMPACT = re.compile(r"([0-9]{8})(?:T?[0-2][0-9][0-5][0-9][0-5][0-9]|[.,]0+)?")  # perhaps with a time
_YEARS = range(1900, 2300)


def text_of(cell: object) -> str:
    return str(int(float(cell))) if isinstance(cell, Real) and float(cell).is_integer() else str(cell)


def date_of(cell: object, day_first: bool | None = True) -> datetime.date | None:
    """With no order of day and month, the cell must show it."""
    if day_first is None:
        return date_of(cell, is_day_first([cell]) is not False)
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    if isinstance(cell, Real):
        cell = text_of(cell)
    return dated(cell, day_first)[0] if isinstance(cell, str) and len(cell) < 40 else None


@lru_cache(maxsize=8192)
def dated(text: str, day_first: bool) -> tuple[datetime.date | None, str]:
    """The text's date, if it is one, and its format."""
    text = _TIME.sub("", text)
    if re.fullmatch(r"[0-9]{1,2}-[0-9]{1,2}-[0-9]{4}", text):
        text = text.replace("-", "/")
    forms: Sequence[str] = (*_PLAIN, *(_DAY_FIRST if day_first else _MONTH_FIRST))
    if compact := _COMPACT.fullmatch(text):
        text, forms = compact[1], ["%Y%m%d"]
    elif text.isdigit() or not re.search("[0-9]{2}", text):
        forms = []
    for form in forms:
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


def is_near_month_ends(dates: Collection[datetime.date]) -> bool:
    """Whether each has a month to itself, and all lie in its first week or all in its last, as working days do."""
    is_last = all((date + datetime.timedelta(7)).month != date.month for date in dates)
    return len({(d.year, d.month) for d in dates}) == len(dates) and (is_last or all(d.day <= 7 for d in dates))


def _is_weekly(dates: Sequence[datetime.date]) -> bool:
    return len(dates) > 1 and len({date.weekday() for date in dates}) == 1
