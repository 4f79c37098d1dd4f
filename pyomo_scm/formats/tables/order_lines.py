"""One period's sales as order lines, read by the rules of the history."""

from __future__ import annotations

import datetime
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyomo_scm.calendars.dates import date_of, is_date, is_day_first
from pyomo_scm.calendars.scales import Dates, date_text
from pyomo_scm.errors import ScmError
from pyomo_scm.formats.problems import Problems
from pyomo_scm.formats.tables.bodies import drop_totals, find_period_column, make_table, turn_periods_down
from pyomo_scm.formats.tables.extracts import tidy_table
from pyomo_scm.formats.tables.grids import Grid
from pyomo_scm.formats.tables.headers import Header, find_header
from pyomo_scm.formats.tables.layout import LAYOUTS, TEXT_COLUMNS, Layout
from pyomo_scm.formats.tables.moving_on.history import Line
from pyomo_scm.formats.tables.moving_on.sheet import by_header, header_key
from pyomo_scm.formats.tables.rows import Row, Table, and_more, settle_decimal_marks
from pyomo_scm.formats.tables.sales import sales_in
from pyomo_scm.formats.tables.timing import Timing


def layouts_for(history: Table | None) -> list[Layout]:
    """The history's, in which the user may have named its columns, and then the usual one."""
    return [*([history.layout] if history else []), LAYOUTS["history"]]


def layout_of_lines(grid: Grid, history: Table | None) -> Layout | None:
    """None if the grid does not list sales by item and period."""
    for layout in layouts_for(history):
        header = find_header(grid, layout)
        is_named = header.columns.keys() >= {column for column, given in layout.given.items() if given.header}
        if is_named and "item" in header.columns and ("quantity" in header.columns or header.across):
            return layout
    return None


def read_lines(
    grid: Grid, history: Table | None, items: Collection[str], timing: Timing, problems: Problems, decimal: str | None
) -> list[tuple[Line, Row]]:
    """Those of period 1. `items` are the names that are sold."""
    if (table := make_table(grid, layout_of_lines(grid, history) or LAYOUTS["history"], problems)) is None:
        raise problems.error()
    tidy_table(table, items)
    drop_totals(table, items)
    turn_periods_down(table, table.layout)
    if not table.header.across:
        find_period_column(table)
    if "period" not in table.columns and not table.header.across:
        problems.add(grid.label, "Order lines need a column of dates. For the period's totals, call the column demand.")
        raise problems.error()
    settle_decimal_marks([table], TEXT_COLUMNS, decimal)
    is_alike = history is not None and _quantity_header(table.header) == _quantity_header(history.header)
    if is_alike and history and history.grid.delimiter == grid.delimiter:
        table.marks = table.marks or history.marks
    sales = sales_in(table, history.sign if history and is_alike else None)
    counted = {sale.row for sale in sales}
    for row in (row for row in table.rows if row.has("item") and row not in counted and not len(problems)):
        row.note("It has no quantity, so it is left out.")
    dates = of_first_period([sale.row for sale in sales], table, timing)
    found = []
    for _, item, quantity, row in (sale for sale in sales if sale.row in dates):
        others = {} if table.header.across else by_header(row, range(len(row.written)))
        found.append((Line(item, quantity, dates[row], others, row.number_in("quantity") if is_alike else None), row))
    return found


def _quantity_header(header: Header) -> str | None:
    return header_key(header.cells[header.columns["quantity"]]) if "quantity" in header.columns else None


def of_first_period(rows: list[Row], table: Table, timing: Timing) -> dict[Row, datetime.date | None]:
    """The rows of period 1, or of no period, with their dates."""
    problems, found = table.problems, dict[Row, datetime.date | None]()
    cells = {row.cells["period"] for row in rows if row.has("period")}
    if timing.scale is None and cells and all(map(is_date, cells)):
        problems.note(table.grid.label, "The chain's periods have no dates, so every row is taken for the first.")
        return dict.fromkeys(rows)
    timing, faults = _with_order(timing, cells), problems.noted
    order = timing.scale.day_first if isinstance(timing.scale, Dates) else None
    for row in rows:
        with problems.at(row.where):
            cell = row.cell("period") if row.has("period") else None
            if cell is None or timing.period(cell, within=True) == 1:
                found[row] = cell if isinstance(cell, datetime.date) else date_of(cell, order)
    if rows and not found and problems.noted == faults:
        first = date_text(rows[0].cells["period"])
        message = f"It has no row for the chain's first period, {timing.label(1)}. Row {rows[0].number} is for {first}."
        problems.add(table.grid.label, message)
    elif others := [row for row in rows if row not in found and problems.noted == faults]:
        message = f"Only the rows for period {timing.label(1)} are read."
        problems.note(and_more(others[0].where, len(others)), message)
    return found


def _with_order(timing: Timing, cells: Collection[Any]) -> Timing:
    """One week's dates seldom show whether the day or the month comes first. The period that they lie in does."""
    if not isinstance(scale := timing.scale, Dates):
        return timing
    each = {order: replace(timing, scale=replace(scale, day_first=order)) for order in (True, False)}
    possible = [order for order in each if all(date_of(cell, order) for cell in cells if is_date(cell))]
    inside = {order: set(_in_first(each[order], cells)) for order in possible}
    likely = [order for order in possible if all(inside[order] >= other for other in inside.values())]
    if likely:
        return each[likely[0]]
    with suppress(ScmError):
        return each[is_day_first(cells) is not False]
    return timing


def _in_first(timing: Timing, cells: Iterable[Any]) -> Iterable[Any]:
    for cell in cells:
        with suppress(ScmError):
            yield from [cell] * (timing.period(cell, within=True) == 1)
