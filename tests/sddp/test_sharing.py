import numpy as np
import pytest
from lakes import lakes

import pyomo_scm as scm
from pyomo_scm.engines.engine import Effort
from pyomo_scm.engines.tangents import Tangents, average_lowest
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import running_job
from pyomo_scm.sddp.forward import SampledPass
from pyomo_scm.sddp.settings import Settings
from pyomo_scm.sddp.shared_duals import SharedDuals
from pyomo_scm.sddp.sharing import Sharing, can_share
from pyomo_scm.sddp.trainer import Trainer


def never():
    return False


def trainer_of(model, job, risk=None):
    return Trainer(Problem(compile_any(model)).whole, Settings(risk=risk), job, 0, "dense")


def bounds(model, workers=1, risk=None):
    with running_job(workers=workers) as job:
        trainer, sharing, found = trainer_of(model, job, risk), Sharing(), []
        for _ in range(40):
            if sharing.pays(trainer):
                sharing.iterate(trainer, never)
            else:
                trainer.iterate(SampledPass(trainer), 16, never)
            found.append(trainer.cut_bound)
    assert sharing.spare
    return found


@pytest.mark.parametrize(("count", "tangents", "states", "features"), [(1, 1, 0, 1), (37, 50, 3, 1), (16, 16, 5, 4)])
def test_the_kernel_averages_the_lowest_tangents(count, tangents, states, features):
    rng = np.random.default_rng(count)
    given = Tangents(rng.normal(size=(states, tangents)), rng.normal(size=(6, features, tangents)))
    trials, weights = rng.normal(size=(count, states + features)), rng.random((count, 6))
    trials[:, states] = 1.0
    cuts, heights = average_lowest(given, trials, weights, lambda work: work())
    slopes = np.concatenate([np.tile(given.on_states, (6, 1, 1)), given.on_features], axis=1)
    every = np.einsum("id,kdj->ikj", trials, slopes)
    assert heights == pytest.approx(every.min(axis=2))
    assert cuts == pytest.approx(np.einsum("ik,ikd->id", weights, slopes[np.arange(6), :, every.argmin(axis=2)]))


@pytest.mark.parametrize("seed", range(3))
def test_bounds_fall_to_the_optimum_alike_on_any_number_of_threads(seed):
    found, best = bounds(lakes(seed)), scm.solve(lakes(seed), method="extensive").profit
    assert min(found) >= best - 1e-7 * abs(best)
    assert found[-1] == pytest.approx(best, rel=2e-3)
    assert bounds(lakes(seed), workers=3) == found


def test_a_risk_measure_weighs_the_shared_tangents():
    risk = scm.MeanCVaR(0.5, 0.3)
    found, best = bounds(lakes(0), risk=risk), scm.solve(lakes(0), risk=risk, gap=1e-6).bound
    assert min(found) >= best - 1e-5 * abs(best)
    assert found[-1] == pytest.approx(best, rel=2e-3)


def test_cuts_from_few_loose_solves_are_never_below_those_of_every_outcome():
    with running_job(workers=1) as job:
        trainer, rng = trainer_of(lakes(1), job), np.random.default_rng(0)
        for _ in range(3):
            trainer.iterate(SampledPass(trainer), 30, never)
        trials = SampledPass(trainer).trial_states(50, rng, never)[1]
        (exact,), shared = trainer.generator.cuts(1, trials), SharedDuals(trainer.generator, 10, 5.0, {}, rng)
        (loose,) = shared.cuts(1, trials)
    excess = trials @ loose.cuts.T - (exact.cuts * trials).sum(axis=1, keepdims=True)
    assert excess.min() >= -1e-7
    assert excess.diagonal().mean() > 1e-4 and shared.error > 0


def test_slack_overstates_a_value_by_at_most_itself():
    with running_job(workers=1) as job:
        trainer = trainer_of(lakes(2), job)
        trainer.iterate(SampledPass(trainer), 200, never)
        sample, rng = trainer.samples[1], np.random.default_rng(0)
        states = np.repeat(SampledPass(trainer).trial_states(1, rng, never)[0], len(sample.values), axis=0)
        nodes = sample.stage.realise(states, sample.stage.outputs(states, sample.monomials))
        exact, loose = (trainer.generator.engine_of(1).solve(nodes, Effort(1, slack=s))[0].value for s in (0.0, 5.0))
    assert (loose >= exact - 1e-8).all() and 1e-6 < (loose - exact).max() <= 5.0


def test_a_problem_with_no_solution_gets_a_feasibility_cut_which_ends_the_sharing():
    with running_job(workers=1) as job:
        trainer = trainer_of(lakes(0, shortage=False), job)
        empty = SampledPass(trainer).trial_states(20, np.random.default_rng(0), never)[2]
        empty[:, : trainer.stages[2].states_out] = 0.0
        trainer.iteration, trainer.residual = 9, 1.0
        assert Sharing().pays(trainer)
        trainer.backward({2: empty}, never, SharedDuals(trainer.generator, 90, 0.0, {}, np.random.default_rng(0)))
        trainer.residual = 1.0
        assert trainer.feasibility_cuts and not Sharing().pays(trainer)


def test_duals_are_not_shared_between_outcomes_whose_costs_differ():
    with running_job(workers=1) as job:
        assert not can_share(trainer_of(lakes(0, random_cost=True), job))


def test_a_solve_shares_duals_on_a_large_tree(monkeypatch):
    calls, cuts = [], SharedDuals.cuts
    monkeypatch.setattr(SharedDuals, "cuts", lambda *given: calls.append(1) or cuts(*given))
    result = scm.solve(lakes(0, months=8), iteration_limit=25, gap=0.0, stabilise=False, paths=256, workers=1)
    assert calls and result.bound_kind == "exact"
    assert -2 * result.profit_error <= result.bound - result.profit <= 0.06 * abs(result.bound)


def test_paths_stop_growing_once_few_of_them_give_new_cuts():
    with running_job(workers=1) as job:
        trainer, sharing = trainer_of(lakes(0, months=3), job), Sharing()
        trainer.residual = 1.0
        for _ in range(60):
            sharing.iterate(trainer, never)
        assert sharing._sizes(trainer)[0] < Sharing()._sizes(trainer)[0] / 3


def test_sharing_ends_only_when_the_most_solves_err_by_more_than_cuts_gain():
    with running_job(workers=1) as job:
        trainer, sharing, ratios = trainer_of(lakes(0, months=5), job), Sharing(), []
        for _ in range(4):
            trainer.iterate(SampledPass(trainer), 8, never)
        while sharing.pays(trainer) and trainer.iteration < 200:
            ratios.append(sharing.ratio)
            sharing.iterate(trainer, never)
    assert sharing.is_spent and max(ratios) == ratios[-1] == 9 / 2
