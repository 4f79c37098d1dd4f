import pytest

import pyomo_scm as scm
from pyomo_scm.report.evidence import gather
from tests.planning import shop, workshop
from tests.report.test_page import Page


def reasons(chain):
    return gather(scm.solve(chain, "extensive", workers=1)).reasons.set_index("production")


def test_a_reason_has_the_stock_the_open_orders_the_demand_and_the_risks():
    """With 12 at hand by period 2, and a critical ratio of 0.6, the order covers the third of four outcomes."""
    chain = scm.SupplyChain(3)
    chain.add_supply("tea", cost=2, lag=1, capacity={1: 99}, name="buy")
    chain.add_storage("tea", capacity={1: 99})
    chain.add_opening_stock("tea", 9)
    for arrives in (2, 3):
        chain.add_in_transit("tea", 7, arrives=arrives)
    chain.add_demand("tea", price=5, quantity=[4, scm.Discrete([10, 20, 30, 40], period=2, name="d"), 0])
    row = reasons(chain).loc["buy"]
    assert row[["quantity", "on_hand", "on_order"]].tolist() == [18, 9, 7]
    assert row["demand"] == pytest.approx(29, abs=1.5)
    assert row[["risk_without", "risk_with"]].tolist() == pytest.approx([0.75, 0.25], abs=0.06)


def test_the_demand_for_a_part_is_what_the_plan_uses_and_expired_stock_does_not_count():
    chain = scm.SupplyChain(3)
    chain.add_production("buy", output="milk", output_quantity=6, lag=2, cost=6)
    chain.add_storage("milk", shelf_life=2)
    chain.add_opening_stock("milk", 500)
    chain.add_production("make", inputs={"milk": 3}, output="curd")
    chain.add_demand("curd", price=9, quantity=10)
    row = reasons(chain).loc["buy"]
    assert row[["quantity", "on_hand", "demand", "risk_without"]].tolist() == pytest.approx([5, 500, 90, 1])
    assert row.isna()["risk_with"]


@pytest.mark.parametrize("parts", [1, 2])
def test_the_gain_is_that_over_the_method_mrp_on_the_same_paths(parts):
    chain = workshop()
    if parts == 2:
        chain.add_supply("paper", cost=1, lag=1)
        chain.add_demand("paper", price=5, quantity={2: scm.Discrete([10, 20, 30], period=2, name="d")})
    result = scm.solve(chain, workers=1)
    found = gather(result)
    both = scm.simulate(result, found.paths, against=scm.solve(chain, "mrp", paths=2))
    assert (found.gain, found.gain_error) == pytest.approx((both.gain, both.gain_error)) and found.gain > 0


def test_the_page_says_why_there_is_no_comparison(tmp_path):
    chain = shop()
    chain.add_demand("paper", price=2, quantity={2: 5}, fill_rate=0.5, name="contract")
    scm.write_report(scm.solve(chain, "extensive", workers=1), tmp_path / "plan.html")
    texts = Page(tmp_path / "plan.html").texts
    assert "Why these orders" in texts and any("cannot be compared with MRP" in text for text in texts)


def test_an_order_for_a_safety_stock_shows_it():
    chain = scm.SupplyChain(3)
    chain.add_supply("tea", cost=2, lag=1, name="buy")
    chain.add_storage("tea", cost=0.1)
    chain.add_opening_stock("tea", 20)
    chain.add_safety_stock("tea", [0, 6, 8])
    chain.add_demand("tea", price=5, quantity=10)
    assert reasons(chain).loc["buy", ["quantity", "safety_stock", "risk_without"]].tolist() == [6, 6, 0]
