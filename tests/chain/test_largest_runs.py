import math

import pyomo.environ as pyo
import pytest
from cases import as_model
from scipy import stats

import pyomo_scm as scm
from tests.agreement import assert_optimum

pytestmark = pytest.mark.filterwarnings("error::pyomo_scm.ScmWarning")


def shop(periods=2, fixed_cost=10, capacity=None, **demand):
    chain = scm.SupplyChain(periods)
    chain.add_lot_size(chain.add_supply("a", cost=2, capacity=capacity, name="buy"), fixed_cost=fixed_cost)
    chain.add_demand("a", **{"price": 9, "quantity": 4} | demand)
    return chain


def test_stock_at_hand_is_worked_up_for_salvage():
    chain = scm.SupplyChain(1)
    chain.add_opening_stock("log", 500)
    chain.add_lot_size(chain.add_production("saw", inputs={"log": 1}, output="plank", cost=1), fixed_cost=7)
    chain.add_demand("plank", price=10, quantity=2)
    chain.add_salvage("plank", value=3)
    assert_optimum(chain, 2 * 10 + 498 * 3 - 500 - 7)


def test_salvage_below_cost_needs_no_capacity():
    chain = shop()
    chain.add_salvage("a", value=1.5)
    assert_optimum(chain, 2 * (4 * 7 - 10))


def test_nor_does_a_cheap_part_of_a_dear_product_with_salvage():
    chain = shop(1, price=0, quantity=0)
    chain.add_supply("engine", cost=100)
    chain.add_production("build", inputs={"a": 1, "engine": 1}, output="car", cost=8)
    for item, cost in (("a", 2), ("engine", 100), ("car", 110)):
        chain.add_salvage(item, value=cost / 2)
    chain.add_demand("car", price=150, quantity=3)
    assert_optimum(chain, 3 * 40 - 10)


@pytest.mark.parametrize("perishable", ["jar", "bulk", "cream"])
def test_nor_does_a_part_of_a_product_with_a_closing_value_and_a_perishable_input(perishable):
    chain = scm.SupplyChain(4)
    chain.add_closing_value(0.99)
    chain.add_lot_size(chain.add_supply("jar", cost=1), minimum=80)
    chain.add_supply("bulk", cost=2)
    chain.add_production("fill", inputs={"jar": 1, "bulk": 1}, output="cream", cost=1)
    for item in ("jar", "bulk", "cream"):
        chain.add_storage(item, cost=0.02, shelf_life=4 if item == perishable else None)
    chain.add_demand("cream", price=10, quantity=20)
    assert scm.solve(chain).profit == pytest.approx(80 * 6 - 0.02 * (60 + 40 + 20))


def test_waste_that_nobody_wants_is_treated():
    chain = scm.SupplyChain(1)
    chain.add_production("brew", output="beer", cost=1, by_products={"mash": 3})
    chain.add_demand("beer", price=30, quantity=8)
    chain.add_disposal("mash", cost=6)
    chain.add_lot_size(chain.add_production("dry", inputs={"mash": 1}, output="feed", cost=1), fixed_cost=4)
    assert_optimum(chain, 8 * 29 - 24 - 4)


def test_what_decays_is_bought_many_times_over():
    chain = shop(4, fixed_cost=[1, 1e4, 1e4, 1e4], price=1000, quantity={4: 1})
    chain.add_production("keep", inputs={"a": 1}, output="a", output_quantity=0.25, lag=1)
    assert_optimum(chain, 1000 - 2 * 4**3 - 1)


def test_every_route_is_stocked_when_only_one_will_be_open():
    chain = shop(price=0, quantity=0)
    is_open = scm.joint_discrete([[1, 0, 0], [0, 1, 0], [0, 0, 1]], period=2, names=["x", "y", "z"])
    for k in range(3):
        chain.add_transfer("a", f"depot{k}", lag=1)
        chain.add_transfer(f"depot{k}", "b", capacity={2: 50 * is_open[k]})
    chain.add_demand("b", price=100, quantity={2: 5})
    assert_optimum(chain, 500 - 2 * 15 - 10)


def test_rare_peaks_in_a_row_are_covered():
    peaks = {t: scm.Discrete([0, 10], [0.99, 0.01], period=t, name=f"d{t}") for t in (2, 3, 4)}
    chain = shop(4, fixed_cost=[1, 1e9, 1e9, 1e9], price=1e7, quantity=peaks)
    chain.add_storage("a")
    assert scm.solve(chain, "extensive", gap=1e-9).policy.start().step({})["buy"] == pytest.approx(30)


@pytest.mark.parametrize("capacity", [None, 1e9, 1e15])
def test_a_huge_capacity_keeps_the_fixed_cost(capacity):
    chain = shop(4, capacity=capacity)
    chain.add_storage("a", cost=1)
    assert_optimum(chain, 16 * 7 - 2 * (10 + 4))


def test_a_run_that_nothing_limits_needs_a_capacity():
    with pytest.raises(scm.ModelError, match=r"'buy' has a minimum or a fixed cost.*Give it a capacity"):
        scm.solve(shop(quantity=math.inf))


def test_pyomo_does_not_print_that_error_too(caplog):
    chain = scm.SupplyChain(1)
    chain.add_lot_size(chain.add_supply("a", cost=1), fixed_cost=5)
    chain.add_salvage("a", value=2)
    with pytest.raises(scm.ModelError):
        scm.solve(chain)
    assert not caplog.records


def test_a_limit_that_is_not_proved_is_owned_up_to():
    chain = shop(price=0, quantity=0)
    share = scm.Continuous(stats.uniform(), period=2, name="share")
    chain.add_production("sort", inputs={"a": 1}, output="b", lag=1, output_quantity=[share, 1])
    chain.add_demand("b", price=30, quantity={2: 5})
    assert "largest run of 'buy' is estimated" in " ".join(scm.solve(chain, iteration_limit=1, paths=8).notes)


def test_a_reward_that_the_chain_does_not_know_of_is_owned_up_to():
    model = as_model(shop())
    scm.solve(model)
    model.exported = pyo.Var(bounds=(0, 300))
    model.export = pyo.Constraint(expr=model.exported <= model.chain.period[1].run["buy"] - 4)
    model.objective.expr += 5 * model.exported
    with pytest.warns(scm.ScmWarning, match="largest run of 'buy'.*not proved"):
        assert scm.solve(model).bound_kind == "sampled"


def test_a_multiple_too_small_to_count_in_is_refused():
    chain = scm.SupplyChain(1)
    with pytest.raises(scm.ModelError, match=r"multiple of 'supply_a'.* too small"):
        chain.add_lot_size(chain.add_supply("a"), multiple=1e-320, minimum=3)


@pytest.mark.parametrize("multiple", [1e-8, 1e-13])
def test_a_tiny_multiple_is_as_good_as_none(multiple):
    chain = scm.SupplyChain(2)
    chain.add_lot_size(chain.add_supply("a", cost=1), multiple=multiple, fixed_cost=3)
    chain.add_demand("a", price=5, quantity=2.5)
    assert_optimum(chain, 2 * (10 - 3))
