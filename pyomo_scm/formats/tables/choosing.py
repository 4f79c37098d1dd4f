"""Which sheet or file holds each table: by its name, or else by its columns. Any other with data gets a note."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.errors import FormatError, ScmError, listing
from pyomo_scm.formats.problems import Problems, nearest
from pyomo_scm.formats.tables.grids import HEADER_ROWS, TEXT_SUFFIXES, Grid, csv_grid
from pyomo_scm.formats.tables.headers import Header, find_header, loosely
from pyomo_scm.formats.tables.layout import (
    COLUMNS,
    LAYOUTS,
    ORDER_TABLES,
    Layout,
    table_named,
    table_suggested,
    words_in,
)
from pyomo_scm.formats.tables.mapping import ColumnMap
from pyomo_scm.formats.tables.numbers import is_numeric
from pyomo_scm.formats.tables.workbooks import workbook_sheets

Sources = Mapping[str, Callable[[int | None], Grid]]  # as `workbook_sheets` gives them
# Sheets with these names often hold other things.
_BY_COLUMNS = ("history", "waiting", "safety_stock", "columns", *ORDER_TABLES)
_CUSTOMERS, _PURCHASES = {"customer", "sold", "sales", "so"}, {"po", "purchase", "purchasing", "ebeln"}
_WORK = {"work", "production", "prod", "manufacturing"}


def sources_in(path: FilePath, encoding: str | None) -> Sources:
    if not Path(path).is_dir():
        sheets = workbook_sheets(path)
        if not any(map(table_named, sheets)) and any(sheet.endswith("_SD") for sheet in sheets):
            raise FormatError(f"{path} holds the Willems chains. Choose one with --chain N, or use read_willems.")
        return sheets
    return {file.name: csv_reader(file, encoding) for file in text_files(path)}


def text_files(folder: FilePath) -> list[Path]:
    """Those that may hold a table."""
    try:
        files = sorted(file for file in Path(folder).iterdir() if file.suffix.lower() in TEXT_SUFFIXES)
    except OSError as error:
        raise FormatError(f"Cannot read {folder}: {error.strerror}.") from error
    return [file for file in files if not file.name.startswith((".", "~$"))]


def csv_reader(file: Path, encoding: str | None) -> Callable[[int | None], Grid]:
    table = table_named(file.stem)
    layouts = [LAYOUTS[table]] if table else LAYOUTS.values()

    @cache
    def is_column(text: str) -> bool:
        return len(text) < 60 and any(each.column(text) or _is_usual(text, each) for each in layouts)

    return lambda most: csv_grid(file, encoding, is_column)


def _is_usual(text: str, layout: Layout) -> bool:
    """Text with a delimiter in it may be several headers."""
    return set(text).isdisjoint(",;\t|") and loosely(text, layout)[0] is not None


def title_of(source: str) -> str:
    return Path(source).stem if source.lower().endswith(TEXT_SUFFIXES) else source


def grid_of_columns(sources: Sources) -> Grid | None:
    """The columns table, if there is one."""
    return next((sources[source](None) for source in sources if _is_columns(source, sources)), None)


def _is_columns(source: str, sources: Sources) -> bool:
    top = _top(sources[source]) if table_suggested(title_of(source)) == "columns" else None
    columns = find_header(top, LAYOUTS["columns"]).columns if top else {}
    return "table" in columns and ("sheet" in columns or "header" in columns)


def _named_sheets(sources: Sources, mapped: ColumnMap, problems: Problems) -> dict[str, str]:
    titles = {text.strip().casefold(): source for source in sources for text in (title_of(source), source)}
    chosen = {}
    for table, row in mapped.sheets.items():
        if (name := row.name("sheet")).casefold() in titles:
            chosen[table] = titles[name.casefold()]
        else:
            problems.add(row.where, f"There is no sheet or file {name!r}.{nearest(name, sources)}")
            raise problems.error()
    return chosen


def choose(sources: Sources, problems: Problems, mapped: ColumnMap | None = None) -> dict[str, str]:
    mapped = mapped or ColumnMap()
    chosen = _named_sheets(sources, mapped, problems)
    free = [s for s in sources if s not in chosen.values() and not s.startswith("#") and not _is_columns(s, sources)]
    rest = [s for s in free if table_named(title_of(s)) in (None, *_BY_COLUMNS, *chosen)]
    for source in (source for source in free if source not in rest):
        if chosen.setdefault(named := str(table_named(title_of(source))), source) != source:
            problems.add("", f"Both {chosen[named]!r} and {source!r} hold the {named} table. Keep one.")
    guessed: dict[str, str] = {}
    for source in sorted(rest, key=lambda source: table_named(title_of(source)) is None):
        title, top = title_of(source), _top(sources[source])
        usual = table_suggested(title)
        if top is not None:
            table = _table_in(top, title, mapped.layouts, "productions" in chosen)
        else:  # under a usual name it is chosen, so that its fault is reported
            table = None if usual in (*chosen, "columns") else usual
        missing = [each for each in COLUMNS if each not in (*chosen, *_BY_COLUMNS)]
        if table and table in guessed:
            problems.add("", f"Both {guessed[table]!r} and {source!r} look like the {table} table. Call one {table}.")
        elif table and table in chosen:
            problems.note("", f"{source!r} has the columns of the {table} table, but only {chosen[table]!r} is read.")
        elif table:
            (chosen if table_named(title) else guessed)[table] = source
            if table != usual:
                problems.note(
                    "", f"By its columns, {source!r} is read as the {table} table. If it is not, rename it #{title}."
                )
        elif meant := _meant(title.lower(), missing):
            problems.add("", f"There is no table {source!r}. Did you mean {meant!r}?")
            problems.incomplete = True
        elif top is None or (usual and top.rows) or _has_data(top):
            needs = f" As the {usual} table it needs {listing(_needed(usual))}." if usual else ""
            if usual in ORDER_TABLES and top and _is_from_customers(find_header(top, LAYOUTS[usual])):
                needs = " It seems to hold customers' orders, which go in the demand or waiting table."
            needs += " A sheet called columns can say what it holds."
            problems.note("", f"{source!r} is not one of the tables, so it is left out.{needs}")
    if not chosen and not guessed:
        problems.add(
            "", f"It has none of the files or sheets {listing(COLUMNS)}; only {listing(sources) or 'nothing'}."
        )
        raise problems.error()
    return chosen | guessed


def _top(read: Callable[[int | None], Grid]) -> Grid | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(HEADER_ROWS)
    except ScmError:
        return None


def _needed(table: str) -> list[str]:
    return list(LAYOUTS[table].required or COLUMNS[table][:3])


def _table_in(top: Grid, title: str, layouts: Mapping[str, Layout], has_productions: bool) -> str | None:
    """The table whose columns it has. Under a usual name, those that the table needs are enough."""
    scores, usual = {}, table_suggested(title)
    for table, layout in layouts.items():
        header = find_header(top, layout)
        columns = {*header.columns, *(("period", "quantity") if header.across else ())}
        if table in ORDER_TABLES:
            if table == usual and _is_from_customers(header):
                return None
            if not layout.missing(columns) and table == _kind_of_orders(header, usual, table_named(title)):
                return table
            continue
        is_item_list = table == "productions" and "output" in columns and not columns.isdisjoint(("lag", "cost"))
        if has_productions and is_item_list and "name" not in columns:
            continue  # it may be the stock or the prices
        if table == "productions" and "output" not in columns and "supplier" in columns:
            continue  # a list of suppliers
        if table == "columns" or (table == "safety_stock" and usual != table):  # any list of goods would fit
            continue
        fits = columns >= set(_needed(table)) or (is_item_list and table == usual)
        # A history may have a column for each item, so any header will do.
        if table == usual and (fits or (table == "history" and _has_data(top))):
            return table
        if (fits or (is_item_list and "lag" in columns)) and len(columns) > max(len(header.others) - 2, 1):
            scores[table] = len(columns)
    return max(scores, key=scores.__getitem__, default=None)


def _kind_of_orders(header: Header, usual: str | None, named: str | None) -> str | None:
    """Customers' orders have the same columns, so something must show that these are ours."""
    if _is_from_customers(header) or usual not in (None, *ORDER_TABLES):
        return None
    if usual or "arrives" not in header.columns:
        return usual if named or header.columns.keys() & {"arrives", "order", "supplier"} else None
    words = set(words_in(str(header.cells[header.columns["order"]]))) if "order" in header.columns else set()
    if words & _WORK:
        return "work_orders"
    return "open_orders" if words & _PURCHASES or "supplier" in header.columns else None


def _is_from_customers(header: Header) -> bool:
    return "supplier" not in header.columns and any(_CUSTOMERS & {*words_in(str(cell))} for cell in header.cells)


def _has_data(top: Grid) -> bool:
    return len(top.rows) > 1 and any(len(cells) > 1 and any(map(is_numeric, cells)) for _, cells in top.rows)


def _meant(title: str, tables: Iterable[str]) -> str | None:
    close = difflib.get_close_matches(title, tables, n=1, cutoff=0.75)
    return close[0] if close else next((table for table in tables if title.startswith(f"{table} (")), None)
