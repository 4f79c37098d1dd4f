from types import SimpleNamespace

import numpy as np
import pytest
from cases import distribution_chain, optimum, random_chain

import pyomo_scm as scm
from pyomo_scm.methods.benders.timeline import make_timeline
from pyomo_scm.methods.benders.trainer import Bound, Trainer
from pyomo_scm.methods.coordinator import registry
from pyomo_scm.methods.relaxations.clusters import bound_on_means, clusterings, split
from pyomo_scm.methods.relaxations.ladder import Eased, Ladder
from pyomo_scm.methods.relaxations.narrower import Narrower
from pyomo_scm.methods.relaxations.relaxation import Goal, Relaxations
from pyomo_scm.methods.relaxations.summed import Begun, Report, Summed
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import running_job


class Halving:
    def __init__(self, floor, potential):
        self._floor, self.potential, self._steps = floor, potential, 0

    def step(self, goal, stop):
        self.potential, self._steps = self.potential / 2, self._steps + 1
        return Bound(self._floor + self.potential, True)

    def solves(self):
        return np.array([self._steps, 0, 0])


def test_each_relaxation_is_trained_until_little_of_the_gap_is_left_in_it():
    relaxations = Relaxations(iter([Halving(100, 8), Halving(90, 4)]))
    bounds = [relaxations.step(Goal(110, 10, 0), 0, lambda: False) for _ in range(6)]
    assert [bound and bound.value for bound in bounds] == [104, 102, 101, 92, 91, None]
    assert relaxations.solves()[0] == 5


def test_a_new_kind_of_bound_needs_one_line_in_the_registry(monkeypatch):
    def hunch(whole, ladder):
        yield Halving(0.9 * whole.part.bound, whole.part.bound / 10)

    monkeypatch.setattr(registry, "RELAXATIONS", [hunch])
    result = scm.solve(distribution_chain(), iteration_limit=1, paths=64, time_limit=None)
    assert (result.bound, result.bound_kind) == (pytest.approx(0.95 * result.details["mean_value_bound"]), "exact")


def whole_trainer(part, job, **options):
    return Trainer(make_timeline(part, 1, False), scm.BendersOptions(**options), job, 0, "dense")


def clustered(chain, most_states, **options):
    part = Problem(compile_any(chain)).whole
    with running_job(workers=1) as job:
        whole, clusters = whole_trainer(part, job, **options), split(part, most_states)
        relaxation = Summed(whole, part, clusters, bound_on_means(part, clusters), most_states)
        return [relaxation.step(Goal(np.inf, 1, 0), lambda: False) for _ in range(15)][-1]


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_trained_clusters_that_hold_everything_reach_the_optimum(seed):
    assert clustered(random_chain(seed), 100) == (pytest.approx(optimum(random_chain(seed)), rel=1e-4), True)


@pytest.mark.parametrize(("bound", "is_promising"), [(1000, True), (999.99, True), (950, False)])
def test_a_cluster_that_still_lies_on_the_floor_is_not_taken_for_solved(bound, is_promising):
    begun = Begun(SimpleNamespace(worth=1000, hope=100, speculates=False), None)
    begun.hear(Report([1000, *[bound] * 8], bound, residual=20, states=5, is_exact=True, solves=np.zeros(3)))
    assert begun.potential == pytest.approx(20 if is_promising else 1)


def test_clusters_give_way_early_on_few_states_unless_costs_are_random():
    def patience(chain):
        part = Problem(compile_any(chain)).whole
        with running_job(workers=1) as job:
            return next(clusterings(whole_trainer(part, job), Ladder(part))).patience

    risky = distribution_chain(8)
    risky.add_cost_risk("supply_shared", extra_cost=[0, 1])
    assert patience(distribution_chain(8)) < 1 <= patience(risky)


def test_a_bound_from_sampled_clusters_is_not_exact():
    assert not clustered(distribution_chain(), 5, outcomes=4).exact


def test_nor_is_one_from_a_sampled_pooling():
    part = Problem(compile_any(distribution_chain())).whole
    with running_job(workers=1) as job:
        pooled = Narrower(whole_trainer(part, job, outcomes=4), Eased(part))
        bound = [pooled.step(Goal(np.inf, 1, 0), lambda: False) for _ in range(15)][-1]
    assert bound.value < part.bound and not bound.exact


def test_a_relaxation_begun_afresh_has_other_samples_and_a_bound_from_their_cuts_alone():
    part, goal = Problem(compile_any(distribution_chain())).whole, Goal(np.inf, 1, 0)
    with running_job(workers=1) as job, running_job(seed=1, workers=1) as other:
        whole, clusters = whole_trainer(part, job, outcomes=4), split(part, 5)
        for first in (Summed(whole, part, clusters, bound_on_means(part, clusters), 5), Narrower(whole, Eased(part))):
            both = first, first.afresh(other)
            bounds = [[each.step(goal, lambda: False).value for _ in range(6)][-1] for each in both]
            assert bounds[0] != bounds[1] and max(bounds) < part.bound
            assert [each.unbiased_bound() for each in both] == pytest.approx(bounds)


class Leading(Halving):
    overtime = 10.0

    def leads(self, goal):
        return True

    def saving(self):
        return 20.0


def bounds_of(*sequence, steps):
    relaxations = Relaxations(iter(sequence))
    found = [(relaxations.step(Goal(110, 10, 0), 0, lambda: False), relaxations.is_polishing) for _ in range(steps)]
    return [(bound and bound.value, is_polishing) for bound, is_polishing in found]


def test_a_leader_drops_one_that_cannot_catch_up_and_all_after_it():
    found = bounds_of(Leading(100, 2), Halving(105, 64), Halving(90, 4), steps=6)
    assert found == [(101, False), (100.5, True), (137, False), (100.25, True), (100.125, True), (None, False)]


def test_but_gives_way_to_one_that_can():
    found = bounds_of(Leading(100, 2), Halving(95, 8), steps=6)
    assert found == [(101, False), (100.5, True), (99, False), (97, False), (96, False), (None, False)]
