"""A table of recorded numbers, such as past demand, read as tolerantly as a chain's tables."""

from collections.abc import Collection, Mapping
from itertools import pairwise
from pathlib import Path

import pandas as pd

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.calendars.labels import Calendar, continued
from pyomo_scm.calendars.scales import scale_of
from pyomo_scm.errors import FormatError
from pyomo_scm.formats.problems import Problems, nearest
from pyomo_scm.formats.tables.bodies import drop_totals, find_period_column, make_table
from pyomo_scm.formats.tables.grids import Grid, csv_grid
from pyomo_scm.formats.tables.headers import find_header
from pyomo_scm.formats.tables.layout import Layout, loose_spellings, squeezed
from pyomo_scm.formats.tables.rows import Row, Table, settle_decimal_marks
from pyomo_scm.formats.tables.timing import Timing
from pyomo_scm.formats.tables.workbooks import WORKBOOK_SUFFIXES, workbook_sheets
from pyomo_scm.uncertainty.processes.fitting.history import places_of

_PERIOD = "period"


def layout_of(names: Collection[str], others: Mapping[str, str]) -> Layout:
    """A column for each name, and one for the period. `others` are further spellings."""
    exact = {squeezed(name): name for name in [_PERIOD, *names]}
    loose = loose_spellings([_PERIOD]) | {squeezed(other): name for other, name in others.items()}
    return Layout([_PERIOD, *names], [], exact, loose, is_open=True)


def grids_in(path: FilePath, encoding: str | None, *layouts: Layout) -> list[Grid]:
    if Path(path).suffix.lower() in WORKBOOK_SUFFIXES:
        return [read(None) for read in workbook_sheets(path).values()]
    return [csv_grid(path, encoding, lambda text: any(layout.column(text) for layout in layouts))]


def recorded_table(grid: Grid, layout: Layout, problems: Problems, decimal: str | None) -> Table:
    if (table := make_table(grid, layout, problems)) is None:
        raise problems.error()
    drop_totals(table)
    find_period_column(table)
    table.rows = [row for row in table.rows if row.cells]
    settle_decimal_marks([table], (_PERIOD, "name"), decimal)
    return table


def read_recorded(
    path: FilePath,
    names: Collection[str],
    decimal: str | None,
    encoding: str | None,
    calendar: Calendar | None = None,
    items: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """The columns with these names, from a CSV file or a workbook's first sheet that has any.

    Given a `calendar`, even an empty one, the rows are periods and are put in order. `items` may head their sales.
    """
    layout, problems = layout_of(names, items or {}), Problems(path)
    grids = grids_in(path, encoding, layout)
    grid = next((each for each in grids if find_header(each, layout).columns.keys() & set(names)), None)
    if grid is None:
        first = next(iter(names), "")
        headers = [str(cell) for each in grids for _, cells in each.rows[:1] for cell in cells]
        hint = nearest(first, headers).replace("Did you mean", "Is it called")
        problems.add("", f"It has none of the {len(names):,} expected columns, such as {first!r}.{hint}")
        raise problems.error()
    table = recorded_table(grid, layout, problems, decimal)
    rows = table.rows
    if calendar is not None and _PERIOD in table.columns and _PERIOD not in names:
        with problems.at(""):
            rows = _in_order(rows, calendar, problems)
    columns: dict[str, list[float]] = {column: [] for column in table.columns if column in names}
    for row in rows:
        for column, values in columns.items():
            with problems.at(row.where):
                values.append(row.number_in(column))
    problems.raise_any()
    problems.warn()
    return pd.DataFrame(columns, pd.RangeIndex(1, len(rows) + 1))


def _in_order(rows: list[Row], calendar: Calendar, problems: Problems) -> list[Row]:
    """By the calendar if they are its periods. Otherwise any run of periods will do, such as last year's."""
    cells = []
    for row in rows:
        with problems.at(row.where):
            cells.append(row.cell(_PERIOD))
    if len(cells) < len(rows) or not rows:
        return rows
    timing = Timing(len(calendar), *continued(calendar)) if calendar else None
    scale = timing.scale if timing and timing.scale and timing.scale.place(cells[0]) is not None else None
    if timing and scale and all((scale.place(cell) or 0) % 1 == 0 for cell in cells):
        places = [timing.period(cell) for cell in cells]
    elif scale := scale_of(cells, (7, "day") if len(set(cells)) == 1 else None):
        places = places_of(cells, scale)
    else:
        raise FormatError("The period column must hold numbers, dates or labels such as W01.")
    order = sorted(range(len(rows)), key=places.__getitem__)
    for before, k in pairwise(order):
        if places[k] != places[before] + 1:
            fault = "is the same as" if places[k] == places[before] else "does not follow on from"
            raise FormatError(
                f"The period column must hold each period once, but {rows[k].address(_PERIOD)} {fault} "
                f"{rows[before].address(_PERIOD)}."
            )
    return [rows[k] for k in order]
