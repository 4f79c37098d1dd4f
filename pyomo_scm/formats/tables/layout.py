"""The tables, their columns, and the other spellings that are accepted."""

import re

from pyomo_scm.formats.chain_data import LABELS, LOT
from pyomo_scm.formats.process_data import PROCESSES, parameters_of
from pyomo_scm.formats.tables.rows import spelling

VERSION = 2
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
    ],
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
    "random": ["name", "period"],
    "define": ["name", "value"],
}
OPTIONAL_TABLES = ("by_products", "transfers", "random", "define")  # written only when they have rows
NAME_COLUMNS = ("name", "output", "production", "item", "to", "group", "part_of", "own_item")
TEXT_COLUMNS = (*NAME_COLUMNS, "period", "parameters")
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


def column_named(table: str, header: str) -> str | None:
    key = _squeezed(header)
    if table == "productions" and key == "production":
        return "name"
    if table == "transfers" and key == "from":
        return "item"
    spellings = ((column, [column, *_OTHER_SPELLINGS.get(column, [])]) for column in COLUMNS[table])
    return next((column for column, names in spellings if key in map(_squeezed, names)), None)


def table_named(title: str) -> str | None:
    """The table in a sheet or file called, say, "Demand", "input" or "My chain - stock"."""
    key = _squeezed(title.rpartition(" - ")[2]).removesuffix("s")
    return next((table for table in COLUMNS if _squeezed(table).removesuffix("s") == key), None)


def _squeezed(text: str) -> str:
    return re.sub("[_.:]", "", spelling(text))
