"""The firm orders of frozen windows: those of period 1 go, and those of the period that enters come."""

from collections.abc import Mapping
from contextlib import suppress

from pyomo_scm.errors import ScmError
from pyomo_scm.formats.tables.layout import spelling
from pyomo_scm.formats.tables.moving_on.periods import Periods
from pyomo_scm.formats.tables.moving_on.sheet import Sheet, by_header
from pyomo_scm.formats.tables.rows import Row

_KEYS = ("name", "item", "to")


def move_firm_orders(sheet: Sheet, firmed: Mapping[str, tuple[int, float]], periods: Periods) -> None:
    """`sheet` has productions or transfers, and `firmed` a period and an order for some."""
    if sheet.table is None:
        return
    for name, (period, order) in firmed.items():
        own = [line for line in sheet.lines if _name(line) == name]
        is_standing = any(line.has("firm") and not line.has("period") for line in own)
        if own and (order or is_standing):
            (_add_across if sheet.table.header.across else _add)(sheet, own, period, order, periods)
    for line in sheet.lines:
        says_more = line.cells.keys() - {*_keys(sheet), "period", "firm"}
        if line.has("firm") and not says_more and periods.old.span(line) == [1]:
            sheet.delete(line)


def _name(line: Row) -> str | None:
    with suppress(ScmError):
        return line.name("name") if line.has("name") else f"transfer_{line.name('item')}_to_{line.name('to')}"
    return None


def _keys(sheet: Sheet) -> list[str]:
    """The columns that say which production a row is for. Without names, those are its output and supplier."""
    return [*_KEYS, *(("output", "supplier") if sheet.places.keys().isdisjoint(_KEYS) else ())]


def _add_row(sheet: Sheet, like: Row, **values: object) -> None:
    keys = {key: like.written[sheet.places[key]] for key in _keys(sheet) if key in sheet.places and like.has(key)}
    sheet.add(None, **keys, **values)


def _add(sheet: Sheet, own: list[Row], period: int, order: float, periods: Periods) -> None:
    """A production has at most one row for a period, so one for several is split."""
    cell = periods.cell(period, [each for each in sheet.column("period") if periods.is_single(each)])
    line = next((line for line in own if period in (periods.old.span(line) or ())), None)
    if line is None:
        _add_row(sheet, own[0], period=cell, firm=order)
    elif periods.is_single(line.cells["period"]):
        sheet.put(line, firm=order)
    else:
        sheet.put(line, period=periods.without(line.cells["period"], period))
        sheet.add(by_header(line, range(len(line.written))), period=cell, firm=order)


def _add_across(sheet: Sheet, own: list[Row], period: int, order: float, periods: Periods) -> None:
    header = own[0].table.header
    place = next((k for k in header.across if periods.old.period(header.cells[k]) == period), None)
    if place is None:
        cell = periods.cell(period, [header.cells[k] for k in header.across])
        place = next((k for k, new in sheet.edits.new_headers.items() if new == cell), None) or sheet.add_column(cell)
    if line := next((line for line in own if spelling(line.cells.get("measure")) == "firm"), None):
        sheet.set((line.number, place), order)
    else:
        _add_row(sheet, own[0], measure="firm")
        sheet.edits.added[-1][place] = order
