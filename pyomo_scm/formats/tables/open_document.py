"""The sheets of an .ods file. Calamine shows its errors as empty, and fills the memory for one cell in a far corner."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree

from pyomo_scm.errors import FormatError
from pyomo_scm.formats.limits import MAX_SHEET_CELLS
from pyomo_scm.formats.tables.cells import UNSAVED, Code, Percent, Unreadable
from pyomo_scm.formats.tables.grids import Merge, Sheet

_TABLE, _OFFICE, _TEXT = (f"{{urn:oasis:names:tc:opendocument:xmlns:{k}:1.0}}" for k in ("table", "office", "text"))
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_Run = tuple[int, int, list[tuple[int, int, Any]]]  # a first row and a count; each cell's column, count and value


def ods_sheets(data: bytes) -> dict[str, Sheet]:
    sheets: dict[str, Sheet] = {}
    runs: list[_Run] = []
    merges: list[Merge] = []
    number = 1
    with zipfile.ZipFile(io.BytesIO(data)).open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                count = _count(element, "rows-repeated")
                runs += [(number, count, cells)] if (cells := _cells(element, number, merges)) else []
                number += count
                element.clear()
            elif element.tag == f"{_TABLE}table":
                name = element.get(f"{_TABLE}name", "")
                sheets[name] = partial(lambda *own: (_rows(*own[:2]), own[2]), name, runs, merges)
                runs, merges, number = [], [], 1
    return sheets


def _count(element: ElementTree.Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _cells(row: ElementTree.Element, number: int, merges: list[Merge]) -> list[tuple[int, int, Any]]:
    cells, column = [], 0
    for cell in row:
        count, down, across = (_count(cell, what) for what in ("columns-repeated", "rows-spanned", "columns-spanned"))
        if down * across > 1:
            merges.append((range(number, number + down), range(column, column + across)))
        if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell)) not in (None, ""):
            cells.append((column, count, value))
        column += count
    return cells


def _rows(name: str, runs: list[_Run]) -> Iterator[tuple[int, list[Any]]]:
    for first, count, cells in runs:
        if count * (width := sum(cells[-1][:2])) > MAX_SHEET_CELLS:
            raise FormatError(f"sheet {name}, row {first} repeats past the limit of {MAX_SHEET_CELLS:,} cells.")
        row: list[Any] = [None] * width
        for column, repeats, value in cells:
            row[column : column + repeats] = [value] * repeats
        yield from ((number, row) for number in range(first, first + count))


def _value(cell: ElementTree.Element) -> Any:
    kind, text = cell.get(f"{_OFFICE}value-type"), "\n".join(map(_text, cell.iterfind(f"{_TEXT}p")))
    is_formula = f"{_TABLE}formula" in cell.attrib
    if cell.get(f"{_CALC}value-type") == "error" or (is_formula and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:[0-9]+", text)):
        return Unreadable(f"the error {text}")
    if kind in ("float", "currency", "percentage"):
        number = float(cell.attrib[f"{_OFFICE}value"])
        is_code = re.fullmatch(r"0[-0-9 ]*[0-9]|[^\W\d_]+-?0[0-9]+|[0-9]+(-[0-9]+)+", text) and len(text) < 30
        if is_code and int(re.sub("[^0-9]", "", text)) == number:
            return Code(int(number), text)
        return Percent(number) if kind == "percentage" else number
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind == "time":
        return Unreadable(f"a time, {text}")
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    return UNSAVED if is_formula and kind is None and not len(cell) else cell.get(f"{_OFFICE}string-value") or text


def _text(element: ElementTree.Element) -> str:
    spaces = {f"{_TEXT}s": " " * min(int(element.get(f"{_TEXT}c", 1)), 1000), f"{_TEXT}tab": "\t"}
    own = (spaces | {f"{_TEXT}line-break": "\n"}).get(element.tag, element.text or "")
    return own + "".join(_text(child) + (child.tail or "") for child in element)
