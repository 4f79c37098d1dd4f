"""The sheets of a workbook, with what a library's plain values would hide: errors, formats and merged cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.errors import FormatError, ScmError, ScmWarning
from pyomo_scm.formats.limits import MAX_UNPACKED_BYTES
from pyomo_scm.formats.tables.cells import UNCALCULATED, UNSAVED, Unreadable, as_shown
from pyomo_scm.formats.tables.grids import Grid, Merge, Sheet, filled_rows, with_merges
from pyomo_scm.formats.tables.open_document import ods_sheets
from pyomo_scm.formats.tables.xlsx import for_openpyxl, is_uncalculated, unescaped
from pyomo_scm.formats.text_file import read_bytes

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_FORMULA = re.compile(rb"[<:]f[\s/>]|\x00")  # a zero byte shows UTF-16, in which the tag would be missed
_OLE = b"\xd0\xcf\x11\xe0"  # how an .xls file starts


def workbook_sheets(path: FilePath) -> dict[str, Callable[[int | None], Grid]]:
    """For each sheet, a function that reads so many of its rows that are not empty, or all for None."""
    data = read_bytes(path)
    with _reading(path):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist() if data.startswith(b"PK") else []
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise FormatError(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB.")
        names = [member.filename for member in members]
        kinds = {"xl/workbook.xml": _xlsx_sheets, "content.xml": ods_sheets}
        read = next((kinds[name] for name in kinds if name in names), _xls_sheets if data[:4] == _OLE else _xlsb_sheets)
        sheets = read(data)
    if read is _xlsb_sheets:
        hidden = "errors such as #N/A, merged cells and leading zeros"
        warnings.warn(f"{Path(path).name}: In this format, {hidden} cannot be seen. Save it as .xlsx.", ScmWarning, 2)

    def grid(name: str, most: int | None) -> Grid:
        with _reading(path):
            rows, merges = sheets[name]()
            found = Grid(f"sheet {name}", list(islice(filled_rows(rows, f"sheet {name}"), most)))
            return with_merges(found, merges) if most is None else found

    return {name: partial(grid, name) for name in sheets}


@contextmanager
def _reading(path: FilePath) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of each style and extension it drops
            yield
    except (ScmError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in each library
        raise FormatError(f"Cannot read {path} as a workbook. It may be damaged or have a password: {error}") from error


def _xlsx_sheets(data: bytes) -> dict[str, Sheet]:
    import openpyxl
    from openpyxl.utils import range_boundaries

    data = for_openpyxl(data)
    cell = partial(_xlsx_cell, is_uncalculated(data))
    load = partial(openpyxl.load_workbook, read_only=True)
    book, with_formulas = load(io.BytesIO(data), data_only=True), cache(lambda: load(io.BytesIO(data)))

    def merges(content: bytes) -> Iterator[Merge]:
        # openpyxl lists them only once it has made an object of every cell that they cover.
        for found in re.finditer(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+[0-9]+:[A-Z]+[0-9]+)", content):
            left, top, right, bottom = range_boundaries(found[1].decode())
            yield range(top, bottom + 1), range(left - 1, right)

    def read(name: str) -> Any:
        values = book[name]
        values.reset_dimensions()
        content = zipfile.ZipFile(io.BytesIO(data)).read(values._worksheet_path)
        if not _FORMULA.search(content):  # then one pass is enough
            return enumerate((map(cell, row, row) for row in values.rows), 1), merges(content)
        (formulas := with_formulas()[name]).reset_dimensions()
        rows = (map(cell, *pair) for pair in zip(values.rows, formulas.rows, strict=True))
        return enumerate(rows, 1), merges(content)

    return {sheet.title: partial(read, sheet.title) for sheet in book.worksheets}


def _xlsx_cell(uncalculated: bool, cell: Any, formula: Any) -> Any:
    if cell.value is None:
        return UNSAVED if formula.data_type == "f" and cell.data_type == "n" else None
    if uncalculated and formula.data_type == "f" and not _is_given(cell):
        return UNCALCULATED
    if cell.data_type == "e":
        return Unreadable(f"the error {cell.value}")
    if isinstance(cell.value, str):
        return unescaped(cell.value)
    return as_shown(cell.value, cell.number_format or "") if type(cell.value) in (int, float) else cell.value


def _is_given(cell: Any) -> bool:
    """Whether it is anything but 0, which in a date's format reads as midnight."""
    return cell.value not in (0, datetime.time(), datetime.timedelta())


def _xls_sheets(data: bytes) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return Unreadable(f"the error {xlrd.error_text_from_code[cell.value]}")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return as_shown(cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str or "")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def read(sheet: Any) -> Any:
        merges = ((range(top + 1, end + 1), range(left, right)) for top, end, left, right in sheet.merged_cells)
        return enumerate((map(value, row) for row in sheet.get_rows()), 1), merges

    return {sheet.name: partial(read, sheet) for sheet in book.sheets()}


def _xlsb_sheets(data: bytes) -> dict[str, Sheet]:
    import python_calamine

    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

    def read(name: str) -> Any:
        return enumerate(book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1), ()

    return {name: partial(read, name) for name in book.sheet_names}
