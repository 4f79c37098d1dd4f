"""A chain from DataFrames, a folder of CSV files or a workbook, and back again. docs/tables.md describes the tables."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import FormatError, listing, suggest
from pyomo_scm.formats.problems import Problems
from pyomo_scm.formats.tables.choosing import choose, grid_of_columns, sources_in
from pyomo_scm.formats.tables.grids import TEXT_SUFFIXES, frame_grid
from pyomo_scm.formats.tables.layout import COLUMNS, OPTIONAL_TABLES
from pyomo_scm.formats.tables.mapping import read_map
from pyomo_scm.formats.tables.numbers import check_decimal
from pyomo_scm.formats.tables.reading import Reading, read_grids
from pyomo_scm.formats.tables.writing import as_cells, chain_to_records, write_cells


def read_tables(
    path: FilePath, *, periods: int | None = None, decimal: str | None = None, encoding: str | None = None
) -> SupplyChain:
    """The chain in a workbook or a folder of CSV files. A `FormatError` lists all of their problems.

    periods: takes the place of the setting.
    decimal: "." or ",", for files that do not show whether 1,200 is more than a thousand.
    encoding: the code page of CSV files that are not Unicode.
    """
    return read_file(path, periods=periods, decimal=decimal, encoding=encoding).chain


def read_file(
    path: FilePath, *, periods: int | None = None, decimal: str | None = None, encoding: str | None = None
) -> Reading:
    """`read_tables`, with what was read on the way."""
    check_decimal(decimal)
    problems, grids = Problems(path), {}
    if Path(path).suffix.lower() in TEXT_SUFFIXES and not Path(path).is_dir():
        raise FormatError(f"{path} is one table, and a chain has several. Give the folder that holds them all.")
    sources = sources_in(path, encoding)
    mapped = read_map(grid_of_columns(sources), problems)
    problems.raise_any()
    for table, source in (chosen := choose(sources, problems, mapped)).items():
        with problems.at(""):
            grids[table] = sources[source](None)
        problems.incomplete |= table not in grids
    return replace(read_grids(grids, problems, periods, None, decimal, mapped.layouts), sources=sources, chosen=chosen)


def from_frames(
    *, periods: int | None = None, name: str | None = None, decimal: str | None = None, **tables: Any
) -> SupplyChain:
    """The chain in DataFrames: `productions`, `inputs`, `demand`, `stock`, `settings`, and the other tables.

    Any may be left out, and a cell may hold a polynomial. `periods` and `name` take the place of the settings.
    """
    check_decimal(decimal)
    for table in tables:
        if table not in COLUMNS:
            raise FormatError(f"There is no table {table!r}.{suggest(table, COLUMNS)} They are {listing(COLUMNS)}.")
    grids = {table: frame_grid(frame, table) for table, frame in tables.items() if frame is not None}
    mapped = read_map(grids.pop("columns", None), problems := Problems("from_frames"))
    problems.raise_any()
    return read_grids(grids, problems, periods, name, decimal, mapped.layouts).chain


def to_frames(chain: SupplyChain) -> dict[str, pd.DataFrame]:
    """The chain's tables by name, such that `from_frames(**to_frames(chain))` is the same chain."""
    tables = {table: as_cells(table, rows) for table, rows in chain_to_records(chain).items()}
    return {
        table: pd.DataFrame(rows, columns=header)
        for table, (header, *rows) in tables.items()
        if rows or table not in OPTIONAL_TABLES
    }


def write_tables(chain: SupplyChain, path: FilePath) -> None:
    """Write a workbook (.xlsx), or a folder of CSV files (a name with no ending), that `read_tables` reads back."""
    write_cells({table: as_cells(table, rows) for table, rows in chain_to_records(chain).items()}, path)
