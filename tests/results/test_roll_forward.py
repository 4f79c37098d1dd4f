import copy
import pickle

import numpy as np
import pytest

import pyomo_scm as scm
from tests.agreement import scenarios
from tests.planning import workshop

FIRST = {"supply_frame": 80, "assemble": 100, "store_frame": 50}


def solved(chain):
    return scm.solve(chain, "extensive", workers=1)


def capacities(chain, name):
    return list(chain.productions[name].capacity)


def test_stock_transit_and_history_by_hand():
    chain = workshop()
    rolled = scm.roll_forward(chain, {}, FIRST)
    assert (rolled.periods, chain.periods) == (3, 4)
    assert capacities(rolled, "carried_frame") == [50, 80, 0]
    assert capacities(rolled, "carried_bike") == [100, 0, 0]
    assert capacities(rolled, "opening_frame") == [0, 0, 0]
    second = {"store_frame": 50, "sell_bike": 90, "store_bike": 10}
    for again in (
        scm.roll_forward(rolled, {"growth2": 0.9}, second),
        scm.roll_forward(chain, {"growth2": 0.9}, [FIRST, second]),
    ):
        assert capacities(again, "carried_frame") == [130, 0]
        assert [(v.name, v.period) for v in again.random_variables] == [("growth3", 1), ("growth4", 2)]
        assert capacities(again, "sell_bike")[1].evaluate({"growth3": 2, "growth4": 3}) == pytest.approx(540)


def test_a_count_replaces_stock_but_not_deliveries():
    rolled = scm.roll_forward(workshop(), {}, FIRST, stock={"frame": 45, "bike": 2})
    assert capacities(rolled, "carried_frame") == [45, 80, 0] and capacities(rolled, "carried_bike") == [102, 0, 0]


def test_a_window_is_the_shorter_chain():
    assert solved(scm.roll_forward(workshop(6), periods=4)).profit == pytest.approx(solved(workshop(4)).profit)


def test_a_yield_on_the_way_stays_random():
    chain = scm.SupplyChain(4)
    yields = [scm.Discrete([0.5, 1], period=t + 1, name=f"y{t}") for t in (1, 2, 3)]
    chain.add_production("grow", output="corn", output_quantity=[*yields, 1], lag=1, cost=1)
    chain.add_demand("corn", price=3, quantity=10)
    rolled = scm.roll_forward(chain, {}, {"grow": 8}, periods=1)
    assert solved(rolled).profit == pytest.approx(3 * 8 * 0.75)


def dairy(construct, rng):
    chain = scm.SupplyChain(4)
    chain.add_supply("milk", cost=list(rng.uniform(1, 4, 4)), lag=1, capacity=list(rng.uniform(5, 25, 4)), name="buy")
    chain.add_opening_stock("milk", 6)
    chain.add_storage("milk", cost=0.1, shelf_life=3 if construct == "shelf life" else None)
    demand = [scm.Discrete(rng.uniform(0, 20, 2), period=t, name=f"d{t}") for t in range(1, 5)]
    chain.add_demand("milk", price=8, quantity=demand, service_time=2 * (construct == "backorders"))
    if construct == "lead time":
        chain.add_random_lead_time("buy", lags=[1, 2])
    return chain


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("construct", ["plain", "shelf life", "backorders", "lead time"])
def test_the_profit_so_far_and_the_rolled_optimum_add_up_to_the_optimum(construct, seed):
    """Bellman's principle: it fails if anything is lost or invented on the way."""
    chain = dairy(construct, np.random.default_rng(seed))
    result, total = solved(chain), 0.0
    first, second = result.policy._flat_policy.flat.shocks[:2]
    for one, p in zip(*first.enumerate(), strict=True):
        for two, q in zip(*second.enumerate(), strict=True):
            run = result.policy.start()
            seen = [dict(zip(first.names, one, strict=True)), dict(zip(second.names, two, strict=True))]
            done = [run.step(values) for values in seen]
            total += p * q * (run.profit + solved(scm.roll_forward(chain, seen, done)).profit)
    assert total == pytest.approx(result.profit)


def test_old_stock_is_used_first():
    chain = scm.SupplyChain(5)
    chain.add_supply("milk", cost=1, capacity={1: 10, 2: 10}, name="buy")
    chain.add_storage("milk", shelf_life=3)
    chain.add_demand("milk", price=2, quantity={2: 6, 4: 100})
    done = [{"buy": 10, "store_milk": 10}, {"buy": 10, "sell_milk": 6, "store_milk": 14}]
    assert solved(scm.roll_forward(chain, {}, done)).profit == pytest.approx(2 * 10)


def test_the_runs_of_a_smoothed_policy_are_taken_as_they_are():
    done = solved(scm.smooth(workshop(), 1, previous={"assemble": 100})).policy.start().step()
    assert capacities(scm.roll_forward(workshop(), {}, done), "carried_bike")[0] == done["assemble"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"runs": {"asemble": 1}}, "Did you mean 'assemble'"),
        ({"runs": {"assemble": -1}}, "'assemble' in period 1 is negative"),
        ({"runs": {"assemble": "1"}}, "finite number"),
        ({"runs": {"assemble": 100, "store_frame": 60}}, "period 1 use 10 more of 'frame'"),
        ({"runs": [{}, {}], "seen": {"grwoth2": 1}}, "needs a value for 'growth2'. Did you mean 'grwoth2'"),
        ({"runs": [{}, {}], "seen": {"growth2": np.nan}}, "'growth2'"),
        ({"runs": [{}, {}], "seen": {"growth2": -1}}, "'sell_bike' in period 2 is negative"),
        ({"runs": {}, "seen": {"growth2": 1}}, "belongs to period 2"),
        ({"runs": [{}] * 4}, "No period is left"),
        ({"runs": {}, "periods": 4}, "Only 3 periods are left"),
        ({"runs": 5}, "must be a mapping"),
        ({"runs": {}, "stock": {"frames": 1}}, "Did you mean 'frame'"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(scm.ModelError, match=message):
        scm.roll_forward(workshop(), **keywords)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("goodwill", [0, 1.5])
@pytest.mark.filterwarnings("error::pyomo_scm.ScmWarning")
def test_profits_add_up_when_orders_are_turned_away_or_filled_out_of_turn(goodwill, seed):
    rng, chain = np.random.default_rng(seed), scm.SupplyChain(4)
    chain.add_supply("milk", cost=2, capacity=list(rng.uniform(0, 12, 4)))
    chain.add_supply("oat", cost=3, capacity=1)
    demand = [scm.Discrete(rng.uniform(0, 20, 2), period=t, name=f"d{t}") for t in range(1, 5)]
    prices, waiting = list(rng.uniform(4, 12, 4)), seed % 3
    chain.add_demand("milk", price=prices, quantity=demand, service_time=2, backorder_cost=waiting, goodwill=goodwill)
    chain.add_substitution("sell_milk", item="oat")
    result, total = solved(chain), 0.0
    for probability, values in scenarios(scm.roll_forward(chain, periods=2)):
        run, seen = result.policy.start(), [{name: values[name]} for name in ("d1", "d2")]
        done = [run.step(each) for each in seen]
        at_once = scm.roll_forward(chain, seen, done)
        in_turn = scm.roll_forward(scm.roll_forward(chain, seen[0], done[0]), seen[1], done[1])
        rest = solved(at_once).profit
        assert solved(in_turn).profit == pytest.approx(rest)
        total += probability * (run.profit + rest)
    assert total == pytest.approx(result.profit)


def impatient():
    """Of 10 orders, the policy keeps the 4 that it can fill."""
    chain = scm.SupplyChain(2)
    chain.add_supply("x", cost=1, capacity={2: 4})
    chain.add_demand("x", price=10, quantity={1: 10}, service_time=1, backorder_cost=5)
    return chain, solved(chain).policy.start().step()


def backlog(rolled):
    return sum(p.capacity[0] for p in rolled.productions.values() if p.role == "orders")


@pytest.mark.filterwarnings("error::pyomo_scm.ScmWarning")
def test_orders_that_were_turned_away_stay_away():
    chain, done = impatient()
    assert done == {"supply_x": 0, "sell_x": 0} and done.waiting == pytest.approx({"sell_x (wait 1)": 4})
    for record in (done, copy.copy(done), pickle.loads(pickle.dumps(done)), {**done, **done.waiting}):
        assert backlog(scm.roll_forward(chain, {}, record)) == pytest.approx(4)


def test_a_record_that_does_not_say_who_waits_warns():
    chain, done = impatient()
    with pytest.warns(scm.ScmWarning, match=r"'sell_x' were turned away.*'sell_x \(wait 1\)'"):
        assert backlog(scm.roll_forward(chain, {}, dict(done))) == pytest.approx(10)
    done.update(supply_x=1, sell_x=1)
    with pytest.warns(scm.ScmWarning, match="turned away"):
        assert backlog(scm.roll_forward(chain, {}, done)) == pytest.approx(9)


def ruled_shop(periods, safety, firm):
    chain = scm.SupplyChain(periods, decide="before_demand")
    chain.add_supply("coat", cost=4, lag=1, name="buy", supplier="Mill")
    chain.add_storage("coat", cost=0.5)
    wanted = [scm.Discrete([20, 60], period=t, name=f"left {periods - t}") for t in range(1, periods + 1)]
    chain.add_demand("coat", price=10, quantity=wanted)
    chain.add_closing_value(0.8)
    chain.add_safety_stock("coat", safety, penalty=1)
    chain.add_frozen_window("buy", len(firm), orders=firm)
    return chain


def test_a_planners_rules_move_on_with_the_chain():
    chain, by_hand = ruled_shop(4, [5, 10, 15, 20], [30, 90]), ruled_shop(3, [10, 15, 20], [90])
    chain.add_opening_stock("coat", 70)
    by_hand.add_opening_stock("coat", 70 - 60 + 30)
    rolled = scm.roll_forward(chain, {"left 3": 60}, {"buy": 30, "sell_coat": 60, "store_coat": 10})
    assert (rolled.decide, rolled.closing_share, rolled.productions["buy"].supplier) == ("before_demand", 0.8, "Mill")
    assert (rolled.frozen_windows, rolled.safety_stocks) == (by_hand.frozen_windows, by_hand.safety_stocks)
    assert solved(rolled).profit == pytest.approx(solved(by_hand).profit)
    assert chain.frozen_windows == {"buy": (30, 90)}
