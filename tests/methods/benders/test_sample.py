import numpy as np
import pytest
from cases import newsvendor

import pyomo_scm as scm
from pyomo_scm.methods.benders.sample import Sample
from pyomo_scm.methods.benders.timeline import make_timeline
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import running_job


@pytest.mark.parametrize(("use", "true_values"), [("demand", False), ("square", True), ("cost", True)])
def test_a_mean_stands_for_its_slice_only_where_profit_is_concave(use, true_values):
    x = scm.Discrete(range(200), period=2)
    chain = newsvendor({"demand": x, "square": x * x, "cost": 10}[use])
    chain.add_supply("paper", cost={1: 9, 2: x if use == "cost" else 9}, name="rush")
    part = Problem(compile_any(chain)).whole
    sample = Sample.draw(part.flat, part.stages[1], 35, scm.BendersOptions(), np.random.default_rng(0))
    assert (sample.values % 1 == 0).all() == true_values and not sample.complete


def test_forward_passes_reach_the_history_after_a_rare_outcome():
    chain = scm.SupplyChain(3)
    chain.add_supply("pump", cost=1, lag=1)
    chain.add_demand("pump", price=5, quantity={3: 1 + scm.Discrete([0, 1], [1 - 1e-6, 1e-6], period=2)})
    timeline = make_timeline(Problem(compile_any(chain)).whole, 1, False)
    with running_job(workers=1) as job:
        trainer = Trainer(timeline, scm.BendersOptions(), job, 0, "highs")
        trainer.iteration = 1000
        assert 0.03 < np.mean(trainer.forward(2, lambda: False)[2][:, -1] > 0) < 0.2
