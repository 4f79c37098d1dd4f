import pytest
from cases import distribution_chain

from pyomo_scm.methods.learning.rounds import Rounds
from pyomo_scm.policies.safety_stock.network import find_network
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import running_job


@pytest.mark.parametrize(("stores", "corrected"), [(2, [False, True, True]), (60, [False, False, True])])
def test_corrections_begin_a_round_sooner_where_they_are_cheap(monkeypatch, stores, corrected):
    monkeypatch.setattr("pyomo_scm.methods.learning.rounds.learn", lambda planner, *_, **__: planner)
    part = Problem(compile_any(distribution_chain(stores))).whole
    with running_job(workers=1) as job:
        rounds = Rounds(part, find_network(part), job, 0)
        assert [rounds.train().hidden > 0 for _ in corrected] == corrected
