"""The tables that `pyomo-scm init --history` writes: a sales history, and a row to fill in for each of its items."""

from pathlib import Path
from typing import Any

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.calendars.scales import LENGTHS, Dates, Length, days_in, described, scale_of, share_between
from pyomo_scm.errors import FormatError, listing
from pyomo_scm.formats.problems import Problems
from pyomo_scm.formats.tables.choosing import csv_reader, sources_in
from pyomo_scm.formats.tables.grids import TEXT_SUFFIXES, Grid
from pyomo_scm.formats.tables.history import has_sales, read_history
from pyomo_scm.formats.tables.layout import LAYOUTS, table_suggested
from pyomo_scm.formats.tables.reading import _tables
from pyomo_scm.formats.tables.sales import drop_strays, keep_sales
from pyomo_scm.formats.tables.timing import find_timing
from pyomo_scm.formats.template import Cells, settings_rows
from pyomo_scm.uncertainty.processes.fitting.history import History

BLANK = "?"  # an empty cell would pass for 0, but this is an error until it is filled in
_PERIODS = 13  # a quarter, in weeks
_HOLDING_RATE = 0.25  # a year: the textbooks' usual figure
_IRREGULAR = 0.2  # with more of its dates between periods, a history is one of order lines


def starter_tables(
    path: FilePath, length: Length | None = None, decimal: str | None = None, encoding: str | None = None
) -> Cells:
    """The history is netted and added up by period. Dated lines go into weeks, unless `length` says otherwise."""
    history, settings = _read(path, length, decimal, encoding)
    sales, length = history.sales, history.scale.length
    items, labels = sorted(sales.columns), {place: history.scale.label(place) for place in sales.index}
    rows = settings_rows(Path(path).stem.strip() or "chain", _PERIODS)
    if length:
        rows += [
            ["period_length", described(length).removeprefix("1 "), "The plan starts in the period after the history."],
            ["holding_rate", _HOLDING_RATE, "What keeping an item for a year costs, as a share of its cost."],
        ]
    if "missing_sales" in settings:
        rows.append(["missing_sales", "zero", "In a period with no figure, nothing was sold."])
    return {
        "settings": rows,
        "productions": _noted(
            ["name", "output", "lag", "cost", "supplier", "minimum", "multiple"],
            [[f"buy {item}", item, BLANK, BLANK, "", "", ""] for item in items],
            "Fill in each ?. lag is the lead time in periods, and cost what you pay for a unit.",
        ),
        "demand": _noted(
            ["item", "price", "service_time"],
            [[item, BLANK, ""] for item in items],
            "Quantities come from the history. Unmet demand is lost, unless customers wait service_time periods.",
        ),
        "stock": _noted(
            ["item", "opening", "storage_cost", "safety_stock", "in_transit", "arrives"],
            [[item, BLANK, "" if length else BLANK, "", "", ""] for item in items],
            "opening is on hand now. For each further open order, add a row with in_transit and arrives.",
        ),
        "history": [
            ["item", "period", "quantity"],
            *([item, labels[place], _tidy(sold)] for item in items for place, sold in sales[item].dropna().items()),
        ],
    }


def _tidy(sold: float) -> float:
    return int(sold) if sold.is_integer() else float(f"{sold:.12g}")


def _noted(header: list[str], rows: list[list[Any]], note: str) -> list[list[Any]]:
    return [[*header, "note"], *([*row, "" if k else note] for k, row in enumerate(rows))]


def _read(
    path: FilePath, length: Length | None, decimal: str | None, encoding: str | None
) -> tuple[History, dict[str, Any]]:
    """The history, and the settings that it was read with."""
    problems, history = Problems(path), None
    tables = _tables({"history": _grid(path, encoding)}, LAYOUTS, problems, decimal)
    problems.raise_any()
    if (table := tables.get("history")) is not None:
        keep_sales(table)
    if table is None or not has_sales(table):
        raise FormatError(f"{path} holds no sales. It needs the columns item, period (or date) and quantity.")
    settings: dict[str, Any] = {"periods": _PERIODS, **({"period_length": length} if length else {})}
    with problems.at(table.grid.label):
        drop_strays(table, has_start=False)
        past = [row.cells["period"] for row in table.rows if row.has("period")]
        if _is_by_day(list(dict.fromkeys(past))):
            settings |= {"period_length": length or LENGTHS["week"], "missing_sales": "zero"}
        if timing := find_timing(settings, tables, past, problems):
            history, _ = read_history(table, timing, settings)
    problems.raise_any()
    assert history is not None
    problems.warn()
    return history, settings


def _is_by_day(cells: list[Any]) -> bool:
    scale = scale_of(cells)
    return isinstance(scale, Dates) and (days_in(scale.length) < 7 or share_between(scale, cells) > _IRREGULAR)


def _grid(path: FilePath, encoding: str | None) -> Grid:
    if not Path(path).exists():
        raise FormatError(f"There is no file {path}.")
    if Path(path).suffix.lower() in TEXT_SUFFIXES:
        return csv_reader(Path(path), encoding)(None)
    sources = sources_in(path, encoding)
    titles = {name: Path(name).stem if Path(path).is_dir() else name for name in sources}
    named = [name for name, title in titles.items() if len(titles) == 1 or table_suggested(title) == "history"]
    if len(named) != 1:
        raise FormatError(f"{path} has {listing(map(repr, sources)) or 'no tables'}. Call the one with sales history.")
    return sources[named[0]](None)
