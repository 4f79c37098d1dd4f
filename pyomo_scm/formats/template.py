"""The small example that `pyomo-scm init` writes, as tables or as an instance file. Both are the same chain."""

from pathlib import Path
from typing import Any

from pyomo_scm.archive.atomic import FilePath, replacing
from pyomo_scm.chain.planning import CLOSING_SHARE
from pyomo_scm.formats import instance
from pyomo_scm.formats.tables import layout
from pyomo_scm.formats.tables.writing import write_cells

Cells = dict[str, list[list[Any]]]  # by table, its header and rows


def settings_rows(name: str, periods: int) -> list[list[Any]]:
    """Those that every new set of tables starts with."""
    return [
        ["setting", "value", "note"],
        ["version", layout.VERSION, "Of this format. Leave it as it is."],
        ["name", name, ""],
        ["periods", periods, "How many weeks or months to plan: well past the longest lead time. Period 1 is now."],
        ["decide", "before_demand", "A period's orders are placed before its demand is known."],
        ["closing_value", CLOSING_SHARE, "Stock that is left at the end is worth this share of its cost."],
    ]


_TABLES: Cells = {
    "settings": settings_rows("Furniture", 4),
    "productions": [
        ["name", "kind", "output", "lag", "cost", "capacity", "period", "supplier", "note"],
        [
            "buy_board",
            "",
            "board",
            1,
            12,
            "",
            "",
            "Sawmill",
            "With no inputs, it is a purchase. It arrives after lag periods.",
        ],
        ["rush_board", "", "board", 0, 20, 30, "", "Yard", "A second source. An empty capacity is unlimited."],
        ["buy_leg", "", "leg", 1, 2.5, "", "", "Sawmill", "cost is a unit's. For lots, add minimum or multiple."],
        ["workshop", "resource", "hour", 0, 18, 100, "", "", "Hours are an item too. What is left over is lost."],
        ["workshop", "", "", "", "", 60, 3, "", "A row with a period, such as 3 or 2..4, changes the cells it fills."],
        ["make_table", "", "table", 0, 5, "", "", "", "What it uses is in the inputs table."],
        ["make_stool", "", "stool", 0, 2, "", "", "", "To freeze its first periods, add the columns frozen and firm."],
    ],
    "inputs": [
        ["production", "item", "quantity", "note"],
        ["make_table", "board", 2, "What one unit of the production uses."],
        ["make_table", "leg", 4, ""],
        ["make_table", "hour", 1.5, ""],
        ["make_stool", "board", 0.5, ""],
        ["make_stool", "leg", 3, ""],
        ["make_stool", "hour", 0.5, ""],
    ],
    "demand": [
        ["item", "period", "price", "mean", "deviation", "quantity", "probability", "process", "note"],
        ["table", "", 120, 40, 10, "", "", "", "A mean and standard deviation for every period. Unmet demand is lost."],
        ["table", 1, "", "", "", 35, "", "", "A quantity that is known."],
        ["stool", "2..4", 45, "", "", 30, 0.6, "", "Or outcomes, one a row, whose probabilities sum to 1."],
        ["stool", "2..4", 45, "", "", 70, 0.4, "", "Or name a process, and add a column for each of its parameters."],
    ],
    "stock": [
        ["item", "opening", "storage_cost", "storage_capacity", "safety_stock", "in_transit", "arrives", "note"],
        ["board", 80, 0.2, "", "", 40, 2, "opening is on hand now. in_transit is paid for; arrives is its period."],
        ["leg", 200, 0.05, "", "", "", "", "Only an item with a storage_cost (0 will do) is kept to the next period."],
        ["table", "", 2, 50, "", "", "", "A safety_stock is kept unless customers need it."],
        ["stool", "", 1, "", "", "", "", ""],
    ],
}

_INSTANCE = f"""\
version = {instance.VERSION}
name = "Furniture"
periods = 4  # how many weeks or months to plan; period 1 is now
decide = "before_demand"  # a period's orders are placed before its demand is known
closing_value = {CLOSING_SHARE}  # stock that is left at the end is worth this share of its cost

[random]
# Outcomes. With "periods" there is an independent copy in each: stool[2], stool[3] and stool[4].
stool = {{ periods = "2-4", values = [30, 70], probabilities = [0.6, 0.4] }}

[define]
# A named process gives a series, table[t]. So does a list, or a formula such as "level[t-1] * growth[t]".
table = {{ process = "independent", mean = 40, deviation = 10, start = 2 }}

[productions]
# A purchase arrives after lag periods. Without a capacity it is unlimited.
buy_board = {{ kind = "supply", item = "board", cost = 12, lag = 1, supplier = "Sawmill" }}
rush_board = {{ kind = "supply", item = "board", cost = 20, capacity = 30, supplier = "Yard" }}
buy_leg = {{ kind = "supply", item = "leg", cost = 2.5, lag = 1, supplier = "Sawmill" }}

# Hours are an item too. Any cost, capacity or quantity may be a list, or a table by period.
workshop = {{ kind = "resource", item = "hour", cost = 18, capacity = {{ 3 = 60, other = 100 }} }}

make_table = {{ output = "table", inputs = {{ board = 2, leg = 4, hour = 1.5 }}, cost = 5 }}
make_stool = {{ output = "stool", inputs = {{ board = 0.5, leg = 3, hour = 0.5 }}, cost = 2 }}

# Only an item with storage is kept to the next period.
store_board = {{ kind = "storage", item = "board", cost = 0.2 }}
store_leg = {{ kind = "storage", item = "leg", cost = 0.05 }}
store_table = {{ kind = "storage", item = "table", cost = 2, capacity = 50 }}
store_stool = {{ kind = "storage", item = "stool", cost = 1 }}

# On hand now, or paid for and on the way.
opening_board = {{ kind = "stock", item = "board", quantity = 80 }}
opening_leg = {{ kind = "stock", item = "leg", quantity = 200 }}
transit_board = {{ kind = "stock", item = "board", quantity = 40, arrives = 2 }}

# Demand that is not met is lost.
sell_table = {{ kind = "demand", item = "table", price = 120, quantity = {{ 1 = 35, other = "table[t]" }} }}
sell_stool = {{ kind = "demand", item = "stool", price = 45, quantity = {{ 2-4 = "stool[t]" }} }}

[safety_stock]
# A stock that is kept unless customers need it, such as:
# table = 10

[frozen]
# In its first periods a production starts only its firm orders, such as:
# make_table = {{ periods = 2, orders = {{ 1 = 35, 2 = 25 }} }}
"""


def write_template(path: FilePath) -> None:
    if Path(path).suffix.lower() != ".toml":
        write_cells(_TABLES, path)
        return
    with replacing(path) as file:
        file.write(_INSTANCE.encode())
