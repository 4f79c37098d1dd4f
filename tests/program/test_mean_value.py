import pytest
from cases import optimum

import pyomo_scm as scm
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any


def bound(chain):
    return Problem(compile_any(chain)).whole.bound


def buying(capacity=None):
    chain = scm.SupplyChain(3)
    chain.add_supply("chip", cost=4, lag=1, capacity=capacity, name="buy")
    chain.add_demand("chip", price=10, quantity={2: 10, 3: 10})
    return chain


def test_a_failure_counts_at_its_mean_and_never_at_its_best():
    chain = buying()
    chain.add_supplier_failure("buy", probability=0.2)
    assert bound(chain) == pytest.approx(20 * (10 - 4 / 0.8))
    assert optimum(chain) < bound(chain) < bound(buying())


def test_a_limited_purchase_is_split_by_the_outcomes_of_its_price():
    chain = buying(capacity=10)
    chain.add_cost_risk("buy", extra_cost=[0, 8])
    assert bound(chain) == pytest.approx(2 * 0.5 * 60) == optimum(chain)
