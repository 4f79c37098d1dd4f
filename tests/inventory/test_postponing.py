import numpy as np
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.inventory.postponing import postponed
from pyomo_scm.inventory.safety_stock import first_policy
from pyomo_scm.policies.decision_rule import Rollout, Subpolicy
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any


def first_order(stock, decide, most_loss=5, most_work=np.inf):
    """A policy that would order 600 or more at once, for about 100 a period, after it is put to the test."""
    chain = scm.SupplyChain(8, decide=decide)
    chain.add_closing_value()
    chain.add_lot_size(chain.add_supply("part", cost=1, lag=1, name="buy"), minimum=200, multiple=100)
    chain.add_storage("part", cost=0.2)
    chain.add_opening_stock("part", stock)
    wanted = [scm.Continuous(stats.gamma(9, scale=100 / 9), period=t) for t in range(1, 9)]
    chain.add_demand("part", price=10, quantity=wanted)
    part = Problem(compile_any(chain)).whole
    mrp = first_policy(part)
    j, parameters = min(mrp.layout.lot_parameter), mrp.parameters.copy()
    parameters[mrp.layout.lot_parameter[j]] = 1e3
    parameters[j] = (stock + 500) / abs(part.lift[:, [j]]).max() * mrp.network.output_amount[j]
    mrp.parameters[mrp.layout.lot_parameter[j]] = -1e3
    policy = postponed(mrp.with_parameters(parameters), mrp, np.random.default_rng(0), most_loss, most_work)[0]
    shocks = part.stages[0].transition.shocks.sample(9, np.random.default_rng(0))
    runs = Rollout(Subpolicy(part, policy), 9).step(shocks)[1].runs
    return np.median(runs[:, j]) * abs(part.lift[:, [j]]).max()


@pytest.mark.parametrize("decide", ["after_demand", "before_demand"])
@pytest.mark.parametrize(("stock", "order"), [(600, 0), (100, 200)])
def test_a_lot_is_put_off_or_else_cut_to_what_is_needed(decide, stock, order):
    assert first_order(stock, decide) == pytest.approx(order)


@pytest.mark.parametrize("limit", [{"most_loss": -1e6}, {"most_work": 0}])
def test_it_stands_if_the_loss_or_the_work_is_too_much(limit):
    assert first_order(600, "before_demand", **limit) >= 600
