"""What really happened in one period: demand, runs, deliveries and counted stock."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.calendars.labels import continued
from pyomo_scm.chain.actuals import Actuals
from pyomo_scm.chain.reading import demands, own_items
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import FormatError, listing
from pyomo_scm.formats.problems import Problems, nearest
from pyomo_scm.formats.tables.grids import Grid
from pyomo_scm.formats.tables.headers import find_header
from pyomo_scm.formats.tables.layout import Layout, key_of, loose_spellings, words_in
from pyomo_scm.formats.tables.moving_on.history import Line
from pyomo_scm.formats.tables.moving_on.periods import Periods
from pyomo_scm.formats.tables.moving_on.sheet import by_header, header_key
from pyomo_scm.formats.tables.order_lines import layout_of_lines, layouts_for, of_first_period, read_lines
from pyomo_scm.formats.tables.reading import Reading
from pyomo_scm.formats.tables.recorded import grids_in, layout_of, recorded_table
from pyomo_scm.formats.tables.rows import Row, name_in
from pyomo_scm.formats.tables.timing import Timing
from pyomo_scm.formats.tables.unknown import Misspellings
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
    ["name", "period", "order", *_MEASURES],
    ["name"],
    {column: column for column in ("name", "period", "order", *_MEASURES)},
    dict.fromkeys(loose_spellings(["item"]), "name")
    | loose_spellings(["order"], "open_orders")
    | loose_spellings(["period"])
    | {key_of(words_in(k)): column for column, names in _SPELLINGS.items() for k in names.split(", ")},
)


@dataclass
class Record:
    actuals: Actuals = field(default_factory=Actuals)
    lines: list[Line] = field(default_factory=list)  # the sales, if they came as order lines
    remarks: dict[str, dict[str, Any]] = field(default_factory=dict)  # the other cells in the row of a started run


def read_actuals(
    paths: Iterable[FilePath], chain: SupplyChain, reading: Reading | None, decimal: str | None, encoding: str | None
) -> Record:
    """Each table has order lines, a row for each name, or a column for each sale. Only period 1's rows count."""
    reader = _Reader(chain, reading, decimal)
    for path in dict.fromkeys(paths):
        problems = Problems(path)
        grids = grids_in(path, encoding, _LIST, reader.across, *layouts_for(reader.history))
        if not sum(reader.read(grid, problems) for grid in grids):
            problems.add(
                "",
                f"It needs the column name with any of {listing(_MEASURES)}; or order lines with the columns date, "
                "item and quantity; or a column for each sale.",
            )
        problems.raise_any()
        problems.warn()
    reader.add_up_lines()
    return reader.record


class _Reader:
    def __init__(self, chain: SupplyChain, reading: Reading | None, decimal: str | None) -> None:
        productions = chain.productions.values()
        self.record, self.history = Record(), reading.tables.get("history") if reading else None
        self._decimal, self._fitted = decimal, reading.fitted if reading else {}
        self._demands = {each.name: each for each in demands(productions)}
        alone = _alone({name: each.item for name, each in self._demands.items()})
        makers = {p.name: p.own_item for p in productions if p.kind in ("supply", "production", "transfer")}
        runs = [p.name for p in productions if not p.hidden]
        variables = observed_names(dict.fromkeys(v.source for v in chain.random_variables if v.period == 1))
        items = _same(own_items(productions))
        self._names = {
            "demand": alone | _same(self._demands) | {name: sale for sale, name in self._fitted.items()},
            "started": _alone({name: makers[name] for name in runs if name in makers}) | _same(runs),
            "delivered": items,
            "counted": items,
            "value": _same(variables),
        }
        self.across = layout_of([*self._demands, *variables], alone)
        self._timing = Timing(chain.periods, *continued(chain.calendar)) if chain.calendar else Timing(chain.periods)
        self._sales_timing = Periods(reading, False).new if reading else self._timing
        self._sold: dict[str, float] = {}  # by sale, in order lines
        self._sources: list[Problems] = []  # of those lines

    def read(self, grid: Grid, problems: Problems) -> bool:
        """Whether it is a table of any kind."""
        header = find_header(grid, _LIST)
        measures = header.columns.keys() & set(_MEASURES) if "name" in header.columns else set()
        # An export may have a column such as Delivered or Value beside its quantity.
        known = {header_key(cell) for cell in self.history.header.cells} if self.history else set()
        own = {m for m in measures - {"demand"} if header_key(header.cells[header.columns[m]]) not in known}
        layout = layout_of_lines(grid, self.history)
        is_dated = layout is not None and "period" in find_header(grid, layout).columns
        if layout and (not measures or (is_dated and own <= ({"value"} if "demand" not in measures else set()))):
            self._read_lines(grid, problems)
        elif measures:
            self._read_list(grid, problems)
        elif find_header(grid, self.across).columns.keys() - {"period"}:
            self._read_across(grid, problems)
        else:
            problems.note(grid.label, "It has no figures that are known, so it is left out.")
            return False
        return True

    def _read_list(self, grid: Grid, problems: Problems) -> None:
        table = recorded_table(grid, _LIST, problems, self._decimal)
        for row in of_first_period(table.rows, table, self._timing):
            with problems.at(row.where):
                for measure in (measure for measure in _MEASURES if row.has(measure)):
                    self._take(row, measure, measure, row.name("name"))
                if row.has("started") and (name := self._names["started"].get(row.name("name"))):
                    taken = {k for column, k in table.header.columns.items() if column != "order"}
                    remarks = by_header(row, (k for k in range(len(row.written)) if k not in taken))
                    self.record.remarks[name] = remarks | ({"order": row.cells["order"]} if row.has("order") else {})

    def _read_across(self, grid: Grid, problems: Problems) -> None:
        table = recorded_table(grid, self.across, problems, self._decimal)
        if others := [repr(table.header.cells[k]) for k in table.header.others]:
            problems.note(grid.label, f"There is no sale {listing(others)}, so it is left out.")
        for row in of_first_period(table.rows, table, self._timing):
            for name in (name for name in row.cells if name != "period"):
                self._take(row, name, "demand" if name in self._demands else "value", name)

    def _take(self, row: Row, column: str, measure: str, name: str) -> None:
        with row.table.problems.at(row.where):
            if name not in (known := self._names[measure]):
                raise FormatError(f"{name!r} takes no figure for {measure}.{nearest(name, known)}")
            if not math.isfinite(amount := row.number_in(column)) or (amount < 0 and measure != "value"):
                raise FormatError(f"{column} must be a number from 0 up, not {amount:g}.")
            if known[name] in (given := getattr(self.record.actuals, measure)):
                raise FormatError(f"Duplicate: {name!r} already has a figure for {measure}.")
            given[known[name]] = float(amount)

    def _read_lines(self, grid: Grid, problems: Problems) -> None:
        sales, unknown = self._names["demand"], dict[str, Row]()
        lines = read_lines(grid, self.history, sales, self._sales_timing, problems, self._decimal)
        alike = _alone({name: name.casefold() for name in sales})
        for line, row in lines:
            if (sale := sales.get(line.item) or sales.get(alike.get(line.item.casefold(), ""))) is None:
                unknown.setdefault(line.item, row)
            else:
                self._sold[sale] = self._sold.get(sale, 0.0) + line.quantity
                line = line._replace(item=self._fitted.get(sale, line.item))
            self.record.lines.append(line)
        self._name_unknown(unknown, is_all=all(line.item in unknown for line, _ in lines), problems=problems)
        self._sources.append(problems)

    def _name_unknown(self, unknown: dict[str, Row], is_all: bool, problems: Problems) -> None:
        """An export may hold items that are not planned. One that looks like a sale with no line is a slip."""
        sales, shared = self._names["demand"], {each.item for each in self._demands.values()}
        past = {name_in(row.cells.get("item")) for row in self.history.rows} if self.history and unknown else set()
        slips = Misspellings(name for name, sale in sales.items() if sale not in self._sold)
        for item, row in unknown.items():
            if item in shared:
                problems.add(row.where, f"{item!r} has several demands, so its lines need the name of one.")
            elif item not in past and (meant := slips.meant(item)):
                problems.add(row.where, f"The chain does not sell {item!r}.{nearest(item, [meant])}")
        if unknown and not len(problems):
            name, row = next(iter(unknown.items()))
            message = f"The chain does not sell {listing(map(repr, unknown))}.{nearest(name, sales)}"
            (problems.add if is_all else problems.note)(row.where, message)

    def add_up_lines(self) -> None:
        """What has no line was not ordered."""
        if not self._sources:
            return
        problems, demand = self._sources[-1], self.record.actuals.demand
        if twice := [sale for sale in self._sold if sale in demand]:
            problems.add("", f"Duplicate: {listing(map(repr, twice))} has order lines, and a figure for demand too.")
        if returned := [sale for sale, sold in self._sold.items() if sold < 0]:
            advice = "If the goods are back in stock, give a count."
            problems.note("", f"Returns exceed the sales of {listing(map(repr, returned))}, taken as 0. {advice}")
        limited = (name for name, each in self._demands.items() if each.quantity[0] != math.inf)
        unsold = [name for name in limited if name not in self._sold and name not in demand]
        if expected := [name for name in unsold if self._demands[name].quantity[0] != 0]:
            problems.note(
                "", f"There is no line for {listing(map(repr, expected))}, so nothing is taken to be ordered."
            )
        problems.raise_any()
        problems.warn()
        demand |= dict.fromkeys(unsold, 0.0) | {sale: max(sold, 0.0) for sale, sold in self._sold.items()}


def _same(names: Iterable[str]) -> dict[str, str]:
    return {name: name for name in names}


def _alone(items: dict[str, Any]) -> dict[str, str]:
    """For each item that only one name has, that name."""
    counts = Counter(items.values())
    return {str(item): name for name, item in items.items() if counts[item] == 1}
