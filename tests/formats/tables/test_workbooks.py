"""Workbooks as planners make them. Each kind is read in every form, against the plain tables that mean the same."""

import datetime
import re
import warnings

import pytest
import sheets
from sheets import ABOVE, FORMS, LEFT, NOT_AVAILABLE, code, percent, save

import pyomo_scm as scm

SETTINGS = [["setting", "value"], ["periods", 3]]
MAKING = ["name", "output", "lag", "cost", "capacity"]
SELLING = ["item", "period", "price", "quantity"]
KEEPING = ["item", "opening", "storage_cost"]
SHIPPING = [*KEEPING, "in_transit", "arrives"]
BUY_B, KEEP_B = ["buy_b", "b", 1, 6, 100], ["b", 100, 0.1]
PLAIN = {
    "settings": SETTINGS,
    "productions": [MAKING, ["buy_a", "a", 1, 4, 100], BUY_B],
    "demand": [SELLING, ["a", None, 10, 50], ["b", None, 12, 40]],
    "stock": [KEEPING, ["a", 120, 0.1], KEEP_B],
}
WEEKS = [datetime.date(2027, 1, 4) + datetime.timedelta(7 * k) for k in range(5)]
RISING = {"demand": [SELLING, *(["a", t, 10, 40 + t] for t in (1, 2, 3)), ["b", None, 12, 40]]}
RECIPE = [["production", "item", "quantity"], ["buy_b", "a", 2]]
SPREAD = ["item", "price", "mean", "deviation"]
WALK = ["item", "price", "process", "level", "growth", "volatility"]


def rising(*labels):
    """RISING under other labels, newest first."""
    return {
        "demand": [
            SELLING,
            *(["a", label, 10, 41 + k] for k, label in reversed([*enumerate(labels)])),
            ["b", None, 12, 40],
        ]
    }


def selling(header, *rows):
    """The demand for a, beside a plain one for b."""
    return {"demand": [[*header, "quantity"], *rows, ["b", 12, *[None] * (len(header) - 2), 40]]}


# What the planner wrote, the plain tables that mean the same, and the note that it gets.
KINDS = {
    "merged down": ({"productions": [MAKING, ["buy_a", "a", 1, 4, 100], ["buy_b", "b", ABOVE, 6, ABOVE]]}, {}, None),
    "merged item": (
        {"demand": [SELLING, ["a", 1, 10, 41], [ABOVE, 2, ABOVE, 42], [ABOVE, 3, ABOVE, 43], ["b", None, 12, 40]]},
        RISING,
        None,
    ),
    "merged title": ({"stock": [["Stock count", LEFT, LEFT], *PLAIN["stock"]]}, {}, None),
    "usual title": ({"BOM": RECIPE}, {"inputs": RECIPE}, None),
    "other title": ({"stock": None, "Tabelle2": PLAIN["stock"]}, {}, "Tabelle2.* is read as the stock table"),
    "second table": ({"Old count": [KEEPING, ["a", 7, 1]]}, {}, "Old count.* has the columns of the stock table"),
    "other data": ({"Staff": [["who", "hours"], ["A", 38]]}, {}, "Staff.* is not one of the tables"),
    "other text": ({"About": [["Made for the spring plan"], ["Do not sort"]]}, {}, None),
    "codes": (
        {
            "productions": [MAKING, ["buy_a", code(123), 1, 4, 100], BUY_B],
            "demand": [SELLING, ["00123", None, 10, 50], ["b", None, 12, 40]],
            "stock": [KEEPING, [code(123), 120, 0.1], KEEP_B],
        },
        {
            "productions": [MAKING, ["buy_a", "00123", 1, 4, 100], BUY_B],
            "demand": [SELLING, ["00123", None, 10, 50], ["b", None, 12, 40]],
            "stock": [KEEPING, ["00123", 120, 0.1], KEEP_B],
        },
        None,
    ),
    "deviation in percent": (selling(SPREAD, ["a", 10, 50, percent(20)]), selling(SPREAD, ["a", 10, 50, 10]), None),
    "percent in the header": (
        selling([*SPREAD[:3], "Deviation (%)"], ["a", 10, 50, 20]),
        selling(SPREAD, ["a", 10, 50, 10]),
        None,
    ),
    "growth in percent": (
        selling(WALK, ["a", 10, "geometric_walk", 50, percent(-25), percent(10)]),
        selling(WALK, ["a", 10, "geometric_walk", 50, 0.75, 0.1]),
        None,
    ),
    "cost in percent": ({"stock": [KEEPING, ["a", 120, percent(10)], KEEP_B]}, {}, "storage_cost in C2 is an amount"),
    "accounting zero": (
        {"productions": [MAKING, ["buy_a", "a", 1, " $ -  ", 100], BUY_B]},
        {"productions": [MAKING, ["buy_a", "a", 1, 0, 100], BUY_B]},
        None,
    ),
    "units": (
        {
            "productions": [
                ["Name", "SKU", "Lead time (weeks)", "Unit cost, EUR", "Capacity [units]"],
                *PLAIN["productions"][1:],
            ]
        },
        {},
        None,
    ),
    "days in weeks": (
        {
            "settings": [*SETTINGS, ["period length", "week"]],
            "productions": [
                [*MAKING[:2], "Lead time in days", *MAKING[3:]],
                ["buy_a", "a", 7, 4, 100],
                ["buy_b", "b", 7, 6, 100],
            ],
        },
        {},
        None,
    ),
    "extra column": (
        {"productions": [[*MAKING, "Buyer no"], ["buy_a", "a", 1, 4, 100, 40012], BUY_B]},
        {},
        "no use for 'Buyer no', so column F is left out",
    ),
    "total": ({"stock": [*PLAIN["stock"], ["Grand total", 220]]}, {}, "row 4: It is a total"),
    "subtotals": (
        {"stock": [KEEPING, ["a", 120, 0.1], ["a total", 120], KEEP_B, [None, 220]]},
        {},
        "row 3 and 1 more: It is a total",
    ),
    "batches": (
        {"stock": [[*KEEPING, "#batch"], ["a", 60, 0.1, "x"], KEEP_B, ["a", 60, 0.1, "y"]]},
        {},
        "row 2: An item's opening stock is the sum of its rows",
    ),
    "obsolete stock": ({"stock": [*PLAIN["stock"], ["old model", 5, 0.1]]}, {}, "row 4: No other table has the item"),
    "nothing in transit": ({"stock": [SHIPPING, ["a", 120, 0.1, 0], [*KEEP_B, 0, 0]]}, {}, None),
    "late order": (
        {"stock": [SHIPPING, ["a", 120, 0.1, 30, 5], KEEP_B]},
        {},
        "row 2: What comes after the last period, 3,",
    ),
    "long forecast": (rising(1, 2, 3, 4, 5), RISING, "row 2 and 1 more: What comes after"),
    "dates": (rising(*WEEKS[:3]), RISING, None),
    "dates as text": (rising("04/01/2027", "11/01/2027", "18/01/2027"), RISING, None),
    "weeks round the year": (rising("W51", "W52", "W01"), RISING, None),
    "months": (rising("Dec 2026", "Jan 2027", "Feb 2027"), RISING, None),
    "week numbers": (rising(14, 15, 16), RISING, None),
    "a later start": (
        rising("W52", "W01", "W02", "W03") | {"settings": [*SETTINGS, ["start", "W01"]]},
        {"demand": [SELLING, *(["a", t, 10, 41 + t] for t in (1, 2, 3)), ["b", None, 12, 40]]},
        "before W01 is left out",
    ),
    "range of labels": ({"demand": [SELLING, ["a", "W01-W03", 10, 50], ["b", "W01, W02..", 12, 40]]}, {}, None),
    "dates across": (
        {"settings": None, "demand": [["item", "price", *WEEKS[:3]], ["a", 10, 41, 42, 43], ["b", 12, 40, 40, 40]]},
        RISING,
        None,
    ),
    "measures across": (
        {
            "demand": [
                ["item", "price", "measure", 1, 2, 3],
                ["a", 10, "mean", 50, 50, 50],
                ["a", None, "std dev", 10, 10, 10],
                ["b", 12, None, 40, 40, 40],
            ]
        },
        selling(SPREAD, ["a", 10, 50, 10]),
        None,
    ),
    "date of arrival": (
        rising(*WEEKS[:3]) | {"stock": [SHIPPING, ["a", 120, 0.1, 30, datetime.date(2027, 1, 13)], KEEP_B]},
        RISING | {"stock": [SHIPPING, ["a", 120, 0.1, 30, 2], KEEP_B]},
        None,
    ),
    "service level": (
        selling(["item", "price", "Service level"], ["a", 10, percent(95), 50]),
        selling(["item", "price", "fill_rate"], ["a", 10, 0.95, 50]),
        None,
    ),
    "minimum order": (
        {"productions": [[*MAKING, "Min. order"], ["buy_a", "a", 1, 4, 100, 60], BUY_B]},
        {"productions": [[*MAKING, "minimum"], ["buy_a", "a", 1, 4, 100, 60], BUY_B]},
        None,
    ),
}
FAULTS = {
    "'46391' looks like a date": rising(46391, 46398),
    "In '01/11/2027', either the day": rising(*WEEKS[:3]) | {"stock": [SHIPPING, ["a", 1, 1, 5, "01/11/2027"]]},
    "cost holds the error #N/A|cost must be a number": {
        "productions": [MAKING, ["buy_a", "a", 1, NOT_AVAILABLE, 100], BUY_B]
    },
    "capacity in E2 is a dash. Write 0 for none, or unlimited": {
        "productions": [MAKING, ["buy_a", "a", 1, 4, "-"], BUY_B]
    },
    "the same in B2 and B3. Give it once": {"stock": [SHIPPING, ["a", 120, 0.1, 5, 2], ["a", 120, 0.1, 6, 3]]},
    "Did you mean 'cost'": {"productions": [[*MAKING[:3], "Landed cost", "capacity"], *PLAIN["productions"][1:]]},
    "in D1 is not in plain units": {
        "productions": [[*MAKING[:3], "Cost (k EUR)", "capacity"], *PLAIN["productions"][1:]]
    },
    "counts in 1 year, but a period is 1 week": rising(*WEEKS[:3])
    | {"stock": [[*KEEPING[:2], "Holding cost per year"], KEEP_B]},
    "either the day or the month may come first": rising("01/02/2027", "01/03/2027", "01/04/2027"),
    "'2027-01-26' lies between the periods 2027-01-25 and 2027-02-01": rising(*WEEKS[:3], datetime.date(2027, 1, 26)),
    "is a date, but the periods are numbered": rising(1, datetime.date(2027, 2, 12)),
    "price of 'sell_a' has no value for period W02": {
        "demand": [SELLING, ["a", "W01", 10, 5], ["a", "W02", None, 5], ["b", "W03", 1, 1]]
    },
    "C2 could be a capacity or a cost": {
        "productions": [["name", "output", "W01", "W02"], ["buy_a", "a", 5, 6], ["buy_b", "b"]]
    },
    "No other table has the item 'A'. Did you mean 'a'": {"stock": [KEEPING, ["A", 120, 0.1]]},
    "Both 'East.*' and 'West.*' look like the stock table": {
        "stock": None,
        "East": PLAIN["stock"],
        "West": PLAIN["stock"],
    },
}


def read(changes, folder, form):
    folder.mkdir(exist_ok=True)
    with warnings.catch_warnings(record=True, action="always") as notes:
        chain = scm.read_tables(save({k: rows for k, rows in (PLAIN | changes).items() if rows}, folder, form))
    return chain, "\n".join(str(note.message) for note in notes)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_chain_of_the_plain_tables(tmp_path, contents, kind, form):
    written, meant, note = KINDS[kind]
    chain, notes = read(written, tmp_path / "written", form)
    assert contents(chain) == contents(read(meant, tmp_path / "meant", "csv")[0])
    assert re.search(note, notes) if note else not notes


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("message", FAULTS)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, message, form):
    with pytest.raises(scm.FormatError, match=message):
        read(FAULTS[message], tmp_path, form)


@pytest.mark.parametrize("form", FORMS[:3])
def test_stock_that_is_merged_over_two_shipments_counts_once_and_a_heading_is_no_item(tmp_path, form):
    stock = [SHIPPING, ["Finished goods", LEFT, LEFT], ["a", 120, 0.1, 5, 2], [ABOVE, ABOVE, ABOVE, 6, 3]]
    chain, notes = read({"stock": stock}, tmp_path, form)
    assert [p.capacity for p in chain.productions.values() if p.kind == "stock"] == [(120, 0, 0), (0, 5, 0), (0, 0, 6)]
    assert "'Finished goods' is taken for a heading" in notes


def test_a_cell_in_the_far_corner_is_named(tmp_path):
    far = '<table:table-row table:number-rows-repeated="1048572"/><table:table-row>'
    far += f'<table:table-cell table:number-columns-repeated="16383"/>{sheets._ods_cell("x", 1, 1)}</table:table-row>'
    sheets._ods(PLAIN, tmp_path / "chain.ods", far)
    with pytest.raises(scm.FormatError, match="XFD1048576"):
        scm.read_tables(tmp_path / "chain.ods")


@pytest.mark.parametrize("form", FORMS)
def test_a_solve_notes_the_usual_slips(tmp_path, form):
    tables = {
        "productions": [["name", "kind", "output", "lag"], ["move", None, "b", 1]],
        "inputs": [["production", "item"], ["move", "a"]],
        "demand": [SELLING, ["b", "W03", 1, 100], ["c", "W01", 0, 1]],
        "stock": [["item", "opening", "shelf_life"], ["a", 100, 2], ["b", None, 2], ["c", 5]],
    }
    result = scm.solve(read(tables, tmp_path / "made", form)[0])
    assert result.profit == pytest.approx(100)
    assert re.search(
        "'sell_c' ends in period W01.*'c' cannot be kept.*starts again after 'move'", " ".join(result.notes)
    )
    tables["productions"][1][1] = "transfer"
    moved = scm.solve(read(tables, tmp_path / "moved", form)[0])
    assert moved.profit == pytest.approx(0) and "starts again" not in " ".join(moved.notes)


def test_aged_stock_and_waiting_orders_keep_their_age_and_price():
    chain = scm.from_frames(
        periods=2,
        productions=[{"name": "buy", "output": "a", "cost": 1, "period": 2}],
        demand=[{"item": "a", "price": 5, "quantity": 0, "service_time": 3}],
        stock=[{"item": "a", "opening": 4, "shelf_life": 6, "age": 5}],
        waiting=[
            {"item": "a", "quantity": 10, "waited": 3, "price": 9},
            {"item": "a", "quantity": 2, "waited": 2, "price": 7},
        ],
    )
    assert scm.solve(chain).profit == pytest.approx(4 * 9 + 2 * (7 - 1))
