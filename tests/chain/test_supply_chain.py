import numpy as np
import pytest

import pyomo_scm as scm
from tests.agreement import assert_optimum, plan


def test_the_farmer_plants_the_published_acres():
    weather = scm.Discrete([0.8, 1, 1.2], period=2, name="weather")
    chain = scm.SupplyChain(2)
    chain.add_resource("land", capacity={1: 500})
    for crop, cost, harvest in [("wheat", 150, 2.5), ("corn", 230, 3), ("beet", 260, 20)]:
        recipe = {"inputs": {"land": 1}, "output": crop, "output_quantity": harvest * weather}
        chain.add_production(f"plant_{crop}", **recipe, lag=1, cost=cost)
    for crop, required, bought, sold in [("wheat", 200, 238, 170), ("corn", 240, 210, 150)]:
        chain.add_demand(crop, price=1000, quantity={2: required})
        chain.add_supply(crop, cost=bought)
        chain.add_salvage(crop, value=sold)
    chain.add_diminishing_revenue("beet", tiers=[({2: 6000}, 36), (None, 10)])
    assert_optimum(chain, 108_390 + 440_000)
    for method in ("extensive", "benders"):
        planted = scm.solve(chain, method, workers=1).first_period["quantity"]
        assert planted[["plant_wheat", "plant_corn", "plant_beet"]].tolist() == pytest.approx([170, 80, 250], abs=0.05)


def test_unit_lags_keep_the_timing_and_the_yield():
    chain = scm.SupplyChain(4)
    harvest = {1: scm.Discrete([0.5, 1], period=4, name="y")}
    chain.add_production("grow", output="corn", output_quantity=harvest, lag=3, cost=2, capacity={1: 100})
    chain.add_demand("corn", price=10, quantity=10)
    stepped = chain.with_unit_lags()
    assert max(p.lag for p in stepped.productions.values()) == 1
    assert chain.productions["grow"].lag == 3
    assert plan(assert_optimum(stepped, 60).policy, {"y": 0.5}) == {"grow": [20, 0, 0, 0], "sell_corn": [0, 0, 0, 10]}


def busy_chain(seed):
    rng = np.random.default_rng(seed)
    chain = scm.SupplyChain(5)
    chain.add_supply("part", cost=rng.uniform(1, 2, 5), lag=int(rng.integers(2, 4)), capacity={1: 20, 2: 20})
    chain.add_expediting("supply_part", lag=1, extra_cost=3, capacity={1: 2, 2: 2})
    chain.add_supply("part", cost=0, lag=7)
    chain.add_supplier_failure("supply_part", probability=0.2, refund=True)
    chain.add_storage("part", cost=0.1, shelf_life=int(rng.integers(1, 4)))
    chain.add_production("make", inputs={"part": 1}, output="good", cost=1, capacity=rng.uniform(5, 9, 5))
    chain.add_setup_cost("make", cost=8, run_lengths=[1, 3])
    wanted = scm.processes.geometric_walk(5, name="d", level=8, volatility=0.4, points=2, start=3)
    chain.add_demand("good", price=rng.uniform(8, 12, 5), quantity=wanted, service_time=1, backorder_cost=0.5)
    chain.add_substitution("sell_good", item="part", discount=5)
    chain.add_salvage("good", value=0.5)
    return chain


@pytest.mark.parametrize("seed", range(3))
def test_unit_lags_have_the_optimum_of_native_lags(seed):
    chain = busy_chain(seed)
    profit = scm.solve(chain, "extensive", workers=1).profit
    assert profit > 0
    assert_optimum(chain.with_unit_lags(), profit)


def test_a_chain_of_constructs_survives_its_file(tmp_path):
    chain = busy_chain(0)
    scm.write_instance(chain, tmp_path / "chain.toml")
    again = scm.read_instance(tmp_path / "chain.toml")

    def described(chain):
        return [(p.name, p.output, p.hidden, p.part_of, p.role, p.own_item) for p in chain.productions.values()]

    assert described(again) == described(chain)
    profits = [scm.solve(each, "extensive", workers=1).profit for each in (chain, again)]
    assert profits[0] == pytest.approx(profits[1])
