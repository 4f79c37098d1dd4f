import pytest

import pyomo_scm as scm
from tests.agreement import assert_optimum, plan, scenarios

# With a capacity chance acts through right-hand sides, and without one through coefficients.
both_forms = pytest.mark.parametrize("capacity", [100, None])


def supplied(periods, capacity, wanted, lag=1, cost=4):
    chain = scm.SupplyChain(periods)
    chain.add_supply("chip", cost=cost, lag=lag, capacity=capacity, name="buy")
    chain.add_demand("chip", price=10, quantity=wanted)
    return chain


@both_forms
@pytest.mark.parametrize(("refund", "profit"), [(False, 35), (True, 45), (2, 40)])
def test_supplier_failure_with_and_without_refund(capacity, refund, profit):
    chain = supplied(3, capacity, {3: 10}, lag=2)
    chain.add_supplier_failure("buy", probability=0.25, refund=refund)
    policy = assert_optimum(chain, profit).policy
    assert plan(policy, {"buy.fails[3]": 1}) == {"buy": [10, 0, 0], "sell_chip": [0, 0, 0]}


def test_a_second_source_hedges_unless_failures_are_shared():
    storm = scm.Discrete([0, 1], period=2, name="storm")
    for failures, profit in [({"probability": 0.5}, 75 - 20), ({"failed": {2: storm}}, 50 - 10)]:
        chain = supplied(2, 10, {2: 10}, cost=1)
        chain.add_supply("chip", cost=1, lag=1, capacity=10, name="other")
        for source in ("buy", "other"):
            chain.add_supplier_failure(source, **failures)
        assert_optimum(chain, profit)


def test_random_yield_is_seen_on_arrival():
    chain = supplied(2, None, {2: 10}, cost=2)
    chain.add_random_yield("buy", yields=[0.5, 1])
    # Past 10, a unit adds 0.5 * 0.5 * 10 for its cost of 2.
    assert plan(assert_optimum(chain, 100 - 40).policy, {"buy.yield[2]": 1})["buy"] == [20, 0]


@pytest.mark.parametrize(("persistence", "profit"), [(0, 20), (0.5, 10 + 17.5), (1, 10 + 30)])
def test_a_lasting_yield_informs_the_next_order(persistence, profit):
    # After a good yield the next is good with probability 1/2 + persistence / 2.
    chain = supplied(3, 10, {2: 10, 3: 10})
    chain.add_random_yield("buy", yields=[0, 1], persistence=persistence)
    assert_optimum(chain, profit)


@both_forms
@pytest.mark.parametrize("lags", [{1: 0.2, 2: 0.5, 4: 0.3}, {0: 0.5, 1: 0.5}, {3: 1.0}, {2: 0.6, 9: 0.4}])
@pytest.mark.parametrize("prices", [[9, 8, 7, 6, 5], [5, 6, 7, 8, 9]], ids=["tempted early", "tempted late"])
def test_an_order_arrives_by_its_distribution(capacity, lags, prices):
    chain = scm.SupplyChain(5)
    chain.add_opening_stock("part", 1)
    chain.add_production("ship", inputs={"part": 1}, output="chip", capacity={1: capacity, 2: 0})
    chain.add_random_lead_time("ship", lags=lags)
    chain.add_demand("chip", price=prices, quantity=1)
    policy = assert_optimum(chain, sum(p * prices[lag] for lag, p in lags.items() if lag < 5)).policy
    sold = [0.0] * 5
    for probability, values in scenarios(chain):
        sold = [total + probability * x for total, x in zip(sold, plan(policy, values)["sell_chip"], strict=True)]
    assert sold == pytest.approx([lags.get(lag, 0) for lag in range(5)])


@both_forms
def test_lead_times_are_independent_and_not_known_ahead(capacity):
    chain = supplied(3, capacity, {3: 10}, cost=1)
    chain.add_random_lead_time("buy", lags=[1, 2])
    # Order 10 in period 1. If they come at once they are wasted, and a second order is on time half the time.
    assert_optimum(chain, -10 + 0.5 * 100 + 0.5 * (50 - 10))


@both_forms
def test_lead_time_failure_yield_and_pipeline_cost_combine(capacity):
    chain = supplied(3, {1: capacity}, {2: 1000, 3: 1000}, cost=1)
    chain.add_convex_cost("buy", tiers=[(10, 0)])
    chain.add_random_lead_time("buy", lags=[1, 2])
    chain.add_supplier_failure("buy", probability=0.2, refund=1)
    chain.add_random_yield("buy", yields=[0.5, 1])
    chain.add_pipeline_cost("buy", cost=0.4)
    assert_optimum(chain, 10 * (0.8 * 0.75 * 10 + 0.2 - 1 - 1.5 * 0.4))


def test_a_late_order_starts_its_shelf_life_on_arrival():
    chain = supplied(4, {1: 10}, {4: 10}, cost=1)
    chain.add_random_lead_time("buy", lags={1: 0.25, 2: 0.75})
    chain.add_storage("chip", shelf_life=2)
    assert_optimum(chain, 75 - 10)


def test_cost_risk_is_seen_before_buying():
    chain = supplied(1, None, 10, lag=0)
    chain.add_cost_risk("buy", extra_cost={-2: 0.5, 8: 0.5})
    assert_optimum(chain, 0.5 * 80)


@pytest.mark.parametrize(("persistence", "profit"), [(0, 60), (0.5, 50), (1, 40)])
def test_a_lasting_cost_leaves_less_to_choose_from(persistence, profit):
    # Buy at 2 in period 1 if possible. Otherwise the cost falls to 2 with probability (1 - persistence) / 2.
    chain = supplied(2, 10, {2: 10}, lag=0, cost=2)
    chain.add_storage("chip")
    chain.add_cost_risk("buy", extra_cost=[0, 8], persistence=persistence)
    assert_optimum(chain, profit)


def test_changes_in_another_order_are_refused():
    chain = supplied(3, 10, 1)
    chain.add_random_yield("buy", yields=[0.5, 1])
    with pytest.raises(scm.ModelError, match="call add_random_lead_time before add_random_yield"):
        chain.add_random_lead_time("buy", lags=[1, 2])
    with pytest.raises(scm.ModelError, match="call add_overtime before add_random_yield"):
        chain.add_overtime("buy", extra_cost=1)
    with pytest.raises(scm.ModelError, match="already been applied"):
        chain.add_random_yield("buy", yields=[0.5, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.add_random_lead_time("buy", lags={1: 0.5, 2: 0.4}), "'buy.lag' sum to 0.9"),
        (lambda c: c.add_random_lead_time("buy", lags=[1, 1.5]), "lag of 'buy' must be a whole number"),
        (lambda c: c.add_random_lead_time("sell_chip", lags=[1, 2]), "not 'sell_chip'"),
        (lambda c: c.add_supplier_failure("buy"), "either probability or failed"),
        (lambda c: c.add_supplier_failure("buy", probability=5), "from 0 to 1, not 5"),
        (lambda c: c.add_supplier_failure("buy", failed=scm.Discrete([0, 0.5], period=1)), "must be 0 or 1"),
        (lambda c: c.add_random_yield("buy", yields=[-1, 1]), "can be negative"),
        (lambda c: c.add_random_yield("buy", yields=[0, 1], persistence=0.5), "'buy' needs one in every period"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    chain = supplied(3, None, 1)
    before = dict(chain.productions)
    with pytest.raises(scm.ModelError, match=message):
        call(chain)
    assert chain.productions == before
