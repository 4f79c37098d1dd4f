"""The history table: sales by item and period, in rows, with periods across, or with items across."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pyomo_scm.calendars.scales import Scale, described, scale_of
from pyomo_scm.errors import FormatError, listing
from pyomo_scm.formats.problems import AlreadyReportedError, Problems
from pyomo_scm.formats.tables.bodies import find_period_column
from pyomo_scm.formats.tables.rows import Table, name_in
from pyomo_scm.formats.tables.timing import Timing
from pyomo_scm.uncertainty.processes.fitting.history import History, places_of

_UNKNOWN = ("na", "nan", "n/a", "null")
_MANY_GAPS = 0.1  # of an item's periods, while other items have figures


def turn_items_down(table: Table) -> None:
    """Where each item has a column, give each of its cells a row."""
    if not table.header.across:
        find_period_column(table)
    if "item" in table.columns or "period" not in table.columns:
        return
    header = table.header
    places = [k for k in sorted({*header.others, *header.columns.values()}) if k != header.columns["period"]]
    table.rows = [
        replace(
            line,
            cells={"item": name_in(header.cells[k]), "period": line.cells.get("period"), "quantity": line.written[k]},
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
    records = []
    for row in (row for row in table.rows if str(row.cells.get("quantity", "na")).lower() not in _UNKNOWN):
        with problems.at(row.where):
            if math.isinf(quantity := row.number_in("quantity")):
                raise FormatError("quantity is infinite.")
            records.append((row.cell("period"), row.name("item"), quantity, row))
    cells = {cell: row for cell, _, _, row in reversed(records)}
    own = scale_of(reversed(cells), timing.scale.length if timing.scale and len(cells) == 1 else None)
    if own is None:
        raise FormatError("Its periods must be dates, numbers or labels such as W01.")
    scale = timing.scale if timing.scale and timing.scale.place(own.label(0)) is not None else own
    places = _places(dict(reversed(cells.items())), own, scale, timing, problems)
    if problems.noted > faults:
        raise AlreadyReportedError()
    long = pd.DataFrame([(places[cell], item, sold) for cell, item, sold, _ in records], columns=["at", "item", "sold"])
    if scale.length == own.length and long.duplicated(["at", "item"]).any():
        problems.note(where, "Rows for the same item and period are added up.")
    sales = long.groupby(["at", "item"])["sold"].sum().unstack().reindex(columns=long["item"].unique())
    sales = sales.drop(index=_partial(own, scale, list(cells)), errors="ignore")
    end = timing.first if scale is timing.scale else None
    if end is not None and (sales.index >= end).any():
        problems.note(where, f"Sales from {timing.label(1)} on are not yet history, so they are left out.")
        sales = sales[sales.index < end]
    if sales.empty:
        raise FormatError(f"It has no whole period before {timing.label(1)}.")
    history = History.of(_with_gaps(sales, settings.get("missing_sales"), where, problems), scale, end)
    if "fit_until" not in settings:
        return history, None
    last = history.sales.index[-1]
    if (until := scale.place(settings["fit_until"])) is None:
        raise FormatError(f"The setting fit_until is not a period like {scale.label(last)}.")
    later = int((last - math.floor(until)) % scale.cycle if scale.cycle else max(last - math.floor(until), 0))
    return history, max(len(history.sales) - later, 0)


def _places(cells: dict[Any, Any], own: Scale, scale: Scale, timing: Timing, problems: Problems) -> dict[Any, int]:
    """Days may be gathered into weeks or months, but nothing is split."""
    is_finer = own.length != scale.length
    if (
        is_finer
        and own.length
        and scale.length
        and (scale.place(own.label(1)) or 0) - (scale.place(own.label(0)) or 0) > 1
    ):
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
    ends = ((min(places), min(places) - 1), (max(places), max(places) + 1))
    pairs = ([math.floor(scale.place(own.label(place)) or 0) for place in pair] for pair in ends)
    return [inside for inside, beyond in pairs if inside == beyond]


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
