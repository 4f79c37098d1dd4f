import pickle

import numpy as np
import pytest
from lakes import lakes

import pyomo_scm as scm
from pyomo_scm.evaluation.evaluate import walk_tree
from pyomo_scm.policies.averaged import AveragedGreedy
from pyomo_scm.policies.decision_rule import Subpolicy
from pyomo_scm.policies.greedy import Greedy
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.program.tree import full_tree
from pyomo_scm.running.job import running_job
from pyomo_scm.sddp.forward import SampledPass
from pyomo_scm.sddp.settings import Settings
from pyomo_scm.sddp.snapshots import Snapshots
from pyomo_scm.sddp.trainer import Trainer


def trained(model, max_cuts, iterations=12):
    with running_job(workers=1) as job:
        trainer = Trainer(Problem(compile_any(model)).whole, Settings(max_cuts=max_cuts), job, 0, "dense")
        snapshots = Snapshots(trainer)
        for _ in range(iterations):
            snapshots.take()
            trainer.iterate(SampledPass(trainer), 8, lambda: False)
    return trainer, snapshots


def profit(rule):
    found = walk_tree(Subpolicy(rule.part, rule), full_tree(rule.part.stages))
    assert not found.broken
    return found.profit


@pytest.mark.parametrize("seed", range(3))
def test_the_mean_of_policies_with_few_cuts_beats_them_on_average_but_not_the_optimum(seed):
    trainer, snapshots = trained(lakes(seed), max_cuts=10)
    rule, best = snapshots.policy(), scm.solve(lakes(seed), method="extensive").profit
    members = [trainer.policy(), *rule.earlier]
    assert len(set(map(id, members))) == 3
    assert np.mean([profit(each) for each in members]) < profit(rule) <= best + 1e-7 * abs(best)
    assert profit(pickle.loads(pickle.dumps(rule))) == profit(rule)


def test_pools_that_have_kept_every_cut_give_the_plain_policy():
    assert type(trained(lakes(0), max_cuts=1000)[1].policy()) is Greedy


def test_snapshots_from_long_ago_or_from_before_a_feasibility_cut_are_left_out():
    trainer, snapshots = trained(lakes(0), max_cuts=10)
    trainer.work *= 2
    assert type(snapshots.policy()) is Greedy
    trainer.work /= 2
    assert type(snapshots.policy()) is AveragedGreedy
    trainer.pools[1].add(np.ones((1, trainer.pools[1].width)), weights=np.zeros(1), reasons=[("a row",)])
    assert type(snapshots.policy()) is Greedy


def test_a_solve_reports_saves_and_resumes_an_averaged_policy(tmp_path):
    model, options = lakes(0, months=6), {"max_cuts": 20, "gap": 0.0, "stabilise": False, "paths": 128}
    result = scm.solve(model, iteration_limit=15, checkpoint=tmp_path / "run", workers=1, **options)
    assert b"AveragedGreedy" in pickle.dumps(scm.load_policy(tmp_path / "run"))
    simulated = scm.simulate(result, 1000)
    assert simulated.profit == pytest.approx(result.profit, abs=2 * (simulated.profit_error + result.profit_error))
    assert scm.solve(model, iteration_limit=15, workers=2, **options).profit == result.profit
    assert scm.solve(model, iteration_limit=18, resume=tmp_path / "run", **options).bound <= result.bound
