import math

import pytest

import pyomo_scm as scm


def shop():
    chain = scm.SupplyChain(3)
    chain.add_supply("frame", cost=1)
    chain.add_storage("frame")
    chain.add_production("assemble", inputs={"frame": 1}, output="bike")
    return chain


def late():
    return scm.Discrete([1, 2], period=3, name="late")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda c: c.add_production("strip", inputs={"bike": 1}, output="frame"), "cycle.*'strip'"),
        (lambda c: c.add_production("breed", inputs={"bike": 1}, output="bike"), "cycle.*'breed'"),
        (lambda c: c.add_production("assemble", output="bike"), "Duplicate name.*'assemble'"),
        (lambda c: c.add_demand("bikes", price=1, quantity=1), "'bikes', which nothing produces. Did you mean 'bike'"),
        (lambda c: c.add_storage("bell"), "'bell', which nothing produces"),
        (lambda c: c.add_supply("bell", lag=-1), "lag of 'supply_bell' is negative"),
        (lambda c: c.add_supply("bell", lag=1.5), "lag of 'supply_bell' must be a whole number"),
        (lambda c: c.add_supply("bell", cost=[1, math.nan, 1]), "cost of 'supply_bell' in period 2 is NaN"),
        (lambda c: c.add_supply("bell", cost="1"), "cost of 'supply_bell' in period 1 must be a number"),
        (lambda c: c.add_supply("bell", cost=[1, 2]), "'supply_bell' has 2 values, but the chain has 3"),
        (lambda c: c.add_supply("bell", capacity={4: 1}), "'supply_bell' is given for period 4"),
        (lambda c: c.add_supply("bell", capacity=[1, -1, 1]), "capacity of 'supply_bell' in period 2 is negative"),
        (lambda c: c.add_supply("bell", capacity={2: late()}), "period 2 uses 'late'.*until period 3"),
        (lambda c: c.add_supply("bell", capacity={3: late() - 1.5}), "'supply_bell' in period 3 is negative.*late=1"),
        (lambda c: c.add_supply("bell", capacity={3: late() + late()}), "duplicate name 'late'"),
        (lambda c: scm.Discrete([1, 2], [0.5, 0.6], period=1, name="d"), "'d' sum to 1.1"),
        (lambda c: c.add_demand("bike", price=5, quantity=math.inf), "unbounded.*sell_bike"),
    ],
)
def test_bad_input_is_named_before_any_solve(fault, message):
    chain = shop()
    with pytest.raises(scm.ModelError, match=message):
        fault(chain)
        scm.solve(chain, workers=1)


def test_storage_is_not_a_cycle():
    assert shop().items == ["frame", "bike"]


def test_a_huge_tree_is_refused_from_its_size():
    chain = scm.SupplyChain(40)
    chain.add_supply("bike", cost=1, lag=1)
    chain.add_storage("bike")
    chain.add_demand("bike", price=2, quantity=scm.processes.independent(40, name="d", mean=5, deviation=1))
    with pytest.raises(scm.TreeTooLargeError, match="scenarios"):
        scm.solve(chain, "extensive", workers=1)
