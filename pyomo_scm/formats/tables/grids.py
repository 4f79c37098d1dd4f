"""CSV files, sheets and DataFrames as grids of cells. A cell is a number, text, a date or None."""

import csv
import io
import math
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
import python_calamine

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.errors import FormatError, ScmError
from pyomo_scm.formats.limits import MAX_SHEET_CELLS, MAX_UNPACKED_BYTES
from pyomo_scm.formats.text_file import read_bytes, read_text

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
HEADER_ROWS = 50  # a header is looked for in this many rows that are not empty
# In CSV, an apostrophe before one of these keeps a spreadsheet from running the text as a formula.
GUARDED = ("=", "+", "-", "@", "'")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds something other than a value."""

    reason: str


@dataclass
class Grid:
    label: str  # the file or sheet, for messages
    rows: list[tuple[int, list[Any]]]  # those that are not empty, by the number a spreadsheet shows
    delimiter: str | None = None  # of a CSV file
    from_frame: bool = False


def _grid_rows(rows: Iterable[Iterable[Any]], label: str, first: int = 1) -> list[tuple[int, list[Any]]]:
    found, size = [], 0
    for number, row in enumerate(rows, first):
        cells = [cleaned(cell) for cell in row]
        size += len(cells) + 1
        if size > MAX_SHEET_CELLS:
            raise FormatError(f"{label} has more than the limit of {MAX_SHEET_CELLS:,} cells.")
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            found.append((number, cells))
    return found


def cleaned(cell: Any) -> Any:
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.translate(_INVISIBLE).strip()) or None
    if cell is pd.NA or cell is pd.NaT or (pd.api.types.is_float(cell) and math.isnan(cell)):
        return None
    return cell


def frame_grid(frame: Any, name: str) -> Grid:
    """Rows are numbered from 1. A named index counts as columns."""
    if not isinstance(frame, pd.DataFrame):
        try:
            frame = pd.DataFrame(frame, dtype=object)
        except (TypeError, ValueError):
            raise FormatError(f"{name} must be a DataFrame, not {type(frame).__name__}.") from None
    if named := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(named)
    rows = [list(frame.columns), *frame.itertuples(index=False, name=None)]
    return Grid(name, _grid_rows(rows, name, first=0), from_frame=True)


def csv_grid(path: FilePath, encoding: str | None, column_named: Callable[[str], str | None]) -> Grid:
    """The delimiter is the one that shows the most known columns."""
    text, label = read_text(path, encoding), os.path.basename(path)
    if not text.strip():
        raise FormatError(f"{label} is empty. A table needs at least its header.")
    delimiters = ",;\t|"
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        delimiters, text = declared[1], "\n" + text[declared.end() :]

    def fit(delimiter: str) -> tuple[int, int]:
        rows = [cells for _, cells in _grid_rows(_records(text[:100_000], delimiter), label)][:HEADER_ROWS]
        known = [sum(column_named(str(cell)) is not None for cell in cells) for cells in rows] or [0]
        header = known.index(max(known))
        return max(known), -sum(len(cells) > len(rows[header]) for cells in rows[header:])

    try:
        delimiter = max(delimiters, key=fit)
        _check_quotes(text, delimiter, label)
        return Grid(label, _grid_rows(_records(text, delimiter), label), delimiter)
    except csv.Error as error:
        raise FormatError(f"{label} cannot be read as CSV: {error}.") from None


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    for record in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
        yield [_unguarded(cell.strip()) for cell in record]


def _unguarded(cell: str) -> str:
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and (cell[1:].startswith(GUARDED) or cell[1:].isdigit()) else cell


def _check_quotes(text: str, delimiter: str, label: str) -> None:
    """A quotation mark that is never closed would swallow the rows after it."""
    ending = "end of the file"
    records = list(csv.reader(io.StringIO(f"{text}\n{ending}"), delimiter=delimiter, skipinitialspace=True))
    if records[-1] != [ending]:
        raise FormatError(f"{label}, row {len(records)} opens a quotation mark that is never closed.")


def workbook_grids(path: FilePath, wanted: Callable[[str], bool]) -> tuple[dict[str, Grid], list[str]]:
    """The wanted sheets, and the names of all."""
    data = read_bytes(path)
    try:
        members = []
        if data.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
                raise FormatError(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB.")
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of each style and extension it drops
            sheets = _xlsx_sheets(data) if "xl/workbook.xml" in (m.filename for m in members) else _other_sheets(data)
            labels = {name: f"sheet {name}" for name in sheets if wanted(name)}
            return {k: Grid(label, _grid_rows(sheets[k](), label)) for k, label in labels.items()}, list(sheets)
    except (ScmError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in either library
        raise FormatError(f"Cannot read {path} as a workbook. It may be damaged or have a password: {error}") from error


Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]


def _other_sheets(data: bytes) -> Sheets:
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

    def reader(name: str) -> Any:
        return lambda: book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    return {name: reader(name) for name in book.sheet_names}


def _xlsx_sheets(data: bytes) -> Sheets:
    """By openpyxl, since calamine shows errors and formulas with no saved value as empty cells."""
    import openpyxl

    books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)]

    def reader(name: str) -> Any:
        values, formulas = (book[name] for book in books)
        values.reset_dimensions()
        formulas.reset_dimensions()
        return lambda: (map(_xlsx_cell, *rows) for rows in zip(values.rows, formulas.rows, strict=True))

    return {sheet.title: reader(sheet.title) for sheet in books[0].worksheets}


def _xlsx_cell(cell: Any, formula: Any) -> Any:
    if cell.value is None:
        unsaved = formula.data_type == "f" and cell.data_type == "n"
        return Unreadable("a formula with no saved value. Open the workbook and save it again") if unsaved else None
    if cell.data_type == "e":
        return Unreadable(f"the error {cell.value}")
    if type(cell.value) is int and cell.value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # a code shown as 007
    return cell.value
