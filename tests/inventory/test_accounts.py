import numpy as np
import pytest
from cases import distribution_chain
from financed import FORMS, financed

import pyomo_scm as scm
from pyomo_scm.evaluation.evaluate import walk_tree
from pyomo_scm.inventory import ascent
from pyomo_scm.inventory.safety_stock import first_policy
from pyomo_scm.policies.decision_rule import Rollout, Subpolicy
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.program.tree import full_tree
from pyomo_scm.running.team import Team


@pytest.mark.parametrize("random_cost", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_whatever_its_parameters_the_policy_settles_a_cash_balance(form, random_cost):
    rng, policy = np.random.default_rng(0), first_policy(Problem(compile_any(financed(form, 5, random_cost))).whole)
    policy = policy.with_parameters(policy.parameters + rng.normal(0, 0.3, len(policy.parameters)))
    rollout = Rollout(Subpolicy(policy.part, policy), 30)
    for stage in policy.part.stages:
        situation, decision = rollout.step(stage.transition.shocks.sample(30, rng))
        assert (stage.activities(situation.nodes, decision.runs) >= situation.nodes.rhs - 1e-8).all()
        assert (decision.runs <= situation.nodes.upper + 1e-8).all() and (decision.runs >= stage.lower).all()


@pytest.mark.parametrize("twist", [{}, {"random_cost": True}, {"decide": "before_demand"}], ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_with_a_cash_balance_the_policy_comes_near_the_optimum(form, twist):
    model = financed(form, 4, **twist)
    problem = Problem(compile_any(model))
    policy = ascent.learn(first_policy(problem.whole), Team(1, mpi=False), np.random.default_rng, ascent.Round(600))
    profit = walk_tree(Subpolicy(problem.whole, policy), full_tree(problem.whole.stages)).profit + problem.model.offset
    best = scm.solve(model, method="extensive").profit
    assert 0.97 * best <= profit <= best + 1e-6


def test_a_chain_without_rows_of_the_modellers_has_no_account():
    assert not len(first_policy(Problem(compile_any(distribution_chain(2, 5))).whole).network.handling.settled_row)


@pytest.mark.parametrize("form", FORMS)
def test_a_small_chain_with_a_cash_balance_still_gets_the_policy(form):
    result = scm.solve(financed(form, 12), iteration_limit=1, paths=64, workers=1)
    assert result.details["policy"] == "safety stock"
