import itertools

import pytest

import pyomo_scm as scm
from tests.agreement import assert_optimum, plan


def works(decide="after_demand", frames=30, capacity=None):
    chain = scm.SupplyChain(4, decide=decide)
    chain.add_supply("frame", cost=2, lag=2)
    chain.add_opening_stock("frame", frames)
    chain.add_storage("frame")
    chain.add_production("make", inputs={"frame": 1}, output="bike", cost=3, capacity=capacity)
    chain.add_storage("bike", cost=1)
    chain.add_demand("bike", price=10, quantity=10)
    return chain


@pytest.mark.parametrize(
    ("decide", "method"), list(itertools.product(["after_demand", "before_demand"], ["benders", "mrp"]))
)
def test_runs_in_the_window_are_the_firm_orders(decide, method):
    chain = works(decide)
    chain.add_frozen_window("make", 2, orders={1: 14})
    result = scm.solve(chain, method, workers=1, **({"safety_periods": 0} if method == "mrp" else {}))
    assert plan(result.policy)["make"] == [14, 0, 10, 10]
    assert result.profit == pytest.approx(34 * 7 - 4 * 2 - 4)


def test_a_firm_order_need_not_keep_its_lots_but_pays_their_fixed_cost():
    chain = works(frames=100)
    chain.add_frozen_window("make", 3, orders=[13, 0, 3])
    chain.add_lot_size("make", multiple=5, minimum=10, fixed_cost=4)
    assert plan(assert_optimum(chain, 26 * 7 - 3 - 3 * 4).policy)["make"] == [13, 0, 3, 10]


def test_a_firm_order_that_loses_money_is_kept_and_its_parts_are_bought():
    chain = works(frames=0)
    chain.add_lot_size("supply_frame", fixed_cost=1)
    chain.add_frozen_window("make", 9, orders={4: 9000, 7: 1})
    assert_optimum(chain, 100 - 9000 * 5 - 1)


def test_overtime_stays_free_but_longer_runs_do_not():
    chain = works(capacity=20)
    chain.add_overtime("make", extra_cost=1, capacity=2)
    chain.add_frozen_window("make", 2)
    chain.add_setup_cost("make", cost=0, run_lengths=[1, 2])
    assert_optimum(chain, 4 * 6 + 20 * 7)


def test_a_firm_transfer_moves_goods_with_a_shelf_life():
    chain = scm.SupplyChain(2)
    chain.add_supply("milk", cost=1)
    chain.add_storage("milk", shelf_life=2)
    chain.add_transfer("milk", "shop", lag=1, cost=1, name="send")
    chain.add_demand("shop", price=5, quantity=3)
    chain.add_frozen_window("send", 1, orders=7)
    assert_optimum(chain, 15 - 14)


def test_orders_that_goods_cannot_support_are_named():
    chain = works()
    chain.add_frozen_window("make", 3, orders=[20, 14, 50])
    with pytest.raises(scm.InfeasibleError, match="orders of 'make' in period 2 need 4 more of 'frame'"):
        scm.solve(chain)


def test_orders_that_only_a_poor_yield_cannot_support_are_named():
    chain = works(frames=0)
    chain.add_random_yield(chain.add_supply("frame", cost=1, lag=1, capacity=10, name="near"), yields=[0.5, 1])
    chain.add_frozen_window("make", 2, orders={2: 8})
    with pytest.raises(scm.InfeasibleError, match=r"'frame' in period 2"):
        scm.solve(chain)


@pytest.mark.parametrize(
    ("name", "periods", "orders", "message"),
    [
        ("make", 2, {2: 21}, "'make' in period 2, 21, is above its capacity, 20"),
        ("make", 2, {3: 1}, "'make' in period 3 is after its frozen window"),
        ("make", 2, [1, 2, 3], "3 firm orders, but its frozen window has 2"),
        ("make", 2, {1: -1}, "period 1 must be a number from 0 up"),
        ("make", 1.5, 0, "must be a whole number"),
        ("sell_bike", 1, 0, "needs a purchase, production or transfer"),
        ("bike", 1, 0, "That is an item"),
    ],
)
def test_a_window_that_cannot_hold_is_refused(name, periods, orders, message):
    chain = works(capacity=20)
    with pytest.raises(scm.ModelError, match=message):
        chain.add_frozen_window(name, periods, orders=orders)
    assert not chain.frozen_windows
