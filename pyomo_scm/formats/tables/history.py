"""The history table: sales by item and period, in rows, with periods across, or with items across."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd

from pyomo_scm.calendars.dates import date_of
from pyomo_scm.calendars.scales import (
    LENGTHS,
    Dates,
    Numbered,
    Scale,
    days_in,
    described,
    is_compact,
    scale_of,
    share_between,
    text_of,
)
from pyomo_scm.errors import FormatError, listing
from pyomo_scm.formats.problems import AlreadyReportedError, Problems
from pyomo_scm.formats.tables.bodies import find_period_column
from pyomo_scm.formats.tables.rows import Row, Table, and_more, name_in
from pyomo_scm.formats.tables.sales import Sale, sales_in
from pyomo_scm.formats.tables.timing import Timing, refuse_serial
from pyomo_scm.uncertainty.processes.fitting.history import MOST_PERIODS, History, places_of

_MOST_MISTYPED = 0.2  # with more of its dates between periods, a history is one of single days
_MOST_COUNTED = 10_000  # a period with a higher number is more likely a date
_SELDOM = 0.25  # a day of the week is closed if it has sales less than this often, beside the busiest
_USUAL_GAPS, _FEWEST_DAYS = 0.9, 10  # the share of gaps between sales that are usual; the days that show them
_MANY_GAPS = 0.1  # of an item's periods, while other items have figures


def turn_items_down(table: Table) -> None:
    """Where each item has a column, give each of its cells a row."""
    if not table.header.across:
        find_period_column(table)
    if "item" in table.columns or "period" not in table.columns:
        return
    header = table.header
    times = {column: header.columns[column] for column in ("period", "year") if column in header.columns}
    taken = {*header.others, *header.columns.values(), *header.rivals.get("quantity", ())}
    places = sorted(taken - {*times.values()})
    table.rows = [
        replace(
            line,
            cells={column: line.cells.get(column) for column in times}
            | {"item": name_in(header.cells[k]), "quantity": line.written[k]},
            origins={"item": (header.number, k), "quantity": (line.number, k)},
        )
        for line in table.lines
        for k in places
        if line.written[k : k + 1] not in ([], [None])
    ]


def has_sales(table: Table) -> bool:
    return any(row.cells.keys() >= {"item", "period", "quantity"} for row in table.rows)


def read_history(table: Table, timing: Timing, settings: Mapping[str, Any]) -> tuple[History, int | None]:
    """The sales up to period 1, and how many of their rows the parameters are fitted to."""
    problems, where, faults = table.problems, table.grid.label, table.problems.noted
    sold, own = _with_scale(sales_in(table), timing, "period_length" in settings)
    cells = _first_rows(sold)
    scale = timing.scale if timing.scale and timing.scale.place(own.label(0)) is not None else own
    places = _places(cells, own, scale, timing, problems)
    if problems.noted > faults:
        raise AlreadyReportedError()
    long = pd.DataFrame(
        [(places[cell], item, quantity) for cell, item, quantity, _ in sold], columns=["at", "item", "sold"]
    )
    if scale.length == own.length and long.duplicated(["at", "item"]).any():
        problems.note(where, "Rows for the same item and period are added up.")
    sales = long.groupby(["at", "item"])["sold"].sum().unstack().reindex(columns=long["item"].unique())
    if returns := [sale.row for sale in sold if sale.quantity < 0]:
        floor = " What is left below 0 is taken as 0." if (sales < 0).any(axis=None) else ""
        problems.note(and_more(returns[0].where, len(returns)), f"Returns come off the sales of their period.{floor}")
    end = timing.first if scale is timing.scale else None
    until = None
    if "fit_until" in settings and (until := scale.place(settings["fit_until"])) is None:
        raise FormatError(f"The setting fit_until is not a period like {scale.label(sales.index[-1])}.")
    is_zero = settings.get("missing_sales") == "zero"
    # The last period is whole if it was added to a fitted history, or if later ones are known to have sold nothing.
    last = int(sales.index[-1])
    is_whole = (until is not None and until < last) or (is_zero and end is not None and last < end - 1)
    partial = [place for place in _partial(own, scale, list(cells)) if not (is_whole and place == last)]
    sales = sales.clip(lower=0).drop(index=partial, errors="ignore")
    if end is not None and (sales.index >= end).any():
        problems.note(where, f"Sales from {timing.label(1)} on are not yet history, so they are left out.")
        sales = sales[sales.index < end]
    if sales.empty:
        raise FormatError(f"It has no whole period before {timing.label(1)}.")
    if is_zero and end is not None and last < end - 1 < last + MOST_PERIODS:
        problems.note(where, f"It ends in {scale.label(last)}. By missing_sales, nothing has been sold since.")
        sales = sales.reindex([*sales.index, end - 1])
    history = History.of(_with_gaps(sales, settings.get("missing_sales"), where, problems), scale, end)
    if until is None:
        return history, None
    last = history.sales.index[-1]
    later = int((last - math.floor(until)) % scale.cycle if scale.cycle else max(last - math.floor(until), 0))
    return history, max(len(history.sales) - later, 0)


def _first_rows(sold: list[Sale]) -> dict[Any, Row]:
    found: dict[Any, Row] = {}
    for sale in sold:
        found.setdefault(sale.period, sale.row)
    return found


def _with_scale(sold: list[Sale], timing: Timing, has_length: bool) -> tuple[list[Sale], Scale]:
    """The history's own scale. Labels with a year become dates, if the plan can place those."""
    cells, length = _first_rows(sold), timing.scale.length if timing.scale else None
    own = scale_of(cells, length if len(cells) == 1 or any(map(is_compact, cells)) else None)
    if own is None:
        raise FormatError("Its periods must be dates, numbers or labels such as W01.")
    if isinstance(own, Numbered) and own.has_dates and timing.scale:
        days = {cell: own.first_day(cell) for cell in cells}
        if all(day and timing.scale.place(day) is not None for day in days.values()):
            sold = [sale._replace(period=days[sale.period]) for sale in sold]
            return sold, scale_of(days.values(), own.length) or own
    if isinstance(own, Numbered) and not own.turn:
        _refuse_dates(cells, own)
    may_gather = length is not None and (has_length or length != own.length)
    if isinstance(own, Dates) and may_gather and share_between(own, list(cells)) > _MOST_MISTYPED:
        dates = (date_of(cell, own.day_first) for cell in cells)
        has_weekends = length == LENGTHS["day"] or any(date and date.weekday() > 4 for date in dates)
        own = replace(own, length=LENGTHS["day" if has_weekends else "workday"], at_month_end=False)
    return sold, own


def _refuse_dates(cells: Mapping[Any, Row], own: Scale) -> None:
    """Large numbers that do not just count on are dates, in a form that cannot be read."""
    places = [place for cell in cells if (place := own.place(cell)) is not None]
    cell, row = next(iter(cells.items()))
    with row.table.problems.at(row.where):
        refuse_serial(cell)
        if max(places) > _MOST_COUNTED and max(places) - min(places) >= 2 * len(places):
            raise FormatError(f"{text_of(cell)} may be a date, but does not show its order. Write it as 2027-01-31.")
        return
    raise AlreadyReportedError()


def _places(cells: dict[Any, Any], own: Scale, scale: Scale, timing: Timing, problems: Problems) -> dict[Any, int]:
    """Days may be gathered into weeks or months, but nothing is split."""
    is_finer = own.length != scale.length
    if own.length and scale.length and days_in(own.length) > days_in(scale.length) and own.length[1] != "workday":
        raise FormatError(f"It has a figure every {described(own.length)}, but a period is {described(scale.length)}.")
    found = {}
    for cell, row in cells.items():
        with problems.at(row.where):
            if not is_finer or scale.place(cell) is None:
                places_of([cell], own)
            found[cell] = math.floor(scale.place(cell) or 0)
    if scale.cycle and scale is timing.scale:
        return {cell: timing.first - 1 - (timing.first - 1 - place) % scale.cycle for cell, place in found.items()}
    return dict(zip(found, places_of(list(found), scale), strict=True)) if scale.cycle and found else found


def _partial(own: Scale, scale: Scale, cells: list[Any]) -> list[int]:
    """The periods at either end that finer figures do not fill."""
    if own.length == scale.length:
        return []
    places = [math.floor(own.place(cell) or 0) for cell in cells]
    ends = zip((min(places), max(places)), _beyond(own, sorted(set(places))), strict=True)
    pairs = ([math.floor(scale.place(own.label(place)) or 0) for place in pair] for pair in ends)
    return [inside for inside, outside in pairs if inside == outside]


def _beyond(own: Scale, places: list[int]) -> tuple[int, int]:
    """Where a longer history would have had its next sale, at either end. Some days are closed, and some quiet."""
    if not isinstance(own, Dates) or days_in(own.length) >= 7 or len(places) < _FEWEST_DAYS:
        return places[0] - 1, places[-1] + 1
    week = 5 if own.length[1] == "workday" else 7
    counts = Counter(place % week for place in places)
    is_open = [counts[day] >= _SELDOM * max(counts.values()) for day in range(week)]
    gaps = np.diff([place // week * sum(is_open) + sum(is_open[: place % week]) for place in places])
    quiet = max(int(np.quantile(gaps, _USUAL_GAPS)), 1)

    def after(place: int, step: int) -> int:
        return next(islice((k for k in count(place + step, step) if is_open[k % week]), quiet - 1, None))

    return after(places[0], -1), after(places[-1], 1)


def _with_gaps(sales: pd.DataFrame, meaning: str | None, where: str, problems: Problems) -> pd.DataFrame:
    if meaning == "zero":
        sales = sales.reindex(range(sales.index.min(), sales.index.max() + 1))
        return sales.mask(sales.isna() & sales.ffill().notna(), 0.0)
    gaps = (sales.isna() & sales.ffill().notna()).sum() / sales.ffill().count()
    if meaning is None and (gappy := list(gaps.index[gaps > _MANY_GAPS])):
        problems.note(
            where,
            f"Many periods have no figure for {listing(map(repr, gappy))}, and are taken as unknown. "
            "If nothing was sold in them, add the setting missing_sales with the value zero.",
        )
    return sales
