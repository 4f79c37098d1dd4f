"""The user's own tables, one period later: the same rows under a new start, with the stock and orders carried over."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pyomo_scm.calendars.scales import described, text_of
from pyomo_scm.chain.reading import own_items
from pyomo_scm.errors import ScmError
from pyomo_scm.formats.tables.cells import Code, Percent, Unreadable
from pyomo_scm.formats.tables.choosing import title_of
from pyomo_scm.formats.tables.layout import COLUMNS, TEXT_COLUMNS, VERSION, spelling
from pyomo_scm.formats.tables.reading import Reading
from pyomo_scm.formats.tables.rows import Row, Table
from pyomo_scm.formats.tables.settings import setting_in
from pyomo_scm.formats.tables.timing import Timing, ranges_in

Cells = list[list[Any]]
_STATE = ("opening", "in_transit", "arrives", "age")


class Goods(NamedTuple):
    item: str
    quantity: float
    age: int  # when it is first at hand
    arrives: int | None  # a period of the old chain; None for what is in store
    source: str


class Orders(NamedTuple):
    item: str
    name: str
    quantity: float
    waited: int
    price: float | None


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


def moved_on(
    reading: Reading, goods: Iterable[Goods], orders: Iterable[Orders], demand: Mapping[str, float], periods: int
) -> dict[str, Cells]:
    """Every sheet, by its title, for `periods` from the second on. `demand` is that of the first, by sale."""
    timing = reading.timing
    sheets = {key: _Sheet(table, timing) for key, table in reading.tables.items()}
    for key in ("settings", "stock"):
        sheets.setdefault(key, _Sheet(None, timing))
    _move_stock(sheets["stock"], goods, set(own_items(reading.chain.productions.values())), timing)
    if "demand" in sheets:
        _move_demand(sheets["demand"], timing)
    settings: dict[str, Any] = {"periods": periods}
    if "calendar" in reading.settings:
        settings["calendar"] = "; ".join(
            map(timing.label, range(2, 2 + max(periods, len(reading.settings["calendar"]) - 1)))
        )
    else:
        settings["start"] = timing.label(2)
    if timing.scale and timing.scale.length:
        settings["period_length"] = described(timing.scale.length)
    cells = {key: sheet.cells for key, sheet in sheets.items()}
    if waiting := [[each.item, each.name, each.quantity, each.waited, each.price] for each in orders]:
        cells["waiting"] = [COLUMNS["waiting"], *waiting]
    elif "waiting" in cells:
        cells["waiting"] = [COLUMNS["waiting"]]
    if reading.forecast is not None:
        history = reading.forecast._history
        labels, sold = history.labels(1), {name: demand.get(sale) for sale, name in reading.fitted.items()}
        figures = [*history.sales.astype(object).where(history.sales.notna(), None).to_numpy().tolist()]
        figures.append([sold.get(name) for name in history.sales])
        cells["history"] = [
            ["period", *history.sales],
            *([label, *row] for label, row in zip(labels, figures, strict=True)),
        ]
        settings |= {} if "fit_until" in reading.settings else {"fit_until": labels[-2]}
    _set(sheets["settings"], settings | ({} if "version" in reading.settings else {"version": VERSION}))
    others = [source for source in reading.sources if source not in reading.chosen.values()]
    kept = {title_of(reading.chosen.get(key, key)): rows for key, rows in cells.items()}
    for source in others:
        with contextlib.suppress(ScmError):  # reading has already noted that it is left out
            title = title_of(source)
            title = f"#{title}"[:31] if title.casefold() in map(str.casefold, kept) else title
            kept[title] = [list(map(_value, row)) for _, row in reading.sources[source](None).rows] or [[None]]
    return {title: [row + [None] * (max(map(len, rows)) - len(row)) for row in rows] for title, rows in kept.items()}


class _Sheet:
    """A table's header and rows, to be edited by column. Numbers are read, and periods get their labels."""

    def __init__(self, table: Table | None, timing: Timing) -> None:
        self.table, self.places = table, dict(table.header.columns) if table else {}
        self.lines = table.lines if table else []
        self.cells: Cells = [list(map(_value, table.header.cells)) if table else []]
        if "note" in (headers := list(map(spelling, self.cells[0]))):
            self.places["note"] = headers.index("note")
        for k in table.header.across if table else ():
            with contextlib.suppress(ScmError):
                self.cells[0][k] = _labelled(self.cells[0][k], timing)
        for line in self.lines:
            self.cells.append(row := [_value(cell) for cell in line.written[: len(self.cells[0])]])
            for column in line.cells:
                with contextlib.suppress(ScmError):
                    row[self.places[column]] = _written(line, column, timing)
            for k in (k for k in line.table.header.across if k < len(row) and row[k] is not None):
                with contextlib.suppress(ScmError):
                    row[k] = Row(line.table, line.number, {"quantity": line.written[k]}).plain("quantity")

    def put(self, row: list[Any], **values: Any) -> None:
        for column, value in values.items():
            if value is not None and column not in self.places:
                self.places[column] = len(self.cells[0])
                self.cells[0].append(column)
            if (place := self.places.get(column)) is not None:
                row += [None] * (place + 1 - len(row))
                row[place] = value

    def add(self, **values: Any) -> None:
        self.cells.append([])
        self.put(self.cells[-1], **values)

    def pairs(self) -> list[tuple[Row, list[Any]]]:
        return list(zip(self.lines, self.cells[1:], strict=True))


def _value(cell: Any) -> Any:
    return (
        cell.text
        if isinstance(cell, Code)
        else cell.reason.removeprefix("the error ")
        if isinstance(cell, Unreadable)
        else cell
    )


def _written(line: Row, column: str, timing: Timing) -> Any:
    cell = line.cells[column]
    if column in ("period", "arrives"):
        return _labelled(cell, timing, within=column == "arrives")
    if column in TEXT_COLUMNS or not isinstance(cell, str) or (line.has("setting") and setting_in(line) != "discount"):
        return _value(cell)
    return line.plain(column)


def _labelled(cell: Any, timing: Timing, within: bool = False) -> Any:
    """A period that is given by its number would mean a later one from the new start."""
    if timing.scale is None or text_of(cell).lower() == "all":
        return cell
    parts = [
        timing.label(timing.period(first, within))
        + ("" if last is first else f"..{timing.label(timing.period(last)) if last else ''}")
        for first, last in ranges_in(cell, timing.scale)
    ]
    return "; ".join(parts)


def _set(sheet: _Sheet, settings: dict[str, Any]) -> None:
    for line, row in sheet.pairs():
        if (key := setting_in(line)) in settings:
            sheet.put(row, value=settings.pop(key))
    for key, value in settings.items():
        sheet.add(setting=key, value=value)


def _move_stock(sheet: _Sheet, goods: Iterable[Goods], items: set[str], timing: Timing) -> None:
    """Shipments that are still to come stay in their rows. An item's first row takes its newest stock."""
    free: dict[str, list[Any]] = {}
    counted = set[tuple[int, int]]()
    unit = sheet.table.factors.get("age", 1.0) if sheet.table else 1.0
    for line, row in sheet.pairs():
        is_due = False
        with contextlib.suppress(ScmError):
            is_due = line.origin("in_transit") not in counted if line.has("in_transit") else False
            is_due = is_due and line.number_in("in_transit") > 0 and timing.period(line.cell("arrives"), True) > 1
        counted |= {line.origin("in_transit")} if line.has("in_transit") else set()
        if line.name("item") in items:
            sheet.put(row, **dict.fromkeys(_STATE[: 1 if is_due else None]))
            if (
                not is_due
                and free.setdefault(line.name("item"), row) is not row
                and line.cells.keys() <= {"item", *_STATE}
            ):
                sheet.cells[:] = [other for other in sheet.cells if other is not row]
    for each in sorted(goods, key=lambda each: (each.arrives or 0, each.age)):
        values: dict[str, Any] = {"age": each.age / unit or None}
        if each.arrives is None:
            values["opening"] = each.quantity
        else:
            values |= {"in_transit": each.quantity, "arrives": timing.label(each.arrives)}
        if each.arrives is None and each.item in free:
            sheet.put(free.pop(each.item), **values)
        else:
            sheet.add(item=each.item, **values, note=each.source if each.arrives else None)


def _move_demand(sheet: _Sheet, timing: Timing) -> None:
    """A backlog is now in the waiting table, and a season starts one step on."""
    for line, row in sheet.pairs():
        sheet.put(row, opening_backlog=None)
        if spelling(line.cells.get("process")) != "seasonal":
            continue
        if line.has("season") and isinstance(season := line.cells["season"], str):
            first, *rest = re.split("[;|]", season)
            sheet.put(row, season=";".join([*rest, first]))
        if line.has("trend") and line.has("level") and 1 in (timing.span(line) or [1]):
            level, trend = line.number_in("level"), line.number_in("trend")
            trend = trend * level if isinstance(trend, Percent) else trend
            sheet.put(row, level=max(level + trend, 0.0), trend=trend)
