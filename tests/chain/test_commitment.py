import pytest

import pyomo_scm as scm
from tests.agreement import assert_optimum, plan


def workshop():
    chain = scm.SupplyChain(4)
    chain.add_supply("frame", cost=2, lag=1)
    chain.add_production("assemble", inputs={"frame": 2}, output="bike", cost=[9, 1, 3, 9], lag=1)
    return chain


@pytest.mark.parametrize(("lead", "profit"), [(0, 0), (1, 5 * (10 - 1) - 10 * 4), (2, 5 * (10 - 3 - 4))])
def test_a_longer_lead_commits_materials_further_upstream(lead, profit):
    # With a lead of 1 the frames are bought on speculation; with 2 they are bought for the order.
    chain = workshop()
    wanted = scm.Discrete([0, 10], period=2, name="d")
    chain.add_committed_demand("bike", price=10, quantity={2: wanted}, lead=lead)
    assert_optimum(chain, profit)


def test_bills_are_visible_and_end_within_the_horizon():
    chain = workshop()
    chain.add_committed_demand("bike", price=100, quantity=[1, 0, 0, 1], lead=2)
    # Period 1's order is rolled up to the supplier. Period 4's comes too late for that, and is made to stock.
    runs = plan(assert_optimum(chain, 200 - (4 + 1) - (4 + 3)).policy)
    assert runs["sell_bike via assemble, supply_frame"] == [1, 0, 0, 0]
    assert runs["assemble"] == [0, 0, 1, 0]


def test_commitment_is_worth_less_than_information():
    # Frames arrive in period 2. Knowing the order in period 1 is enough; allocating frames to it then is impossible.
    for committed, profit in [(False, 9), (True, 0)]:
        chain = scm.SupplyChain(3)
        chain.add_in_transit("frame", 1, arrives=2)
        chain.add_production("assemble", inputs={"frame": 1}, output="bike", cost=1, lag=1)
        if committed:
            chain.add_committed_demand("bike", price=10, quantity={1: 1}, lead=2)
        else:
            chain.add_demand("bike", price=10, quantity=scm.processes.lagged([1, 0, 0], 2, before=0))
        assert_optimum(chain, profit)


def test_early_information_removes_the_newsvendors_risk():
    for notice, profit in [(0, 5 * 4), (1, 10 * 4)]:
        chain = scm.SupplyChain(2)
        chain.add_supply("bike", cost=6, lag=1)
        wanted = scm.processes.independent(
            2, name="d", mean=10, deviation=10 / 3**0.5, distribution="uniform", points=2, notice=notice, start=2
        )
        chain.add_demand("bike", price=10, quantity=wanted)
        assert_optimum(chain, profit)


def test_the_number_of_bills_is_limited():
    chain = scm.SupplyChain(3)
    parts = [f"part{k}" for k in range(40)]
    for part in parts:
        chain.add_supply(part, lag=1)
    chain.add_production("assemble", inputs=dict.fromkeys(parts, 1), output="bike", lag=1)
    with pytest.raises(scm.ModelError, match="more than max_bills=100 ways to make 'bike'"):
        chain.add_committed_demand("bike", price=1, quantity=1, lead=2)
    assert "sell_bike" not in chain.productions


@pytest.mark.parametrize(
    "change", [lambda c: c.add_supply("frame", lag=1), lambda c: c.add_random_yield("supply_frame", yields=[0, 1])]
)
def test_a_later_change_upstream_is_not_ignored(change):
    chain = workshop()
    chain.add_committed_demand("bike", price=10, quantity=1, lead=2)
    change(chain)
    with pytest.raises(scm.ModelError, match=r"'supply_frame.*Call add_committed_demand last"):
        chain.validate()
