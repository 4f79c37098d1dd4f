"""A chain from DataFrames, a folder of CSV files or a workbook, and back again. docs/tables.md describes the tables."""

import difflib
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import FormatError, listing, suggest
from pyomo_scm.formats.problems import Problems
from pyomo_scm.formats.tables.grids import TEXT_SUFFIXES, Grid, csv_grid, frame_grid, workbook_grids
from pyomo_scm.formats.tables.layout import COLUMNS, OPTIONAL_TABLES, column_named, table_named
from pyomo_scm.formats.tables.numbers import check_decimal
from pyomo_scm.formats.tables.reading import chain_from_grids
from pyomo_scm.formats.tables.writing import as_cells, chain_to_records, write_cells


def read_tables(
    path: FilePath, *, periods: int | None = None, decimal: str | None = None, encoding: str | None = None
) -> SupplyChain:
    """The chain in a workbook or a folder of CSV files. A `FormatError` lists all of their problems.

    periods: takes the place of the setting.
    decimal: "." or ",", for files that do not show whether 1,200 is more than a thousand.
    encoding: the code page of CSV files that are not Unicode.
    """
    check_decimal(decimal)
    problems = Problems(path)
    if Path(path).suffix.lower() in TEXT_SUFFIXES and not Path(path).is_dir():
        raise FormatError(f"{path} is one table, and a chain has several. Give the folder that holds them all.")
    grids = _folder(Path(path), encoding, problems) if Path(path).is_dir() else _workbook(path, problems)
    return chain_from_grids(grids, problems, periods, None, decimal)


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
    return chain_from_grids(grids, Problems("from_frames"), periods, name, decimal)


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


def _folder(folder: Path, encoding: str | None, problems: Problems) -> dict[str, Grid]:
    try:
        files = sorted(file for file in folder.iterdir() if file.suffix.lower() in TEXT_SUFFIXES)
    except OSError as error:
        raise FormatError(f"Cannot read {folder}: {error.strerror}.") from error
    titles = {file.name: file.stem for file in files if not file.name.startswith((".", "~$"))}
    grids = {}
    for table, file in _choose(titles, "files", problems).items():
        with problems.at(""):
            grids[table] = csv_grid(folder / file, encoding, partial(column_named, table))
        problems.incomplete |= table not in grids
    return grids


def _workbook(path: FilePath, problems: Problems) -> dict[str, Grid]:
    grids, sheets = workbook_grids(path, lambda sheet: table_named(sheet) is not None)
    if not grids and any(sheet.endswith("_SD") for sheet in sheets):
        raise FormatError(f"{path} holds the Willems chains. Choose one with --chain N, or use read_willems.")
    return {table: grids[sheet] for table, sheet in _choose({s: s for s in sheets}, "sheets", problems).items()}


def _choose(titles: dict[str, str], what: str, problems: Problems) -> dict[str, str]:
    """Which file or sheet holds each table. Others are ignored, unless they look like a missing table misspelt."""
    chosen: dict[str, str] = {}
    for source, title in titles.items():
        if (table := table_named(title)) and chosen.setdefault(table, source) != source:
            problems.add("", f"Both {chosen[table]!r} and {source!r} hold the {table} table. Keep one.")
    missing = [table for table in COLUMNS if table not in chosen]
    for source, title in titles.items():
        if table_named(title) is None and (meant := _meant(title.lower(), missing)):
            problems.add("", f"There is no table {source!r}. Did you mean {meant!r}?")
            problems.incomplete = True
    if not chosen:
        problems.add("", f"It has none of the {what} {listing(COLUMNS)}; only {listing(titles) or 'nothing'}.")
        raise problems.error()
    return chosen


def _meant(title: str, tables: Iterable[str]) -> str | None:
    close = difflib.get_close_matches(title, tables, n=1, cutoff=0.75)
    return close[0] if close else next((table for table in tables if title.startswith(f"{table} (")), None)
