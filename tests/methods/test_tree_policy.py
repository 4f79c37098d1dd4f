import numpy as np
import pytest

import pyomo_scm as scm
from tests import trees


def solve(rule, paths=2):
    return scm.solve(trees.shop(), "extensive", branching=6, off_tree=rule, workers=1, paths=paths, time_limit=None)


@pytest.mark.parametrize("rule", ["replan", "safety", "nearest"])
def test_every_rule_is_feasible_far_from_the_tree(rule):
    policy = solve(rule).policy
    for demands in np.random.default_rng(0).choice([0, 1, 95, 400, 1e5], (8, 3)):
        steps = [{}, *({f"demand{t}": float(demand)} for t, demand in enumerate(demands, 2))]
        assert trees.path_profit(trees.shop(), policy, steps) <= 8 * demands.sum()


def test_the_trees_safety_stock_is_used_on_true_paths():
    def order_after_selling_out(result):
        run = result.policy.start()
        run.step({})
        return run.step({"demand2": 179})["order"]

    best = solve("best")
    assert best.details["off_tree"] != ["replan"]
    assert order_after_selling_out(solve("replan")) == pytest.approx(100)
    assert order_after_selling_out(best) > 120
