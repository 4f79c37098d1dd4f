"""The columns table, in which the user says which sheet holds a table, and which header is which column."""

from dataclasses import dataclass, field, replace

from pyomo_scm.errors import FormatError, listing, suggest
from pyomo_scm.formats.problems import Problems, shown
from pyomo_scm.formats.tables.bodies import make_table
from pyomo_scm.formats.tables.grids import Grid
from pyomo_scm.formats.tables.headers import loosely
from pyomo_scm.formats.tables.layout import COLUMNS, LAYOUTS, Given, Layout, table_named
from pyomo_scm.formats.tables.rows import Row


@dataclass
class ColumnMap:
    sheets: dict[str, Row] = field(default_factory=dict)  # by table, the row that names its sheet
    layouts: dict[str, Layout] = field(default_factory=lambda: dict(LAYOUTS))


def read_map(grid: Grid | None, problems: Problems) -> ColumnMap:
    found = ColumnMap()
    table = make_table(grid, LAYOUTS["columns"], problems) if grid else None
    key = None
    for row in table.rows if table else ():
        with problems.at(row.where):
            key = _table(row) if row.has("table") or key is None else key
            if row.has("sheet") and found.sheets.setdefault(key, row).name("sheet") != row.name("sheet"):
                raise FormatError(f"Row {found.sheets[key].number} already gives the sheet of the {key} table.")
            layout = found.layouts[key]
            given = _column(row, key, layout) if row.has("column", "header") else {}
            found.layouts[key] = replace(layout, given={**layout.given, **given}, is_mapped=True)
    return found


def _table(row: Row) -> str:
    if (key := table_named(name := row.name("table"))) in (None, "columns"):
        raise FormatError(f"There is no table {shown(name)}.{suggest(name, COLUMNS) or f' Try {listing(COLUMNS)}.'}")
    return str(key)


def _column(row: Row, key: str, layout: Layout) -> dict[str, Given]:
    """A column may have a unit, as in "lag (days)". With no header, it is not read."""
    column, units, _ = loosely(name := row.name("column"), layout)
    if column is None:
        hint = suggest(name, layout.known) or f" It has {listing(layout.known, most=12)}."
        raise FormatError(f"The {key} table has no column {shown(name)}.{hint}")
    if column in layout.given:
        raise FormatError(f"Duplicate: {layout.given[column].where} already gives the header of {column}.")
    return {column: Given(row.name("header") if row.has("header") else None, frozenset(units), row.where)}
