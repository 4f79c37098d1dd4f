"""The tables, their columns, and the other spellings that are accepted."""

import re

from pyomo_scm.formats.chain_data import LABELS
from pyomo_scm.formats.process_data import PROCESSES, parameters_of
from pyomo_scm.formats.tables.rows import spelling

VERSION = 1
PARAMETERS = list(dict.fromkeys(name for process in PROCESSES for name in parameters_of(process)))
_PATIENCE = ["service_time", "backorder_cost", "goodwill"]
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
        "goodwill",
        *LABELS,
    ],
    "inputs": ["production", "item", "quantity", "period"],
    "demand": ["item", "name", "period", "price", "quantity", "probability", "process", *PARAMETERS, *_PATIENCE],
    "stock": ["item", "opening", "storage_cost", "storage_capacity", "shelf_life", "in_transit", "arrives"],
    "random": ["name", "period", "value", "probability", "group", "distribution", "parameters"],
    "define": ["name", "period", "value"],
}
REQUIRED = {
    "settings": ["setting", "value"],
    "productions": ["name"],
    "inputs": ["production", "item"],
    "demand": ["item", "price"],
    "stock": ["item"],
    "random": ["name", "period"],
    "define": ["name", "value"],
}
OPTIONAL_TABLES = ("random", "define")  # written only when they have rows
NAME_COLUMNS = ("name", "output", "production", "item", "group", "part_of", "own_item")
TEXT_COLUMNS = (*NAME_COLUMNS, "period", "parameters")
_OTHER_SPELLINGS = {
    "lag": ["lead_time", "leadtime"],
    "period": ["periods"],
    "deviation": ["standard_deviation", "std_dev", "stdev", "std", "sd"],
    "quantity": ["qty"],
    "opening": ["opening_stock", "on_hand"],
    "storage_cost": ["holding_cost"],
}


def column_named(table: str, header: str) -> str | None:
    key = _squeezed(header)
    if table == "productions" and key == "production":
        return "name"
    spellings = ((column, [column, *_OTHER_SPELLINGS.get(column, [])]) for column in COLUMNS[table])
    return next((column for column, names in spellings if key in map(_squeezed, names)), None)


def table_named(title: str) -> str | None:
    """The table in a sheet or file called, say, "Demand", "input" or "My chain - stock"."""
    key = _squeezed(title.rpartition(" - ")[2]).removesuffix("s")
    return next((table for table in COLUMNS if table.removesuffix("s") == key), None)


def _squeezed(text: str) -> str:
    return re.sub("[_.:]", "", spelling(text))
