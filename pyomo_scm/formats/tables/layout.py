"""The tables, their columns, and the other spellings that are accepted."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from pyomo_scm.formats.chain_data import LABELS, LOT
from pyomo_scm.formats.process_data import PROCESSES, parameters_of

VERSION = 3
PARAMETERS = list(dict.fromkeys(name for process in PROCESSES for name in parameters_of(process)))
_PATIENCE = ["service_time", "backorder_cost", "goodwill", "opening_backlog", "fill_rate"]
COLUMNS = {
    "settings": ["setting", "value"],
    "productions": [
        "name",
        "kind",
        "output",
        "output_quantity",
        "lag",
        "cost",
        "capacity",
        "period",
        *LOT,
        "goodwill",
        "fill_rate",
        *LABELS,
    ],
    "inputs": ["production", "item", "quantity", "period"],
    "by_products": ["production", "item", "quantity", "period"],
    "transfers": ["item", "to", "name", "lag", "cost", "capacity", "period", *LOT],
    "demand": ["item", "name", "period", "price", "quantity", "probability", "process", *PARAMETERS, *_PATIENCE],
    "stock": [
        "item",
        "opening",
        "storage_cost",
        "storage_capacity",
        "shelf_life",
        "in_transit",
        "arrives",
        "waste_cost",
        "disposal_cost",
        "disposal_capacity",
        "age",
    ],
    "waiting": ["item", "name", "quantity", "waited", "price"],
    "history": ["item", "period", "quantity"],
    "random": ["name", "period", "value", "probability", "group", "distribution", "parameters"],
    "define": ["name", "period", "value"],
}
REQUIRED = {
    "settings": ["setting", "value"],
    "productions": ["name"],
    "inputs": ["production", "item"],
    "by_products": ["production", "item"],
    "transfers": ["item", "to"],
    "demand": ["item", "price"],
    "stock": ["item"],
    "waiting": ["item", "quantity", "waited"],
    "history": [],
    "random": ["name", "period"],
    "define": ["name", "value"],
}
OPTIONAL_TABLES = (
    "by_products",
    "transfers",
    "waiting",
    "history",
    "random",
    "define",
)  # written only when they have rows
NAME_COLUMNS = ("name", "output", "production", "item", "to", "group", "part_of", "own_item")
TEXT_COLUMNS = (*NAME_COLUMNS, "period", "parameters", "measure")
_OTHER_SPELLINGS = {
    "lag": ["lead_time", "leadtime"],
    "period": ["periods"],
    "deviation": ["standard_deviation", "std_dev", "stdev", "std", "sd"],
    "quantity": ["qty"],
    "opening": ["opening_stock", "on_hand"],
    "storage_cost": ["holding_cost"],
    "minimum": ["minimum_order", "moq"],
    "multiple": ["order_multiple"],
}


# These count only where no header has the column's own name. A key of the form table.column is for one table.
_LOOSE_SPELLINGS = {
    "item": "sku, product, material, part, article, item code, item no, item number, part no, part number, code",
    "period": "week, date, month, day, quarter, wk, week no, week number, week starting, week commencing, start date",
    "cost": "purchase price, purchase cost, variable cost, production cost, transport cost",
    "price": "selling price, sales price, sale price",
    "capacity": "max, maximum, max quantity, max capacity",
    "minimum": "min order, min, min qty, min quantity, min order qty, minimum order quantity, minimum quantity",
    "multiple": "pack size, batch size, lot size, case size",
    "fixed_cost": "setup cost, order cost, ordering cost",
    "fill_rate": "service level, target service level",
    "mean": "average, avg, mean demand, average demand",
    "opening": "stock, inventory, stock on hand, quantity, qty, on hand qty, opening inventory, current stock",
    "storage_cost": "carrying cost, inventory cost",
    "in_transit": "on order, open orders, transit",
    "arrives": "arrival, eta, due, due date, arrival date, delivery date",
    "measure": "key figure",
    "productions.output": "item, sku, product, makes",
    "inputs.production": "parent, assembly, recipe",
    "inputs.item": "component, input, ingredient",
    "inputs.quantity": "quantity per, qty per, usage, amount",
    "demand.quantity": "demand, forecast, units, volume",
    "history.quantity": "sales, demand, sold, units, units sold, orders, actual, actuals, volume",
    "transfers.item": "source, origin",
    "transfers.to": "destination",
}
_TITLES = {
    "productions": "supply, suppliers, purchases, purchasing, sources, operations",
    "inputs": "bom, bill of materials, bills of materials, recipes, components",
    "by_products": "co products, scrap",
    "transfers": "lanes, moves, transport",
    "demand": "forecast, sales forecast, demand forecast",
    "stock": "inventory, on hand, stock on hand",
    "waiting": "backlog, backorders",
    "history": "sales, sales history, demand history",
    "settings": "parameters, setup",
}
KEYS = {"productions": ("name",), "transfers": ("item", "to", "name"), "demand": ("item", "name"), "history": ("item",)}


def spelling(text: object) -> str:
    """A header or keyword without regard to letter case, spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", str(text).strip().lower())


def squeezed(text: str) -> str:
    return re.sub("[_.:]", "", spelling(text))


@dataclass(frozen=True)
class Layout:
    """The columns of one table, by their squeezed spellings. A table with `keys` may have a column for each period."""

    known: Collection[str]
    required: Collection[str]
    exact: Mapping[str, str]
    loose: Mapping[str, str] = field(default_factory=dict)
    keys: tuple[str, ...] = ()
    is_open: bool = False  # whether other columns are expected, and need no note

    def column(self, header: str) -> str | None:
        return header if header in self.known else self.exact.get(squeezed(header))


def loose_spellings(columns: Collection[str], table: str = "") -> dict[str, str]:
    listed = ((c, _LOOSE_SPELLINGS.get(key, "")) for c in columns for key in (c, f"{table}.{c}"))
    return {squeezed(name): column for column, names in listed for name in names.split(", ") if name}


def _layout(table: str) -> Layout:
    columns = [*COLUMNS[table], *(["measure"] if table in KEYS else [])]
    exact = {squeezed(name): c for c in columns for name in (c, *_OTHER_SPELLINGS.get(c, []))}
    exact |= {"productions": {"production": "name"}, "transfers": {"from": "item"}}.get(table, {})
    loose = loose_spellings(columns, table)
    return Layout(COLUMNS[table], REQUIRED[table], exact, loose, KEYS.get(table, ()), table == "history")


LAYOUTS = {table: _layout(table) for table in COLUMNS}


def table_named(title: str) -> str | None:
    """The table in a sheet or file called, say, "Demand", "input" or "My chain - stock"."""
    return next((table for table in COLUMNS if _title(table) == _title(title)), None)


def table_suggested(title: str) -> str | None:
    """The table that a title such as "BOM" or "Inventory" usually stands for."""
    found = (table for table, titles in _TITLES.items() if _title(title) in map(_title, titles.split(", ")))
    return table_named(title) or next(found, None)


def _title(text: str) -> str:
    return squeezed(text.rpartition(" - ")[2]).removesuffix("s")
