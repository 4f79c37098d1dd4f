"""Results never take the place of a user's own tables, some of which have the same names."""

import os
import warnings
from pathlib import Path

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.errors import FormatError, ScmError
from pyomo_scm.formats.problems import Problems
from pyomo_scm.formats.tables.choosing import choose, csv_reader, text_files
from pyomo_scm.formats.tables.layout import table_named
from pyomo_scm.formats.tables.workbooks import workbook_sheets
from pyomo_scm.results import backtest
from pyomo_scm.results.simulation import TABLES

_OTHER_TABLES = (
    *("summary", "orders", "supplier_totals", "first_period", "history"),
    *("profits", "path_runs", "path_history"),
)
RESULT_FILES = [f"{name}.csv" for name in dict.fromkeys((*_OTHER_TABLES, *TABLES, *backtest.TABLES))]
# How the CSV files of results begin: the summary, and the main tables.
_SUMMARY = "\ufeffname,value\r\nformat_version,".encode()
_MAIN_HEADERS = ("production,kind,item,quantity", "period,production,kind,item,mean,", "period,policy,cost,")
_MAIN_TABLES = [f"\ufeff{header}".encode() for header in _MAIN_HEADERS]


def check_nothing_is_lost(path: FilePath) -> None:
    """Refuse a folder, workbook or CSV file that holds a chain's tables, or other files that results would replace."""
    if os.path.isdir(path):
        own = RESULT_FILES if _starts_with(Path(path, "summary.csv"), _SUMMARY) else []
        for file in text_files(path):
            if file.name not in own and (table_named(file.stem) or file.name.lower() in RESULT_FILES):
                raise FormatError(f"Cannot write {path}: it holds your own table {file.name}. Give another folder.")
    elif os.path.isfile(path) and _holds_tables(Path(path)):
        raise FormatError(f"Cannot write {path}: it holds a chain's tables, which results never replace.")


def is_main_table(file: FilePath) -> bool:
    """Whether it is results that were written as one CSV file."""
    return _starts_with(file, *_MAIN_TABLES)


def _holds_tables(file: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            if file.suffix.lower() == ".csv":
                return not is_main_table(file) and bool(choose({file.name: csv_reader(file, None)}, Problems(file)))
            sheets = workbook_sheets(file)
            first_cells = [cells[0] for _, cells in sheets["summary"](2).rows] if "summary" in sheets else []
            is_results = first_cells == ["name", "format_version"]
            others = {
                name: read for name, read in sheets.items() if not is_results or f"{name}.csv" not in RESULT_FILES
            }
            return bool(choose(others, Problems(file)))
    except ScmError:
        return False


def _starts_with(file: FilePath, *starts: bytes) -> bool:
    if not os.path.isfile(file) or not os.access(file, os.R_OK):
        return False
    with open(file, "rb") as opened:
        return opened.read(max(map(len, starts))).startswith(starts)
