"""Goods that are ordered and still to come: in the stock table, or on a sheet of purchase or work orders."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from pyomo_scm.calendars.dates import date_of, is_date
from pyomo_scm.calendars.scales import days_in
from pyomo_scm.errors import FormatError
from pyomo_scm.formats.tables.groups import Builder, grouped
from pyomo_scm.formats.tables.rows import Row
from pyomo_scm.formats.tables.unknown import planned
from pyomo_scm.uncertainty.polynomial import Quantity

_NOT_PLACED = ("cancelled", "canceled", "void", "voided", "rejected", "deleted", "draft", "quote", "quotation", "rfq")
_CLOSED = ("closed", "complete", "completed", "done", "finished", "received", "delivered", "invoiced", "billed", "teco")
_NOT_YET = ("partial", "partially", "partly", "part", "not", "pending", "to", "awaiting", "un")
_STALE_DAYS = 180  # an order that is later than this was most likely never closed
_REAL_YEARS = range(1950, 2200)  # systems write 1753, 1900 or 9999 for no date


class Shipment(NamedTuple):
    row: Row
    column: str  # the one with its quantity
    item: str
    quantity: Quantity  # what is still to come
    arrives: int  # 1 if it is overdue; it may lie past the horizon


def is_not_placed(row: Row) -> bool:
    """Whether the line's status says that it is cancelled, or only proposed."""
    words = set(row.word("status").split()) if row.has("status") else set()
    return not words.isdisjoint(_NOT_PLACED) and words.isdisjoint(_NOT_YET)


def _is_closed(row: Row) -> bool:
    words = set(row.word("status").split())
    return is_not_placed(row) or (not words.isdisjoint(_CLOSED) and words.isdisjoint(_NOT_YET))


def is_undated(row: Row) -> bool:
    cell = row.cells.get("arrives", "")
    if (date := date_of(cell)) is not None or is_date(cell):
        return date is not None and date.year not in _REAL_YEARS
    text = str(cell)
    return not text.strip("0./-: ") or any(year in text for year in ("1753", "9999"))


def arrival(row: Row, item: str, builder: Builder) -> int | None:
    """The period in which a row's goods are taken to come; None if they never will."""
    timing = builder.timing
    if is_undated(row):
        sources = (p for p in builder.chain.productions.values() if p.kind in ("supply", "production", "transfer"))
        if not (lags := [p.lag for p in sources if p.output == item]):
            raise FormatError(f"arrives is empty, and {item!r} has no lead time to go by.")
        row.note("It has no due date, so it is taken as ordered in the period before the first.")
        period = max(1, *lags)
    elif (period := timing.period(row.cell("arrives"), within=True)) < 1:
        if row.table.length and (1 - period) * days_in(row.table.length) > _STALE_DAYS:
            row.note(f"It is over {_STALE_DAYS} days overdue, so it is left out. If it will come, change its date.")
            return None
        row.note(f"It is overdue, and taken to arrive in the first period, {timing.label(1)}. If not, change its date.")
    if period > timing.periods:
        timing.leave_out(row, is_late=True)
    return max(period, 1)


def read_orders(rows: list[Row], items: Collection[str] | None, builder: Builder) -> list[Shipment]:
    """Those of one sheet."""
    lines, found = [], []
    for row in rows:
        if _is_closed(row):
            row.note("By its status it is not open, so it is left out.")
        elif row.has("item"):
            lines.append(row)
        elif row.has("quantity", "outstanding"):
            row.note("It has no item, so it is left out.")
    for item, own in planned(grouped(lines, lambda row: row.name("item"), builder.problems), items).items():
        for row in own:
            with builder.problems.at(row.where):
                column = "outstanding" if row.has("outstanding") or "quantity" not in row.table.columns else "quantity"
                if column == "quantity" and "outstanding" in row.table.columns and not row.has("received"):
                    row.note("outstanding is empty, so all of its quantity is taken as open.")
                if not math.isfinite(quantity := row.number_in(column)):
                    raise FormatError(f"{column} is infinite.")
                if quantity < 0:
                    row.note("Its quantity is negative, so it is left out.")
                elif column == "quantity" and row.has("received"):
                    quantity -= row.number_in("received")
                if quantity > 0 and (arrives := arrival(row, item, builder)):
                    found.append(Shipment(row, column, item, quantity, arrives))
    return found


def add_orders(orders: Iterable[Shipment], in_stock: Iterable[Shipment], builder: Builder) -> None:
    """`in_stock` are those that the stock table has added."""
    said: dict[tuple[str, int, object], Row] = {
        (each.item, each.arrives, each.quantity): each.row for each in in_stock if isinstance(each.quantity, float)
    }
    for row, _, item, quantity, arrives in orders:
        with builder.problems.at(row.where):
            if twin := said.get((item, arrives, quantity)):
                raise FormatError(f"The same {quantity:g} of {item!r} are due in {twin.where}. Give them once.")
            builder.made.setdefault(item, row.where)
            if arrives <= builder.chain.periods:
                builder.scope.count_values(builder.chain.periods)
                builder.add_resolved(None, {"kind": "stock", "item": item, "quantity": quantity, "arrives": arrives})
