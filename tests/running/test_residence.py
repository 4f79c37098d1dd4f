import os
import time
from functools import partial

import pytest
from cases import distribution_chain
from counting import Counting

import pyomo_scm as scm
from pyomo_scm.methods.relaxations.clusters import clusterings
from pyomo_scm.running import residence
from pyomo_scm.running.helper import Helper, Resident
from pyomo_scm.running.team import Team


def never():
    return False


def ready(helper):
    deadline = time.monotonic() + 120
    while not helper.is_ready:
        assert not helper.is_broken and time.monotonic() < deadline
        time.sleep(0.02)
    return helper


@pytest.fixture
def team(monkeypatch):
    monkeypatch.setattr(residence, "_WORTH_A_HELPER", 0.0)
    monkeypatch.setattr(residence, "Helper", lambda rehearsal: ready(Helper(rehearsal)))
    yield (made := Team(2, mpi=False))
    made.close()


def test_jobs_keep_their_state_where_they_began_and_begin_again_if_their_helper_dies(team):
    team.residence.visit([Resident(Counting)], never)
    jobs = [Resident(partial(Counting, 0.1)) for _ in range(6)]
    first, second = (team.residence.visit(jobs, never) for _ in range(2))
    assert len({process for _, process in first.values()}) == 2
    assert second == {k: (2, first[k][1]) for k in range(6)}

    (helper,) = {job.helper for job in jobs} - {None}
    assert helper.visit(Resident(partial(Counting, 1e6)), lambda: True)[0] == 1  # it stops when asked
    helper.visit(doomed := Resident(partial(Counting, dies_abroad=True)), never)
    after = team.residence.visit([doomed, *jobs], never)
    assert after == {0: (1, os.getpid())} | {k + 1: (1 + 2 * (first[k][1] == os.getpid()), os.getpid()) for k in first}


def test_a_job_that_cannot_be_sent_runs_here(team):
    jobs = [Resident(lambda: lambda stop: os.getpid()) for _ in range(3)]
    assert [team.residence.visit(jobs, never) for _ in range(2)] == [dict.fromkeys(range(3), os.getpid())] * 2


def test_nothing_is_begun_after_the_stop(team):
    assert team.residence.visit([Resident(Counting)], lambda: True) == {}


def test_a_helper_changes_no_figure_and_ends_with_the_solve(team, monkeypatch):
    used, visit = set(), Helper.visit
    monkeypatch.setattr(Helper, "visit", lambda helper, *given: used.add(helper) or visit(helper, *given))
    monkeypatch.setattr("pyomo_scm.methods.relaxations.summed._VISITS_A_STEP", 3)
    monkeypatch.setattr("pyomo_scm.methods.coordinator.registry.RELAXATIONS", [clusterings])
    options = {"iteration_limit": 4, "gap": 0, "paths": 64, "time_limit": None, "stop": lambda now: False}
    alone, helped = (scm.solve(distribution_chain(9), workers=workers, **options) for workers in (1, 2))
    assert (helped.bound, helped.profit) == (alone.bound, alone.profit)
    assert helped.bound < helped.details["mean_value_bound"]
    assert [helper._process.poll() is None for helper in used] == [False]
