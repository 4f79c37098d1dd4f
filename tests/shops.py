"""A small model for the tests of Pyomo edits, with answers that can be worked out by hand."""

import pyomo.environ as pyo

import pyomo_scm as scm
from tests.cases import as_model


def coin(low, high, period=2, name="d"):
    return scm.Discrete([low, high], period=period, name=name)


def stall(wanted=None, capacity=30, **demand):
    """Buy at 2 in period 1, and sell at 10 in period 2 to a demand of 4 or 20. The optimum buys 20 and earns 80.

    Returns the model, the purchase and the sale.
    """
    chain = scm.SupplyChain(2)
    chain.add_supply("fish", cost=2, lag=1, capacity=capacity, name="buy")
    chain.add_demand("fish", price=10, quantity={2: coin(4, 20) if wanted is None else wanted}, name="sell", **demand)
    model = as_model(chain)
    return model, model.chain.period[1].run["buy"], model.chain.period[2].run["sell"]


def on_means(model):
    """What an ordinary solver earns."""
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
