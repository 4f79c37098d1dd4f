import pandas as pd
import pyomo.environ as pyo
import pytest
from cases import as_model

import pyomo_scm as scm
from pyomo_scm import leontief


def farm():
    chain = scm.SupplyChain(2)
    crop, price = scm.Discrete([2, 4], period=2, name="crop"), scm.Discrete([5, 7], period=2, name="price")
    chain.add_production("plant", output="corn", output_quantity={1: crop}, lag=1, cost=6, capacity={1: 10})
    chain.add_demand("corn", price={2: price}, quantity={2: 6 * price})
    return chain


def test_means_and_scenarios():
    assert leontief.generate_columns(farm()).profit == pytest.approx(30 * 6 - 60)
    assert leontief.generate_columns(farm(), scenario={"crop": 4, "price": 5}).profit == pytest.approx(150 - 45)
    assert leontief.generate_columns(farm(), scenario=pd.Series({"crop": 0, "price": 5})).profit == 0


def test_a_random_constant_in_the_objective():
    m = as_model(farm())
    m.grant = scm.RandomParam(scm.Discrete([0, 10], period=1, name="grant"))
    m.objective.expr += m.grant
    assert leontief.generate_columns(m).profit == pytest.approx(125)
    assert leontief.generate_columns(m, scenario={"crop": 4, "price": 5, "grant": 10}).profit == pytest.approx(115)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"crop": 2, "prize": 5}, "no value for 'price'. It has 'prize'"),
        ({"crop": 2, "price": float("nan")}, "'price' must be a finite number"),
        ({"crop": 2, "price": -1}, "capacity of 'sell_corn' in period 2 is negative"),
        ({"crop": -2, "price": 5}, "quantity of 'plant' in period 1 negative"),
        ([2, 5], "must map each random variable"),
    ],
)
def test_bad_scenarios(scenario, message):
    with pytest.raises(scm.ScmError, match=message):
        leontief.pack(farm(), scenario=scenario)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda run: run["build"] >= 1, "rule in period 2 sets a minimum"),
        (lambda run: run["dear"] >= run["build"], "'dear' in period 2 adds to more than one row: rule.*'leg'"),
        (lambda run: run["dear"] <= run["sell_table"], "cycle: .*rule"),
        (lambda run: run["build"].fix(3) or pyo.Constraint.Skip, "lower bound of 'build' in period 2 is 3"),
    ],
)
def test_models_that_are_not_leontief(row, message, workshop):
    m = as_model(workshop())
    m.rule = pyo.Constraint(rule=lambda m: row(m.chain.period[2].run))
    with pytest.raises(scm.ModelError, match=f"not an acyclic Leontief system: .*{message}"):
        leontief.pack(m)
