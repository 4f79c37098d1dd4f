"""A table of recorded numbers, such as past demand, read as tolerantly as a chain's tables."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.formats.problems import Problems, nearest
from pyomo_scm.formats.tables.grids import WORKBOOK_SUFFIXES, Grid, csv_grid, workbook_grids
from pyomo_scm.formats.tables.rows import make_table, settle_decimal_marks, spelling

_PERIOD = "period"


def read_recorded(path: FilePath, names: Collection[str], decimal: str | None, encoding: str | None) -> pd.DataFrame:
    """The columns with these names, from a CSV file or a workbook's first sheet that has any, in `period` order."""
    loosely = {spelling(name): name for name in [_PERIOD, *names]}

    def column_named(header: str) -> str | None:
        return header if header in names else loosely.get(spelling(header))

    def has_names(grid: Grid) -> bool:
        return any(column_named(str(cell)) in names for _, cells in grid.rows for cell in cells)

    if Path(path).suffix.lower() in WORKBOOK_SUFFIXES:
        grids = list(workbook_grids(path, lambda sheet: True)[0].values())
    else:
        grids = [csv_grid(path, encoding, column_named)]
    problems, grid = Problems(path), next(filter(has_names, grids), None)
    if grid is None:
        first = next(iter(names), "")
        headers = [str(cell) for each in grids for _, cells in each.rows[:1] for cell in cells]
        hint = nearest(first, headers).replace("Did you mean", "Is it called")
        problems.add("", f"It has none of the {len(names):,} expected columns, such as {first!r}.{hint}")
        raise problems.error()
    table = make_table(grid, column_named, names, [], problems, strict=False)
    if table is None:
        raise problems.error()
    settle_decimal_marks([table], (), decimal)
    columns: dict[str, list[float]] = {column: [] for column in table.columns}
    for row in table.rows:
        for column, values in columns.items():
            with problems.at(row.where):
                values.append(row.number_in(column))
    problems.raise_any()
    frame = pd.DataFrame(columns)
    if _PERIOD in frame and _PERIOD not in names:
        if sorted(frame[_PERIOD]) != list(range(1, len(frame) + 1)):
            problems.add("", f"The period column must hold each of 1 to {len(frame)} once.")
            raise problems.error()
        frame = frame.sort_values(_PERIOD).drop(columns=_PERIOD)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
