"""Extracts as ERP systems give them, against the plain tables that mean the same."""

import datetime
import math
import re
import tempfile
import warnings
from pathlib import Path

import pytest
from sheets import save

import pyomo_scm as scm
from pyomo_scm.formats.tables import read_file


def day(offset):
    return datetime.date(2027, 1, 4) + datetime.timedelta(offset)


SETTINGS = [["setting", "value"], ["periods", 4], ["start", day(0)], ["period_length", "week"]]
MAKING, BUY, MAKE = ["name", "output", "lag", "cost"], ["buy leg", "leg", 2, 2], ["make stool", "stool", 1, 5]
STOCK = [["item", "opening", "storage_cost", "in_transit", "arrives"], ["leg", 300, 0.02], ["stool", 80, 0.1]]
PLAIN = {
    "settings": SETTINGS,
    "productions": [MAKING, BUY, MAKE],
    "inputs": [["production", "item", "quantity"], ["make stool", "leg", 4]],
    "demand": [["item", "price", "quantity"], ["stool", 30, 50]],
    "stock": STOCK,
}
ORDERS = ["PO", "SKU", "Quantity", "Due date"]
MAP = ["table", "sheet", "column", "header"]


def due(*shipments):
    return {"stock": [*STOCK, *([item, None, None, quantity, period] for item, quantity, period in shipments)]}


def lead_times(header, leg, stool):
    return {"productions": [["name", "output", header, "cost"], [*BUY[:2], leg, 2], [*MAKE[:2], stool, 5]]}


# What the system gave, the plain tables that mean the same, and the note that it gets.
KINDS = {
    "stock headers": (
        {
            "stock": [
                ["Item No.", "QtyOnHand", "Holding cost", "Qty. on Purch. Order", "Expected Receipt Date"],
                *STOCK[1:],
            ]
        },
        {},
        None,
    ),
    "case pack": (
        {"productions": [[*MAKING, "Case pack"], [*BUY, 50], MAKE]},
        {"productions": [[*MAKING, "multiple"], [*BUY, 50], MAKE]},
        None,
    ),
    "on hand before available": (
        {"stock": [["SKU", "Available", "Qty on hand", "storage_cost"], ["leg", 1, 300, 0.02], ["stool", 2, 80, 0.1]]},
        {},
        "row 1: 'Qty on hand' is read as opening, and not 'Available'",
    ),
    "many other columns": (
        {"stock": [[*STOCK[0][:3], "Plant", "UoM"], ["leg", 300, 0.02, "P1", "EA"], STOCK[2]]},
        {},
        r"^[^\n]*no use for 'Plant', 'UoM', so columns D, E are left out[^\n]*$",
    ),
    "negative stock": (
        {"stock": [*STOCK[:2], ["stool", "3-", 0.1]]},
        {"stock": [*STOCK[:2], ["stool", 0, 0.1]]},
        "row 3: The opening stock is negative",
    ),
    "a negative bin": ({"stock": [*STOCK[:2], ["stool", 83, 0.1], ["stool", -3]]}, {}, "the sum of its rows"),
    "overdue": (due(("leg", 200, day(-3))), due(("leg", 200, 1)), "row 4: It is overdue.* 2027-01-04"),
    "long overdue": (due(("leg", 200, day(-300))), {}, "row 4: It is over 180 days overdue"),
    "a list of suppliers": ({"Suppliers": [["Vendor No.", "Name"], [40012, "Acme"]]}, {}, "Suppliers.* is not one of"),
    "compact due date": (due(("leg", 200, 20270113)), due(("leg", 200, 2)), None),
    "due in a week": (due(("leg", 200, 202703)), due(("leg", 200, 3)), None),
    "no due date": (due(("leg", 200, "00.00.0000")), due(("leg", 200, 2)), "row 4: It has no due date"),
    "days": (lead_times("Lead time (days)", 10, 5), {}, "row 2 and 1 more: lag is rounded up"),
    "working days": (lead_times("Lead time (working days)", 10, 5), {}, None),
    "days by the header's custom": (lead_times("Planned Deliv. Time", 14, 7), {}, None),
    "units in the cells": (lead_times("Lead Time Calculation", "2W", "7 days"), {}, None),
    "days with no unit": (lead_times("Lead time", 14, 1), lead_times("lag", 14, 1), "row 2: .* If it counts days"),
    "shelf life in days": (
        {"stock": [[*STOCK[0][:3], "Shelf life (days)"], [*STOCK[1], 20], STOCK[2]]},
        {"stock": [[*STOCK[0][:3], "shelf_life"], [*STOCK[1], 2], STOCK[2]]},
        "shelf_life is rounded down",
    ),
    "list of items": (
        {"productions": None, "Items": [["SKU", "Lead time", "Standard cost"], BUY[1:], MAKE[1:]]}
        | {"inputs": [["Parent", "Component", "Qty per"], ["stool", "leg", 4]]},
        {},
        None,
    ),
    "codes under Name": (
        {
            "productions": [
                ["Name", "Display Name", "Lead time", "Cost"],
                ["leg", "Oak leg", 2, 2],
                ["stool", "Seat", 1, 5],
            ],
            "inputs": [["Parent", "Component", "Qty per"], ["stool", "leg", 4]],
        },
        {},
        None,
    ),
    "codes with their names": (
        {"productions": [MAKING, ["buy leg", "[leg] Oak leg", 2, 2], ["make stool", "[stool] Oak stool", 1, 5]]},
        {},
        None,
    ),
    "items that are not planned": (
        {
            "productions": [["SKU", "Lead time", "Standard cost"], BUY[1:], MAKE[1:], ["stools", 1, 9], ["oak", 1, 1]],
            "inputs": [["Parent", "Component", "Qty per"], ["stool", "leg", 4], ["stools", "oak", 1]],
            "stock": [*STOCK, ["oak", 5]],
        },
        {},
        "productions.*row 4 and 1 more: Its item leads to nothing",
    ),
    "codes as numbers": (
        {
            "productions": [MAKING, ["buy leg", "10045", 2, 2], MAKE],
            "inputs": [PLAIN["inputs"][0], ["make stool", "10045.0", 4]],
            "stock": [STOCK[0], ["000000000000010045", 300, 0.02], STOCK[2]],
        },
        {
            "productions": [MAKING, ["buy leg", "10045", 2, 2], MAKE],
            "inputs": [PLAIN["inputs"][0], ["make stool", "10045", 4]],
            "stock": [STOCK[0], ["10045", 300, 0.02], STOCK[2]],
        },
        None,
    ),
    "the day comes first": (
        due(("leg", 5, "12/01/2027"), ("leg", 6, "19/01/2027")),
        due(("leg", 5, 2), ("leg", 6, 3)),
        None,
    ),
    "recipe with positions": (
        {"inputs": [["Material", "Item", "Component", "Quantity", "Base quantity"], ["stool", 10, "leg", 400, 100]]},
        {},
        None,
    ),
    "recipe in lines": (
        {
            "inputs": [
                ["Product", "Quantity", "BoM Lines/Component", "BoM Lines/Quantity"],
                ["[stool] Oak stool", 2, "[leg] Oak leg", 6],
                [None, None, "[leg] Oak leg", 2],
            ]
        },
        {},
        "(?s)row 3: production is empty.*row 3: .* added up",
    ),
    "obsolete recipe": (
        {"inputs": [["Parent", "Child", "Qty"], ["stool", "leg", 4], ["old bench", "plank", 2]]},
        {},
        "row 3: No production makes its parent",
    ),
    "open orders": (
        {"Open POs": [ORDERS, ["PO-1", "leg", 200, day(16)]]} | due(("leg", 200, day(9))),
        due(("leg", 200, 2), ("leg", 200, 3)),
        None,
    ),
    "orders with line numbers": (
        {
            "Sheet1": [
                [
                    "Purchasing Document",
                    "Item",
                    "Material",
                    "Order Quantity",
                    "Still to be delivered (qty)",
                    "Delivery date",
                ],
                [4500000017, 10, "leg", 500, 200, "20.01.2027"],
                [4500000017, 20, "leg", 500, 0, "13.01.2026"],
            ]
        },
        due(("leg", 200, 3)),
        "^By its columns, 'Sheet1.*' is read as the open_orders table[^\n]*$",
    ),
    "received and closed orders": (
        {
            "Purchase orders": [
                [*ORDERS, "Qty received", "Status"],
                ["PO-1", "leg", 500, day(9), 300, "Partially Received"],
                ["PO-2", "leg", 70, day(9), 0, "Cancelled"],
                ["PO-3", "leg", 80, day(-90), None, "Fully Billed"],
            ]
        },
        due(("leg", 200, 2)),
        "row 3 and 1 more: By its status it is not open",
    ),
    "confirmed or requested": (
        {
            "Open POs": [
                [*ORDERS[:3], "Requested receipt date", "Confirmed receipt date"],
                ["PO-1", "leg", 5, day(1), day(8)],
                ["PO-2", "leg", 6, day(15)],
            ]
        },
        due(("leg", 5, 2), ("leg", 6, 3)),
        "'Confirmed receipt date' is read as arrives",
    ),
    "a total on order": (
        {"Open POs": [ORDERS, ["PO-1", "leg", 200, day(16)]]} | due(("leg", 200, None)),
        due(("leg", 200, 3)),
        "row 4: What is on order has no date here",
    ),
    "work orders too": (
        {
            "Open POs": [ORDERS, ["PO-1", "leg", 200, day(16)]],
            "Production orders": [
                ["Order", "Material", "Target quantity", "Basic finish date"],
                [7, "stool", 9, day(2)],
            ],
        },
        due(("leg", 200, 3), ("stool", 9, 1)),
        None,
    ),
    "customers' orders": (
        {"Open orders": [["Customer", *ORDERS[1:]], ["Ng", "stool", 9, day(2)]]},
        {},
        "left out. It seems to hold customers' orders",
    ),
    "the user's own words": (
        {
            "stock": None,
            "Lager": [
                ["Artikel", "Bestand", "Bestand", "Kosten", "Age"],
                ["leg", 1, 300, 0.02, "old"],
                ["stool", 2, 80, 0.1],
            ],
            "columns": [
                MAP,
                ["stock", "Lager", "item", "artikel"],
                [None, None, "opening", "column C"],
                [None, None, "storage_cost", "Kosten"],
                [None, None, "age"],
                ["productions", None, "lag (days)", "WBZ"],
            ],
        }
        | lead_times("WBZ", 14, 7),
        {},
        None,
    ),
    "one sheet for three tables": (
        {
            **dict.fromkeys(("productions", "demand", "stock")),
            "Master": [
                ["SKU", "Lead time", "Unit cost", "Sales price", "Forecast", "On hand", "Holding cost"],
                ["leg", 2, 2, None, None, 300, 0.02],
                ["stool", 1, 5, 30, 50, 80, 0.1],
            ],
            "inputs": [["Parent", "Component", "Qty per"], ["stool", "leg", 4]],
            "columns": [MAP, *([table, "Master"] for table in ("productions", "demand", "stock"))],
        },
        {},
        None,
    ),
}
FAULTS = {
    "'46391' looks like a date": {"settings": [*SETTINGS[:2], ["start", 46391]]},
    "inputs.*row 2: 'stool' comes from 'make stool', 'import'. Name the one": {
        "productions": [MAKING, BUY, MAKE, ["import", "stool", 3, 20]],
        "inputs": [["Parent", "Component", "Qty per"], ["stool", "leg", 4]],
    },
    "row 2: There is no production 'stol'. Did you mean 'stool'": {
        "inputs": [["Parent", "Component", "Qty per"], ["stol", "leg", 4]]
    },
    "row 3: Duplicate: row 2": {
        "inputs": [["Parent", "Version", "Component", "Qty per"], ["stool", 1, "leg", 4], ["stool", 2, "leg", 3]]
    },
    "POs.*row 2: The same 200 of 'leg' are due in .*stock.*row 4": {"Open POs": [ORDERS, ["PO-1", "leg", 200, day(9)]]}
    | due(("leg", 200, day(9))),
    "POs.*row 2: '20271332' is not a period": {"Open POs": [ORDERS, ["PO-1", "leg", 200, 20271332]]},
    "'opening' is there twice, in B and C.*a sheet called columns": {
        "stock": [["SKU", "Qty on hand", "Unrestricted"], ["leg", 1, 2]]
    },
    "columns.*row 2: There is no sheet or file 'Stok'": {"columns": [MAP, ["stock", "Stok"]]},
    "columns.*row 2: There is no table 'stok'. Did you mean 'stock'": {"columns": [MAP, ["stok", None, "item", "x"]]},
    "columns.*row 2: The stock table has no column 'openin'": {"columns": [MAP, ["stock", None, "openin", "x"]]},
    "columns.*row 2: .*stock.* has no header 'Menge'": {"columns": [MAP, ["stock", None, "opening", "Menge"]]},
}


def read(changes, folder, form="csv"):
    folder = Path(tempfile.mkdtemp(dir=folder))
    with warnings.catch_warnings(record=True, action="always") as notes:
        reading = read_file(save({k: rows for k, rows in (PLAIN | changes).items() if rows}, folder, form))
    return reading, "\n".join(str(note.message) for note in notes)


@pytest.mark.parametrize("form", ["xlsx", "csv"])
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_chain_of_the_plain_tables(tmp_path, contents, kind, form):
    written, meant, note = KINDS[kind]
    reading, notes = read(written, tmp_path, form)
    assert contents(reading.chain) == contents(read(meant, tmp_path)[0].chain)
    assert re.search(note, notes) if note else not notes


@pytest.mark.parametrize("message", FAULTS)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, message):
    with pytest.raises(scm.FormatError, match=message):
        read(FAULTS[message], tmp_path)


def test_a_failed_export_is_not_taken_for_no_orders(tmp_path):
    folder = save(PLAIN, tmp_path, "csv")
    (folder / "Open POs.csv").write_text("")
    with pytest.raises(scm.FormatError, match=r"Open POs.csv is empty"):
        scm.read_tables(folder)


def test_each_open_order_keeps_its_cell(tmp_path):
    orders = [[*ORDERS, "Received"], ["PO-1", "leg", 500, day(-9), 300], ["PO-2", "leg", 7, day(70)]]
    reading, _ = read({"Open POs": orders} | due(("stool", 5, 2)), tmp_path)
    found = [(each.row.address(each.column), each.quantity, each.arrives) for each in reading.shipments]
    assert found == [("D4", 5, 2), ("C2", 200, 1), ("C3", 7, 11)]


SALES = ["date", "item", "quantity"]
WEEKLY = [11, 12, 13, 14, 15, 16]  # the six weeks before the start
LINES = [
    [day(7 * (k - 6) + d), "stool", q] for k, sold in enumerate(WEEKLY) for d, q in ((0, 5), (1, 1), (4, sold - 6))
]
WEEKS = [(day(7 * (k - 6)).isocalendar(), sold) for k, sold in enumerate(WEEKLY)]


def history(rows, folder, *settings):
    """The sales that are fitted, the first period, and the notes."""
    changes = {"history": rows, "demand": [["item", "price"], ["stool", 30]]}
    reading, notes = read(changes | ({"settings": [*SETTINGS[:2], *settings]} if settings else {}), folder)
    return reading.forecast._history.sales["stool"].tolist(), reading.chain.calendar[0], notes


HISTORIES = {
    "order lines": ([["Order Date", "Product", "Qty Ordered"], *LINES], None),
    "postings": ([["Posting Date", "Material", "Order Quantity"], *LINES], None),
    "invoices": ([["InvoiceDate", "StockCode", "Quantity"], *LINES], None),
    "a name beside the code": (
        [["date", "Product", "SKU", "Qty"], *([d, "Oak stool", *rest] for d, *rest in LINES)],
        None,
    ),
    "ordered before shipped": (
        [["date", "item", "Qty shipped", "Qty ordered"], *([d, item, 0, q] for d, item, q in LINES)],
        "'Qty ordered' is read as quantity",
    ),
    "the month comes first": ([SALES, *([f"{d:%m/%d/%Y}", *rest] for d, *rest in LINES)], None),
    "compact dates": ([SALES, *([f"{d:%Y%m%d}", *rest] for d, *rest in LINES)], None),
    "compact weeks": ([SALES, *([f"{w.year}{w.week:02}", "stool", sold] for w, sold in WEEKS)], None),
    "year and week": ([["Year", "Week", "item", "Qty"], *([w.year, w.week, "stool", sold] for w, sold in WEEKS)], None),
    "returns": ([SALES, *LINES, [day(-9), "stool", 3], [day(-10), "stool", -3]], "row 21: Returns come off"),
    "credit notes": (
        [[*SALES, "Document type"], *LINES, [day(-10), "stool", 3], [day(-10), "stool", 3, "Credit Memo"]],
        "row 21: Returns come off",
    ),
    "a ledger": (
        [[*SALES, "Entry Type"], *([d, item, -q, "Sale"] for d, item, q in LINES), [day(-10), "stool", 99, "Output"]],
        "(?s)row 20: .* not a sale.*a negative one is a sale",
    ),
    "cancelled lines": ([[*SALES, "Status"], *LINES, [day(-10), "stool", 99, "Cancelled"]], "row 20: .* not a sale"),
    "freight": ([SALES, *LINES, [day(-10), None, 1]], "row 20: It has no item"),
    "a date for each order": (
        [SALES, *LINES[:-1], [LINES[-1][0], "stool", 4], [None, "stool", 6]],
        "row 20: period is",
    ),
    "an early year": ([SALES, *LINES, [datetime.date(2006, 12, 1), "stool", 9]], "row 20: '2006-12-01' is far from"),
}


@pytest.mark.parametrize("kind", HISTORIES)
def test_it_is_the_weekly_history(tmp_path, kind):
    rows, note = HISTORIES[kind]
    sales, _, notes = history(rows, tmp_path)
    assert sales == WEEKLY
    assert re.search(note, notes) if note else not notes


def test_a_mistyped_year_does_not_move_the_plan(tmp_path):
    sales, first, notes = history([SALES, *LINES, [datetime.date(2062, 12, 1), "stool", 9]], tmp_path, SETTINGS[3])
    assert (sales, first) == (WEEKLY, "2027-01-04") and "row 20: '2062-12-01' is far" in notes


def test_days_are_gathered_into_the_weeks_and_months_of_the_calendar(tmp_path):
    rows = [SALES, *([day(k), "stool", 1] for k in range(-68, -3))]  # from Wednesday 28 October to 31 December
    assert history(rows, tmp_path, ["period_length", "month"])[:2] == ([30, 31], "2027-01-01")
    assert history(rows[:-4], tmp_path, ["period_length", "week"])[:2] == ([7] * 8, "2026-12-28")


def test_a_last_week_is_whole_if_its_quiet_days_are_usual(tmp_path):
    every_day, now_and_then = ([[day(k), "stool", 1] for k in range(-3, -71, -step)] for step in (1, 3))
    assert math.isnan(history([SALES, *every_day], tmp_path)[0][-1])
    assert history([SALES, *now_and_then], tmp_path)[0][-1] == 2


def test_weeks_since_the_last_sale_sold_nothing_if_missing_sales_says_so(tmp_path):
    sales, _, notes = history([SALES, *LINES], tmp_path, ["start", day(21)], SETTINGS[3], ["missing_sales", "zero"])
    assert sales == [*WEEKLY, 0, 0, 0] and "It ends in 2026-12-28" in notes


def test_a_week_after_fit_until_is_whole_whatever_its_last_day(tmp_path):
    rows = [SALES, *LINES, [day(2), "stool", 8]]
    assert history(rows, tmp_path, ["start", day(7)], SETTINGS[3], ["fit_until", day(-7)])[0] == [*WEEKLY, 8]


@pytest.mark.parametrize(
    ("periods", "settings", "first"),
    [
        ([202611, 202612, 202701], [], "202702"),
        ([202651, 202652, 202653], [], "202701"),
        ([202610, 202611, 202612], [SETTINGS[3]], "202613"),
        (["2026-08-31", "2026-09-30", "2026-10-30"], [], "2026-11"),
        (["2026-08-03", "2026-09-01", "2026-10-01"], [], "2026-11"),
        (["2026-08-31", "2026-09-30", "2026-10-30"], [["start", "2026-11-30"]], "2026-11"),
    ],
)
def test_the_plan_follows_the_last_period(tmp_path, periods, settings, first):
    rows = [["period", "item", "quantity"], *([period, "stool", 5 + k] for k, period in enumerate(periods))]
    assert history(rows, tmp_path, ["name", "shop"], *settings) == ([5, 6, 7], first, "")


def test_numbers_that_may_be_weeks_or_months_go_by_their_header_or_get_a_note(tmp_path):
    rows = [[202610 + k, "stool", 5] for k in range(3)]
    assert history([["Week", *SALES[1:]], *rows], tmp_path, ["name", "shop"])[1:] == ("202613", "")
    _, first, notes = history([["period", *SALES[1:]], *rows], tmp_path, ["name", "shop"])
    assert first == "202701" and "'202610' is taken as a year and a month" in notes


@pytest.mark.parametrize(("form", "message"), [("%d%m%Y", "may be a date"), ("46%j", "has lost its format")])
def test_dates_that_cannot_be_read_are_not_counted_as_periods(tmp_path, form, message):
    with pytest.raises(scm.FormatError, match=f"history.csv, row 2: .*{message}"):
        history([SALES, *([d.strftime(form), *rest] for d, *rest in LINES)], tmp_path)
