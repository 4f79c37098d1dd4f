"""Which lines of a sales history count, and for how much."""

import math
import re
from typing import Any, NamedTuple

from pyomo_scm.calendars.dates import date_of, is_day_first
from pyomo_scm.calendars.scales import Names, Numbered, date_text, is_compact, scale_of, text_of
from pyomo_scm.calendars.strays import span_without_strays
from pyomo_scm.errors import FormatError, ModelError
from pyomo_scm.formats.problems import shown
from pyomo_scm.formats.tables.headers import time_unit
from pyomo_scm.formats.tables.layout import words_in
from pyomo_scm.formats.tables.open_orders import is_not_placed
from pyomo_scm.formats.tables.rows import Row, Table

_UNKNOWN = ("na", "nan", "n/a", "null")
_RETURNS = {"return", "returns", "credit", "refund", "rma"}
_NOT_SALES = {"purchase", "output", "consumption", "transfer", "adjmt", "adjustment", "quote", "quotation"}


class Sale(NamedTuple):
    period: Any  # as it is written
    item: str
    quantity: float  # negative for a return
    row: Row


def keep_sales(table: Table) -> None:
    """Leave out the rows that are not sales of an item, and join each period to its year."""
    places, kept = table.header.columns, []
    # In a report that is grouped by item, an empty item is the one above, and must not be lost.
    is_grouped = places.get("item") == min(places.values(), default=0)
    for row in table.rows:
        if is_not_placed(row) or (row.has("type") and not _NOT_SALES.isdisjoint(row.word("type").split())):
            row.note("By its status or type it is not a sale, so it is left out.")
        elif row.has("quantity") and not row.has("item") and "item" in places and not is_grouped:
            row.note("It has no item, so it is left out.")
        else:
            kept.append(row)
    table.rows = kept
    if "year" in places and "period" in places:
        _join_years(table)


def _join_years(table: Table) -> None:
    """2026 and 5 become 2026-W05 under a header that says week, and otherwise 202605."""
    unit = time_unit(words_in(str(table.header.cells[table.header.columns["period"]])))
    for row in (row for row in table.rows if row.has("year") and row.has("period")):
        year, text = text_of(row.cells["year"]), text_of(row.cells["period"])
        if not re.fullmatch("[0-9]{4}", year):
            continue
        if found := re.fullmatch("([A-Za-z]{0,4}) ?([0-9]{1,2})", text):
            word = found[1] or {(7, "day"): "W", (1, "month"): "M", (3, "month"): "Q"}.get(unit or (0, ""), "")
            number = found[2] if word.upper() == "Q" else found[2].zfill(2)
            row.cells["period"] = f"{year}-{word}{number}" if word else f"{year}{number}"
        elif text.isalpha() and isinstance(scale_of([text]), Names):
            row.cells["period"] = f"{text[:3].title()} {year}"


def sales_in(table: Table, sign: int | None = None) -> list[Sale]:
    """`sign` is -1 where sales are written as negative. By default it is that of most lines."""
    keep_sales(table)
    found = []
    for row in (row for row in table.rows if str(row.cells.get("quantity", "na")).lower() not in _UNKNOWN):
        with table.problems.at(row.where):
            if math.isinf(quantity := row.number_in("quantity")):
                raise FormatError("quantity is infinite.")
            found.append(Sale(row.cell("period"), row.name("item"), quantity, row))
    if sign is None:
        signs = [math.copysign(1, sale.quantity) for sale in found if sale.quantity and not _is_return(sale.row)]
        sign = table.sign = -1 if sum(signs) < 0 else 1
    if sign < 0:
        table.problems.note(table.grid.label, "Its quantities are what leaves the stock, so a negative one is a sale.")
    return [
        Sale(period, item, -abs(quantity) if _is_return(row) else sign * quantity, row)
        for period, item, quantity, row in found
    ]


def _is_return(row: Row) -> bool:
    return row.has("type") and not _RETURNS.isdisjoint(row.word("type").split())


def drop_strays(table: Table, has_start: bool) -> None:
    """Leave out a few dates far from all others. A late one would move the plan, unless its start is set."""
    cells = list(dict.fromkeys(row.cells["period"] for row in table.rows if row.has("period")))
    try:
        own = scale_of(cells) if any(map(is_compact, cells)) or not any(map(date_of, cells)) else None
        day_first = is_day_first(cells)
    except ModelError:
        return  # it is reported when the periods are read
    dates = {cell: own.first_day(cell) if isinstance(own, Numbered) else date_of(cell, day_first) for cell in cells}
    first, last = span_without_strays(date.toordinal() for date in dates.values() if date)
    last = math.inf if has_start else last
    strays = {cell for cell, date in dates.items() if date and not first <= date.toordinal() <= last}
    for row in (row for row in table.rows if row.cells.get("period") in strays):
        cell = date_text(row.cells["period"])
        row.note(f"{shown(cell)} is far from the other dates, so it is left out. Is its year mistyped?")
    table.rows = [row for row in table.rows if row.cells.get("period") not in strays]
