import datetime
import itertools
import json

import openpyxl
import pytest

import pyomo_scm as scm
from pyomo_scm.cli import main


@pytest.fixture(scope="module")
def profit_in_python():
    chain = scm.SupplyChain(4, decide="before_demand")
    chain.add_closing_value()
    chain.add_supply("board", cost=12, lag=1)
    chain.add_supply("board", cost=20, capacity=30)
    chain.add_supply("leg", cost=2.5, lag=1)
    chain.add_resource("hour", cost=18, capacity=[100, 100, 60, 100])
    chain.add_production("make_table", inputs={"board": 2, "leg": 4, "hour": 1.5}, output="table", cost=5)
    chain.add_production("make_stool", inputs={"board": 0.5, "leg": 3, "hour": 0.5}, output="stool", cost=2)
    for item, cost in {"board": 0.2, "leg": 0.05, "table": 2, "stool": 1}.items():
        chain.add_storage(item, cost=cost, capacity=50 if item == "table" else None)
    chain.add_opening_stock("board", 80)
    chain.add_opening_stock("leg", 200)
    chain.add_in_transit("board", 40, arrives=2)
    tables = scm.processes.independent(4, name="tables", mean=40, deviation=10)
    chain.add_demand("table", price=120, quantity=[35, *tables[1:]])
    chain.add_demand("stool", price=45, quantity={t: scm.Discrete([30, 70], [0.6, 0.4], period=t) for t in (2, 3, 4)})
    return scm.solve(chain, "extensive", workers=1).profit


@pytest.mark.parametrize("path", ["chain.xlsx", "chain", "chain.toml"])
def test_the_template_has_the_answer_of_the_same_chain_in_python(command, profit_in_python, path):
    command(f"init {path}")
    shown = command(f"solve {path} --method extensive --workers 1 --json")
    assert json.loads(shown.out)["profit"] == pytest.approx(profit_in_python)
    assert shown.err == ""
    assert "overwrites nothing" in command(f"init {path}", code=1).err


def sales_lines(folder):
    """Ten weeks of order lines from Monday 4 January, as an ERP writes them. No pears were sold in the third week."""
    lines = ["Order;Posting Date;Material;Quantity"]
    for week, day in itertools.product(range(10), range(5)):
        date = datetime.date(2027, 1, 4) + datetime.timedelta(7 * week + day)
        lines += [f"S1;{date:%d.%m.%Y};007;2,5", *([f"S2;{date:%d.%m.%Y};pear;3"] if day == 2 and week != 2 else [])]
    (folder / "sales.csv").write_text("\n".join(lines))


def test_a_workbook_from_a_history_works_once_its_blanks_are_filled(command, folder):
    sales_lines(folder)
    assert "Fill in each ?" in command("init new.xlsx --history sales.csv").out
    assert "row 3: price must be a number, not '?'" in command("check new.xlsx", code=1).err
    book = openpyxl.load_workbook("new.xlsx")
    sold = {(item, str(week)): quantity for item, week, quantity in book["history"].iter_rows(2, values_only=True)}
    assert (len(sold), sold["007", "2027-01-04"], sold["pear", "2027-01-18"]) == (20, 12.5, 0)
    figures = {"lag": 1, "cost": 5.2, "price": 9, "opening": 20}
    for sheet in book:
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.value == "?"):
            cell.value = figures[sheet.cell(1, cell.column).value]
    book.save("new.xlsx")
    chain = scm.read_tables("new.xlsx")
    assert (chain.decide, chain.calendar[0]) == ("before_demand", "2027-03-15")
    assert chain.closing_values() == pytest.approx({"007": 0.99 * 5.2, "pear": 0.99 * 5.2})
    assert chain.productions["sell_007"].capacity[0] == pytest.approx(12.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("new.toml --history sales.csv", "holds no history"),
        ("new --history absent.csv", "There is no file absent.csv"),
        ("new --history names.csv", "needs the columns item"),
        ("new --history sales.csv --period-length fortnite", "like day, workday, week"),
        ("new --period-length week", "only with --history"),
    ],
)
def test_a_history_that_cannot_be_used_is_explained(capsys, folder, line, message):
    sales_lines(folder)
    (folder / "names.csv").write_text("item\npear\n")
    assert main(["init", *line.split()]) != 0
    assert message in capsys.readouterr().err
    assert not list(folder.glob("new*"))
