"""Writes the same sheets as .xlsx, .ods, .xls or CSV files, as a spreadsheet program would save them."""

import csv
import datetime
import zipfile
from typing import NamedTuple
from xml.sax.saxutils import escape

import openpyxl
import xlwt

FORMS = ("xlsx", "ods", "xls", "csv")
ABOVE, LEFT, NOT_AVAILABLE = "(merged with the cell above)", "(merged with the cell to the left)", "#N/A"


class Shown(NamedTuple):
    value: float
    form: str
    text: str


def percent(value):
    return Shown(value / 100, "0%", f"{value}%")


def code(value):
    return Shown(value, "00000", f"{value:05}")


def save(sheets, folder, form):
    path = folder / f"chain.{form}" if form != "csv" else folder / "chain"
    {"xlsx": _xlsx, "ods": _ods, "xls": _xls, "csv": _csv}[form](sheets, path)
    return path


def _cells(rows):
    """Each cell that is not empty or covered: its row, column, value, and how many rows and columns it spans."""
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell not in (None, ABOVE, LEFT):
                down = next(
                    k for k in range(1, len(rows) + 1) if i + k == len(rows) or rows[i + k][j : j + 1] != [ABOVE]
                )
                yield i, j, cell, down, next(k for k in range(1, len(row) + 1) if row[j + k : j + k + 1] != [LEFT])


def _xlsx(sheets, path):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for i, j, cell, down, across in _cells(rows):
            written = sheet.cell(i + 1, j + 1, cell.value if isinstance(cell, Shown) else cell)
            written.number_format = cell.form if isinstance(cell, Shown) else written.number_format
            if down * across > 1:
                sheet.merge_cells(start_row=i + 1, start_column=j + 1, end_row=i + down, end_column=j + across)
    book.save(path)


def _xls(sheets, path):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for i, j, cell, down, across in _cells(rows):
            form = (
                cell.form if isinstance(cell, Shown) else "yyyy-mm-dd" if isinstance(cell, datetime.date) else "General"
            )
            value, style = cell.value if isinstance(cell, Shown) else cell, xlwt.easyxf(num_format_str=form)
            if cell == NOT_AVAILABLE:
                sheet.row(i).set_cell_error(j, "#N/A!")
            elif down * across > 1:
                sheet.write_merge(i, i + down - 1, j, j + across - 1, value, style)
            else:
                sheet.write(i, j, value, style)
    book.save(path)


def _csv(sheets, path):
    """A merged cell's value is written out in each of its places."""
    path.mkdir()
    for title, rows in sheets.items():
        texts = [[""] * len(row) for row in rows]
        for i, j, cell, down, across in _cells(rows):
            for row in texts[i : i + down]:
                row[j : j + across] = [cell.text if isinstance(cell, Shown) else cell] * across
        with open(path / f"{title}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(texts)


def _ods_cell(cell, down, across):
    kind, value, text = "float", f'office:value="{cell}"', cell
    if isinstance(cell, Shown):
        kind, value, text = "percentage" if "%" in cell.form else "float", f'office:value="{cell.value}"', cell.text
    elif isinstance(cell, datetime.date):
        kind, value = "date", f'office:date-value="{cell}"'
    elif isinstance(cell, str):
        kind, value = "string", 'table:formula="of:=NA()" office:string-value=""' * (cell == NOT_AVAILABLE)
    spans = f'table:number-rows-spanned="{down}" table:number-columns-spanned="{across}"'
    shown = f"<text:p>{escape(str(text))}</text:p>"
    return f'<table:table-cell office:value-type="{kind}" {value} {spans}>{shown}</table:table-cell>'


def _ods(sheets, path, ending=""):
    tables = []
    for title, rows in sheets.items():
        cells = [["<table:covered-table-cell/>" if cell else "<table:table-cell/>" for cell in row] for row in rows]
        for i, j, *cell in _cells(rows):
            cells[i][j] = _ods_cell(*cell)
        body = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in cells)
        tables.append(f'<table:table table:name="{escape(title)}">{body}{ending}</table:table>')
    spaces = " ".join(f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{k}:1.0"' for k in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        body = f"<office:body><office:spreadsheet>{''.join(tables)}</office:spreadsheet></office:body>"
        file.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
