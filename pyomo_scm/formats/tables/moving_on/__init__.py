"""The edits that make the user's own tables those of the next period: a new start, and what is carried over."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo_scm.calendars.scales import described
from pyomo_scm.formats.tables.cells import Percent
from pyomo_scm.formats.tables.editing.edits import Edits
from pyomo_scm.formats.tables.layout import VERSION, spelling
from pyomo_scm.formats.tables.moving_on.firm import move_firm_orders
from pyomo_scm.formats.tables.moving_on.history import History, Line
from pyomo_scm.formats.tables.moving_on.periods import Periods
from pyomo_scm.formats.tables.moving_on.sheet import Sheet
from pyomo_scm.formats.tables.moving_on.stock import LATE as LATE
from pyomo_scm.formats.tables.moving_on.stock import Goods as Goods
from pyomo_scm.formats.tables.moving_on.stock import Stock
from pyomo_scm.formats.tables.reading import Reading
from pyomo_scm.formats.tables.settings import setting_in

_MAY_BE_NEW = ("settings", "stock", "open_orders", "waiting")


class Orders(NamedTuple):
    item: str
    name: str
    quantity: float
    waited: int
    price: float | None


@dataclass
class News:
    """What period 1 adds to the tables."""

    goods: Sequence[Goods]
    orders: Sequence[Orders]
    demand: Mapping[str, float]  # by sale
    lines: Sequence[Line] = ()
    remarks: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # on each production's new order
    firmed: Mapping[str, tuple[int, float]] = field(default_factory=dict)  # by production: a period, and its order


def can_move_on(reading: Reading) -> bool:
    """Whether the rows mean the same from another start. Formulas, helpers and processes with a memory do not."""
    rows = {key: table.rows for key, table in reading.tables.items()}
    processes = {spelling(row.cells.get("process", "independent")) for row in rows.get("demand", ())}
    is_built = any(row.has("role", "part_of", "hidden", "notice") for each in rows.values() for row in each)
    return not (rows.get("random") or rows.get("define") or is_built) and processes <= {
        "independent",
        "history",
        "seasonal",
    }


def moved_on(reading: Reading, news: News, horizon: int, in_full: bool = False) -> tuple[dict[str, Edits], list[str]]:
    """Each table's edits, for `horizon` periods from the second on; and notes. `in_full` is as for `Periods`."""
    marks = {mark for table in reading.tables.values() for mark in table.marks}
    is_european = all(table.grid.delimiter == ";" for table in reading.tables.values())
    mark = marks.pop() if len(marks) == 1 else "," if is_european else "."
    sources = {key: reading.chosen.get(key) or (key,) for key in [*reading.tables, *_MAY_BE_NEW]}
    edits = {source: Edits(mark=mark) for source in sources.values()}
    sheets = {key: Sheet(reading.tables.get(key), edits[source]) for key, source in sources.items()}
    periods = Periods(reading, in_full)
    for key in (key for key in sheets if key != "history"):
        sheets[key].is_shared = [*sources.values()].count(sources[key]) > 1
        periods.relabel(sheets[key])
    (stock := Stock(reading, sheets, periods)).move(news.goods, news.remarks)
    notes = stock.notes
    if "demand" in sheets:
        _move_demand(sheets["demand"], periods)
    if "history" in sheets:
        (history := History(reading, sheets["history"], periods)).add(news.lines, news.demand)
        notes += history.notes
    for key in ("productions", "transfers"):
        if key in sheets:
            move_firm_orders(sheets[key], news.firmed, periods)
    _move_waiting(sheets["waiting"], news.orders)
    _set(sheets["settings"], _settings(reading, periods, horizon))
    return {key: sheet.finished() for key, sheet in sheets.items()}, notes


def _settings(reading: Reading, periods: Periods, horizon: int) -> dict[str, Any]:
    """Those that change, and those that were inferred and might now be inferred otherwise."""
    old, scale = reading.settings, periods.new.scale
    inferred: dict[str, Any] = {"version": VERSION}
    if scale and scale.length:
        inferred["period_length"] = described(scale.length)
    if reading.forecast is not None:
        inferred["fit_until"] = periods.written(reading.forecast._history.labels()[-1], ())
    new: dict[str, Any] = {"periods": horizon}
    if "calendar" in old:
        new["calendar"] = "; ".join(map(periods.new.label, range(2, 2 + max(horizon, len(old["calendar"]) - 1))))
    else:
        new["start"] = periods.cell(2, [old["start"]] if "start" in old else ())
    return new | {key: value for key, value in inferred.items() if key not in old}


def _set(sheet: Sheet, settings: dict[str, Any]) -> None:
    for line in sheet.lines:
        if (key := setting_in(line)) in settings:
            sheet.put(line, value=settings.pop(key))
    for key, value in settings.items():
        sheet.add(setting=key, value=value)


def _move_waiting(sheet: Sheet, orders: Sequence[Orders]) -> None:
    unit = sheet.table.factors.get("waited", 1.0) if sheet.table else 1.0
    for line in sheet.lines:
        sheet.delete(line)
    for each in orders:
        sheet.add(item=each.item, name=each.name, quantity=each.quantity, waited=each.waited / unit, price=each.price)


def _move_demand(sheet: Sheet, periods: Periods) -> None:
    """A backlog is now in the waiting table, and a season starts one step on."""
    for line in sheet.lines:
        sheet.put(line, opening_backlog=None)
        if spelling(line.cells.get("process")) != "seasonal":
            continue
        if line.has("season") and isinstance(season := line.cells["season"], str):
            first, *rest = re.split("[;|]", season)
            sheet.put(line, season=";".join([*rest, first]))
        if line.has("trend") and line.has("level") and 1 in (periods.old.span(line) or [1]):
            level, trend = line.number_in("level"), line.number_in("trend")
            trend = trend * level if isinstance(trend, Percent) else trend
            sheet.put(line, level=max(level + trend, 0.0), trend=trend)
