"""What really happened in one period: demand, runs, deliveries and counted stock."""

import math
from collections.abc import Iterable

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.calendars.labels import continued
from pyomo_scm.chain.actuals import Actuals
from pyomo_scm.chain.reading import demands, own_items
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import FormatError, listing
from pyomo_scm.formats.problems import Problems, nearest
from pyomo_scm.formats.tables.headers import find_header
from pyomo_scm.formats.tables.layout import Layout, loose_spellings, squeezed
from pyomo_scm.formats.tables.recorded import grids_in, layout_of, recorded_table
from pyomo_scm.formats.tables.rows import Row, Table
from pyomo_scm.formats.tables.timing import Timing
from pyomo_scm.uncertainty.moves import observed_names

_MEASURES = ("demand", "started", "delivered", "counted", "value")
_SPELLINGS = {
    "name": "item, production, sale, sku, product",
    "demand": "demanded, orders",
    "started": "ordered, made, moved, run",
    "delivered": "received, delivery, deliveries",
    "counted": "count, stock, counted stock, closing stock, on hand",
}
_LIST = Layout(
    ["name", "period", *_MEASURES],
    ["name"],
    {column: column for column in ("name", "period", *_MEASURES)},
    loose_spellings(["period"])
    | {squeezed(k): column for column, names in _SPELLINGS.items() for k in names.split(", ")},
)


def read_actuals(paths: Iterable[FilePath], chain: SupplyChain, decimal: str | None, encoding: str | None) -> Actuals:
    """Each table is a list with a row for each name, or has a column for each sale. Only period 1's rows count."""
    sales = {each.name: str(each.item) for each in demands(chain.productions.values())}
    alone = {item: name for name, item in sales.items() if [*sales.values()].count(item) == 1}
    items = {item: item for item in own_items(chain.productions.values())}
    variables = observed_names(dict.fromkeys(v.source for v in chain.random_variables if v.period == 1))
    names = {
        "demand": alone | {name: name for name in sales},
        "started": {p.name: p.name for p in chain.productions.values() if not p.hidden},
        "delivered": items,
        "counted": items,
        "value": {name: name for name in variables},
    }
    across, actuals = layout_of([*sales, *variables], alone), Actuals()
    timing = Timing(chain.periods, *continued(chain.calendar)) if chain.calendar else Timing(chain.periods)

    def record(row: Row, column: str, measure: str, name: str) -> None:
        with row.table.problems.at(row.where):
            if name not in (known := names[measure]):
                raise FormatError(f"{name!r} takes no figure for {measure}.{nearest(name, known)}")
            if not math.isfinite(amount := row.number_in(column)) or (amount < 0 and measure != "value"):
                raise FormatError(f"{column} must be a number from 0 up, not {amount:g}.")
            if known[name] in (given := getattr(actuals, measure)):
                raise FormatError(f"Duplicate: {name!r} already has a figure for {measure}.")
            given[known[name]] = float(amount)

    for path in paths:
        problems, is_read = Problems(path), False
        for grid in grids_in(path, encoding, _LIST, across):
            if "name" in (listed := find_header(grid, _LIST).columns) and listed.keys() & set(_MEASURES):
                for row in _of_first_period(recorded_table(grid, _LIST, problems, decimal), timing):
                    with problems.at(row.where):
                        for measure in (measure for measure in _MEASURES if row.has(measure)):
                            record(row, measure, measure, row.name("name"))
            elif find_header(grid, across).columns.keys() - {"period"}:
                table = recorded_table(grid, across, problems, decimal)
                if others := [repr(table.header.cells[k]) for k in table.header.others]:
                    problems.note(grid.label, f"There is no sale {listing(others)}, so it is left out.")
                for row in _of_first_period(table, timing):
                    for name in (name for name in row.cells if name != "period"):
                        record(row, name, "demand" if name in sales else "value", name)
            else:
                problems.note(grid.label, "It has no figures that are known, so it is left out.")
                continue
            is_read = True
        if not is_read:
            problems.add("", f"It needs the column name with any of {listing(_MEASURES)}, or a column for each sale.")
        problems.raise_any()
        problems.warn()
    return actuals


def _of_first_period(table: Table, timing: Timing) -> list[Row]:
    found = []
    for row in table.rows:
        with table.problems.at(row.where):
            found += [row] if not row.has("period") or timing.period(row.cell("period"), within=True) == 1 else []
    if table.rows and not found:
        table.problems.add(table.grid.label, f"It has no row for the chain's first period, {timing.label(1)}.")
    elif len(found) < len(table.rows):
        table.problems.note(table.grid.label, f"Only the rows for period {timing.label(1)} are read.")
    return found
