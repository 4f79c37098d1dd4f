"""`next` on a planner's own files: order lines go in, and the rest stays as it was."""

import datetime
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from sheets import ABOVE, save

import pyomo_scm as scm
from pyomo_scm.formats.tables import read_file
from pyomo_scm.next_period.checking import check_policy

MONDAY = datetime.datetime(2027, 1, 4)


def day(offset):
    return MONDAY + datetime.timedelta(offset)


SALES = [(day(7 * week + d), 10 + (week * 3 + d) % 7) for week in range(-6, 0) for d in (0, 2, 4)]
SHOP = {
    "settings": [["setting", "value"], ["periods", 4], ["period_length", "week"], ["decide", "before_demand"]],
    "productions": [
        ["name", "output", "lag", "cost", "multiple", "supplier"],
        ["buy leg", "leg", 2, 2, 50, "Mill"],
        ["make stool", "stool", 1, 5],
    ],
    "inputs": [["production", "item", "quantity"], ["make stool", "leg", 4]],
    "demand": [["item", "price"], ["stool", 30]],
    "stock": [
        ["item", "opening", "storage_cost", "in_transit", "arrives", "# PO"],
        ["leg", 300, 0.02],
        ["leg", None, None, 100, day(1), "PO-1"],
        ["stool", 80, 0.1],
        ["leg", None, None, 200, day(9), "PO-2"],
    ],
    "history": [
        ["Order no", "Date", "SKU", "Quantity"],
        *([f"SO-{k}", d, "stool", q] for k, (d, q) in enumerate(SALES)),
    ],
}
LINES = "Order no,Date,SKU,Quantity\nSO-90,2027-01-04,stool,20\nSO-91,2027-01-06,stool,30\n"
RUNS = "name,started,PO\nbuy leg,150,PO-3\nmake stool,40,\n"


def reading(path):
    with warnings.catch_warnings(action="ignore"):
        return read_file(path)


def rows(path, sheet):
    return [[*row] for row in openpyxl.load_workbook(path)[sheet].values]


def sold(path):
    return reading(path).forecast._history.sales["stool"].tolist()


def due(path, item):
    """What is at hand in period 1, and what comes in each later one."""
    productions = reading(path).chain.productions.values()
    return np.sum([p.capacity for p in productions if p.kind == "stock" and p.own_item == item], axis=0).tolist()


@pytest.fixture
def move_on(folder, command):
    def run(path, *tables, output="new.xlsx", code=0):
        with warnings.catch_warnings(action="ignore"):
            run.result = scm.solve(scm.read_tables(path), "rolling", paths=2, workers=1)
        run.result.policy.save("week.policy")
        names = [f"table{k}.csv" for k in range(len(tables))]
        for name, table in zip(names, tables, strict=True):
            (folder / name).write_text(table)
        return command(f"next {path} week.policy {' '.join(names)} --keep-horizon --output {output}", code)

    return run


def test_lines_are_appended_and_orders_keep_their_rows(folder, move_on):
    move_on(save(SHOP, folder, "xlsx"), LINES, RUNS)
    assert rows("new.xlsx", "history") == [
        *SHOP["history"],
        ["SO-90", day(0), "stool", 20],
        ["SO-91", day(2), "stool", 30],
    ]
    assert rows("new.xlsx", "stock")[1:] == [
        ["leg", 300 + 100 - 4 * 40, 0.02, None, None, None],
        ["stool", 80 - 50, 0.1, None, None, None],
        ["leg", None, None, 200, day(9), "PO-2"],
        ["stool", None, None, 40, day(7), None],
        ["leg", None, None, 150, day(14), "PO-3"],
    ]
    assert sold("new.xlsx")[-1] == 50  # though its last line is a Wednesday's
    old, new = zipfile.ZipFile("chain.xlsx"), zipfile.ZipFile("new.xlsx")
    assert old.read("xl/worksheets/sheet2.xml") == new.read("xl/worksheets/sheet2.xml")


@pytest.mark.parametrize("wanted", [0, 500])
def test_the_order_list_is_what_was_placed_whatever_the_demand(folder, move_on, wanted):
    sheets = {
        "demand": [*SHOP["demand"], ["leg", 3]],
        "history": [*SHOP["history"], ["SO", day(-7), "leg", 5]],
        "stock": [SHOP["stock"][0], ["leg", 400, 0.02, 200, day(9)], ["stool", 45, 0.1]],
    }
    move_on(save(SHOP | sheets, folder, "xlsx"), f"name,demand\nstool,{wanted}\nleg,{wanted}")
    listed = move_on.result.orders.set_index("production")["quantity"]
    made, bought = listed["make stool"], listed.get("buy leg", 0)
    assert due("new.xlsx", "stool") == [max(45 - wanted, 0) + made, 0, 0, 0]
    assert due("new.xlsx", "leg") == [max(400 - 4 * made - wanted, 0) + 200, bought, 0, 0]


@pytest.mark.parametrize(
    "table",
    [
        "Posting Date;Material;Qty Ordered\n04/01/2027;stool;20,5\n06/01/2027;stool;29,5\n",
        "Invoice Date,Item No.,Quantity,Value\n01/04/2027,STOOL,60,1800\n01/06/2027,stool,-10,-300\n",
        "date,sku,qty,status\n20270105,stool,50,open\n20270105,stool,7,cancelled\n20261230,stool,9,open\n",
        "date,item,demand\n2027-01-04,stool,20\n2027-01-04,stool,30\nTotal,,50\n",
        "item,2026-12-28,2027-01-04\nstool,33,50\n",
        "name,demand\nstool,50\n",
    ],
)
def test_sales_in_any_form_come_to_the_same(folder, move_on, table):
    path = save(SHOP, folder, "xlsx")
    move_on(path, table, RUNS)
    assert sold("new.xlsx") == [*sold(path), 50] and due("new.xlsx", "stool")[0] == 30 + 40
    assert all(isinstance(row[1], datetime.datetime) for row in rows("new.xlsx", "history")[1:])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (["date,item,quantity\n2027-01-12,stool,5"], "error: table0.csv: It has no row for the chain's first period"),
        (["date,item,quantity\n2027-01-05,stol,5"], "row 2: The chain does not sell 'stol'. Did you mean 'stool'"),
        (["date,item,quantity\n2027-01-05,stool,many"], "row 2: quantity must be a number"),
        (["item,quantity\nstool,5"], "Order lines need a column of dates"),
        ([LINES, "name,demand\nstool,5"], "'sell_stool' has order lines, and a figure for demand too"),
    ],
)
def test_a_fault_in_the_lines_is_named_and_nothing_is_written(folder, move_on, tables, message):
    assert message in move_on(save(SHOP, folder, "xlsx"), *tables, code=1).err
    assert not (folder / "new.xlsx").exists()


WEEKS = [(day(7 * week), 30 + week % 3) for week in range(-6, 0)]
ISO = [(*date.isocalendar()[:2], amount) for date, amount in WEEKS]


@pytest.mark.parametrize(
    ("history", "last"),
    [
        ([["week", "stool"], *map(list, WEEKS)], [day(0), 50]),
        ([["item", *dict(WEEKS)], ["stool", *dict(WEEKS).values()]], ["stool", *dict(WEEKS).values(), 50]),
        (
            [["date", "item", "sales"], *([d + datetime.timedelta(6), "stool", q] for d, q in WEEKS)],
            [day(6), "stool", 50],
        ),
        ([["date", "item", "qty"], *([int(f"{d:%Y%m%d}"), "stool", -q] for d, q in SALES)], [20270106, "stool", -30]),
        ([["date", "item", "qty"], *([f"{d:%m/%d/%Y}", "stool", q] for d, q in SALES)], ["01/06/2027", "stool", 30]),
        ([["year", "week", "item", "qty"], *([y, w, "stool", q] for y, w, q in ISO)], [2027, 1, "stool", 50]),
    ],
)
def test_each_layout_of_a_history_is_followed(folder, move_on, history, last):
    path = save(SHOP | {"history": history, "settings": [*SHOP["settings"], ["start", MONDAY]]}, folder, "xlsx")
    move_on(path, LINES)
    assert rows("new.xlsx", "history")[-1] == last
    assert sold("new.xlsx") == [*sold(path), 50]


def test_a_numbered_history_goes_on_counting(folder, move_on):
    stock = [SHOP["stock"][0], ["leg", 300, 0.02, 200, 3], ["stool", 80, 0.1]]
    history = [["period", "stool"], *([k, 30 + k % 3] for k in range(1, 9))]
    settings = [["setting", "value"], ["periods", 4], ["decide", "before_demand"]]
    move_on(save(SHOP | {"history": history, "stock": stock, "settings": settings}, folder, "xlsx"), "stool\n50", RUNS)
    assert rows("new.xlsx", "history")[-1] == [9, 50] and due("new.xlsx", "leg") == [140, 200 + 150, 0, 0]


@pytest.mark.parametrize(("pasted", "is_noted"), [(50, False), (12, True)])
def test_a_week_that_is_in_the_history_already_is_not_counted_twice(folder, move_on, pasted, is_noted):
    sheets = {
        "history": [*SHOP["history"], ["SO-89", day(1), "stool", pasted]],
        "settings": [*SHOP["settings"], ["start", MONDAY]],
    }
    assert ("take their place" in move_on(save(SHOP | sheets, folder, "xlsx"), LINES).err) == is_noted
    assert sold("new.xlsx")[-1] == 50


def test_a_sheet_of_open_orders_takes_receipts_and_new_orders(folder, move_on):
    orders = [
        ["PO number", "Supplier", "Item", "Quantity", "Received", "Due date", "Status"],
        ["PO-1", "Mill", "leg", 60, None, day(1), "open"],
        [None, None, "leg", 90, 10, None, None],
        ["PO-2", "Mill", "leg", 200, None, None, "open"],
        ["PO-0", "Mill", "leg", 70, 70, day(-20), "closed"],
    ]
    stock = [["item", "opening", "storage_cost", "on order"], ["leg", 300, 0.02, 340], ["stool", 80, 0.1]]
    runs = "item,started,delivered,PO\nleg,150,110,PO-3\nstool,40,,\n"
    move_on(save(SHOP | {"stock": stock, "Open POs": orders}, folder, "xlsx"), LINES, runs)
    assert rows("new.xlsx", "Open POs")[1:] == [
        ["PO-1", "Mill", "leg", 90, 60, day(1), "open"],  # 30 are late
        ["PO-2", "Mill", "leg", 200, None, day(7), "open"],
        orders[-1],
        ["plan 2027-01-04", None, "stool", 40, None, day(7), "open"],
        ["PO-3", "Mill", "leg", 150, None, day(14), "open"],
    ]
    assert rows("new.xlsx", "stock")[1] == ["leg", 300 + 110 - 160, 0.02, 30 + 200 + 150]


def test_a_list_of_items_stays_one_and_its_orders_get_a_sheet(folder, move_on):
    items = [
        ["item", "lead time", "cost", "price", "on hand", "holding cost", "frozen"],
        ["leg", 2, 2, None, 300, 0.02],
        ["stool", 1, 5, 30, 80, 0.1, 1],
    ]
    columns = [["table", "sheet"], *([table, "Items"] for table in ("productions", "demand", "stock"))]
    sheets = {key: SHOP[key] for key in ("settings", "history")} | {"Items": items, "columns": columns}
    move_on(
        save(sheets | {"BOM": [["parent", "component", "quantity"], ["stool", "leg", 4]]}, folder, "xlsx"), LINES, RUNS
    )
    assert [row[4] for row in rows("new.xlsx", "Items")[1:3]] == [140, 30]
    assert rows("new.xlsx", "open_orders")[1:] == [["stool", 40, day(7)], ["leg", 150, day(14)]]
    assert reading("new.xlsx").chain.frozen_windows["make stool"][0] > 0


def test_merged_cells_and_totals_stay_right(folder, move_on):
    stock = [
        ["item", "opening", "storage_cost", "in_transit", "arrives"],
        ["leg", 300, 0.02, 100, day(1)],
        [ABOVE, ABOVE, ABOVE, 200, day(9)],
        ["stool", 80, 0.1],
        [None, 380],
    ]
    move_on(save(SHOP | {"stock": stock}, folder, "xlsx"), LINES, RUNS)
    assert due("new.xlsx", "leg") == [240 + 200, 150, 0, 0] and rows("new.xlsx", "stock")[-1][:2] == [None, 240 + 30]


HEAD = ["name", "output", "lag", "cost", "capacity", "frozen"]
MAKE = ["make stool", "stool", 1, 5, 60, 2]


@pytest.mark.parametrize(
    "productions",
    [
        [[*HEAD, "period", "firm"], MAKE, ["make stool", *[None] * 5, 1, 7], ["make stool", *[None] * 5, 2, 9]],
        [[*HEAD, "period", "firm"], [*MAKE, None, 9], ["make stool", None, None, None, 55, None, "2.."]],
        [[*HEAD, "measure", day(0), day(7)], MAKE, ["make stool", *[None] * 5, "firm", 7, 9]],
    ],
)
def test_the_planners_rules_go_on_and_a_frozen_window_keeps_its_length(folder, move_on, productions):
    sheets = {
        "productions": [*productions, ["buy leg", "leg", 2, 2]],
        "settings": [*SHOP["settings"], ["closing_value", "90%"]],
        "safety_stock": [["item", "period", "quantity"], ["stool", None, 5], ["stool", 3, 25]],
    }
    path = save(SHOP | sheets, folder, "xlsx")
    assert "Now firm" in move_on(path, LINES).out
    old, new = reading(path).chain, reading("new.xlsx").chain
    kept, entering = new.frozen_windows["make stool"]
    assert kept == 9 and 20 <= entering <= old.productions["make stool"].capacity[2]
    assert new.productions["make stool"].capacity[:3] == old.productions["make stool"].capacity[1:]
    assert (new.decide, new.closing_share, new.safety_stocks["stool"].quantity) == ("before_demand", 0.9, (5, 25, 5, 5))


@pytest.mark.parametrize(("codec", "end"), [("cp1252", "\r\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\n")])
def test_a_folder_keeps_its_separator_encoding_and_rows(folder, move_on, codec, end):
    path = save(SHOP, folder, "csv")
    top = ["Lager für Montag", "item;opening;storage_cost;in_transit;arrives"]
    stock = [*top, '"leg";1.300,5;0,02;;', "leg;;;100;05.01.2027", "", "stool;80;0,1;;", "leg;;;200;13.01.2027"]
    (path / "stock.csv").write_bytes(end.join(stock).encode(codec))
    move_on(path, LINES, RUNS, output="new")
    new = [
        *top,
        '"leg";1240,5;0,02;;',
        "",
        "stool;30;0,1;;",
        stock[-1],
        "stool;;;40;11.01.2027",
        "leg;;;150;18.01.2027",
    ]
    assert (folder / "new/stock.csv").read_bytes() == (end.join(new) + end).encode(codec)
    assert (folder / "new/history.csv").read_bytes().startswith((path / "history.csv").read_bytes())
    assert (folder / "new/demand.csv").read_bytes() == (path / "demand.csv").read_bytes()


def test_dates_that_would_no_longer_show_their_order_are_written_in_full(folder, move_on):
    stock = [
        SHOP["stock"][0],
        ["leg", 300, 0.02, 100, "30/12/2026"],
        ["leg", None, None, 200, "12/01/2027"],
        ["stool", 80, 0.1],
    ]
    move_on(save(SHOP | {"stock": stock}, folder, "xlsx"), LINES, "name,started\nbuy leg,0\nmake stool,0")
    assert due("new.xlsx", "leg") == [600, 0, 0, 0]


@pytest.mark.parametrize(
    ("sheet", "cell", "change"),
    [
        ("stock", "B2", "quantity or capacity of 'opening_leg'"),
        ("productions", "D3", "cost or price of 'make stool'"),
        ("productions", "C2", "lead time of 'buy leg'"),
        ("inputs", "C2", "inputs of 'make stool'"),
        ("history", "D19", "quantity or capacity of 'sell_stool (orders)'"),
    ],
)
def test_a_change_since_the_solve_is_named(folder, sheet, cell, change):
    path = save(SHOP | {"demand": [["item", "price", "service_time"], ["stool", 30, 1]]}, folder, "xlsx")
    policy, book = scm.solve(reading(path).chain, "rolling", paths=2, workers=1).policy, openpyxl.load_workbook(path)
    assert check_policy(reading(path).chain, policy)
    book[sheet][cell] = 3
    book.save(path)
    with pytest.warns(scm.ScmWarning, match=re.escape(change)):
        assert not check_policy(reading(path).chain, policy)


def test_another_format_keeps_its_values_and_says_what_is_lost(folder, move_on):
    assert "values only, without formulas or formats" in move_on(save(SHOP, folder, "xls"), LINES, RUNS).err
    assert rows("new.xlsx", "stock")[3] == ["leg", None, None, 200, day(9), "PO-2"]
