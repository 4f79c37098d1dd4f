import numpy as np
import pytest
from cases import distribution_chain, newsvendor, optimum, random_chain
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.arrays import SINGLES
from pyomo_scm.evaluation.evaluate import walk_tree
from pyomo_scm.inventory import ascent
from pyomo_scm.policies.decision_rule import Rollout, Subpolicy
from pyomo_scm.policies.safety_stock.network import find_network
from pyomo_scm.policies.safety_stock.structure import MAKE
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.program.tree import full_tree
from pyomo_scm.running.team import Team


def untrained(chain):
    part = Problem(compile_any(chain)).whole
    return ascent.untrained(part, find_network(part))


def learn(policy, steps, rate):
    return ascent.learn(policy, Team(1, mpi=False), np.random.default_rng, ascent.Round(steps, rate))


def scrambled(policy, rng, by):
    policy = ascent.with_corrections(policy, 5, rng)
    return policy.with_parameters(policy.parameters + rng.normal(0, by, len(policy.parameters)))


@pytest.mark.parametrize("seed", range(12))
def test_whatever_its_parameters_the_policy_keeps_every_row(seed):
    rng = np.random.default_rng(seed)
    policy = scrambled(untrained(random_chain(seed)), rng, 0.3)
    rollout = Rollout(Subpolicy(policy.part, policy), 21)
    for stage in policy.part.stages:
        situation, decision = rollout.step(stage.transition.shocks.sample(21, rng))
        assert (decision.runs @ stage.matrix.T >= situation.nodes.rhs - 1e-8).all()
        assert (decision.runs <= situation.nodes.upper + 1e-8).all()


def test_slopes_match_finite_differences_of_the_simulated_profit(monkeypatch):
    from pyomo_scm.policies.safety_stock.kernel import find_slopes

    monkeypatch.setattr("pyomo_scm.policies.safety_stock.tape._LEAK", 0.0)
    rng = np.random.default_rng(0)
    policy = scrambled(untrained(distribution_chain(2, 7)), rng, 0.02)
    horizon, stages, count = policy.horizon, policy.part.stages, len(policy.parameters)
    paths = [stage.transition.shocks.sample(SINGLES, rng) for stage in stages]
    weights = rng.uniform(0.5, 1.5, (len(stages), SINGLES))
    drawn = zip(stages, paths, weights, strict=True)
    outcomes = np.column_stack([column for s, values, w in drawn for column in (s.transition.monomials(values), w)])
    space = [np.zeros((len(horizon.steps), SINGLES), np.float32) for _ in range(2)]
    slopes, picks = np.zeros(count + SINGLES, np.float32), np.zeros((1, len(stages)), np.int64)
    find_slopes(
        (horizon.steps, horizon.constants.astype(np.float32)),
        policy.parameters.astype(np.float32),
        (*space, np.zeros((SINGLES, 200), np.float32)),
        horizon.drawn,
        np.ascontiguousarray(outcomes.T[None], np.float32),
        picks,
        slopes,
    )

    def profit(change):
        rollout = Rollout(Subpolicy(policy.part, policy.with_parameters(policy.parameters + change)), SINGLES)
        for values in paths:
            rollout.step(values)
        return weights.prod(axis=0) @ rollout.profit

    assert space[0][-1].sum() == pytest.approx(profit(0), rel=1e-5)
    for direction in rng.normal(size=(5, count)):
        measured = (profit(1e-8 * direction) - profit(-1e-8 * direction)) / 2e-8
        assert slopes[:count] @ direction == pytest.approx(measured, rel=1e-3, abs=1e-3)


def test_it_learns_the_newsvendors_order():
    policy = learn(untrained(newsvendor(scm.Continuous(stats.uniform(0, 100), period=2))), 1000, 0.045)
    _, decision = Rollout(Subpolicy(policy.part, policy)).step(np.zeros((1, 0)))
    first = policy.part.lift[:, policy.part.flat.columns_of(0)] @ decision.runs[0]
    assert first.max() == pytest.approx(80, abs=1.5)


def test_it_does_not_hoard_goods_that_are_salvaged_at_nearly_their_cost():
    """Mean demand is 100 from period 3 on. A perfect plan earns 4 on each unit, and a hoard of 1,000 loses 300."""
    chain = scm.SupplyChain(13, decide="before_demand")
    chain.add_lot_size(chain.add_supply("tea", cost=6, lag=2), multiple=48)
    chain.add_storage("tea", cost=0.03)
    chain.add_salvage("tea", value=5.97)
    demand = {t: scm.Continuous(stats.gamma(4, scale=25), period=t) for t in range(3, 14)}
    chain.add_demand("tea", price=10, quantity=demand)
    policy = learn(untrained(chain), 600, 0.045)
    rollout, rng = Rollout(Subpolicy(policy.part, policy), 20_000), np.random.default_rng(0)
    for stage in policy.part.stages:
        rollout.step(stage.transition.shocks.sample(20_000, rng))
    assert policy.part.money * rollout.profit.mean() > 0.97 * 4 * 100 * 11


def test_corrections_start_at_nothing_and_then_close_in_on_the_optimum():
    closed = []
    for seed in range(1, 12, 2):
        plain = learn(untrained(random_chain(seed)), 1000, 0.045)
        blank = ascent.with_corrections(plain, 24, np.random.default_rng(0))
        tree, best = full_tree(plain.part.stages), optimum(random_chain(seed))
        losses = [
            1 - walk_tree(Subpolicy(p.part, p), tree).profit / best for p in (plain, blank, learn(blank, 1500, 0.02))
        ]
        assert losses[1] == pytest.approx(losses[0], abs=1e-9)
        assert losses[2] >= -1e-9
        closed.append(losses[1:])
    before, after = np.mean(closed, axis=0)
    assert after < 0.7 * before


def test_with_time_to_spare_the_clock_does_not_change_what_is_learned():
    policy, team = untrained(distribution_chain(1, 6)), Team(1, mpi=False)
    learned = [
        ascent.learn(policy, team, np.random.default_rng, ascent.Round(50, 0.04), spent=lambda used=used: used)
        for used in (0.0, 0.2)
    ]
    assert np.array_equal(learned[0].parameters, learned[1].parameters)


def test_parameters_that_do_not_fit_are_refused():
    policy = untrained(newsvendor())
    with pytest.raises(scm.FormatError, match="damaged"):
        Rollout(Subpolicy(policy.part, policy.with_parameters(policy.parameters[:-1]))).step(np.zeros((1, 0)))


def first_step(parts):
    """Adam's first step has the same size whatever the slope."""
    chain = scm.SupplyChain(3)
    for k in range(parts):
        chain.add_supply(f"part{k}", cost=1, lag=1, capacity=100 + k)
    demand = {t: scm.Discrete([5, 15], period=t) for t in (2, 3)}
    chain.add_production("sell", inputs={f"part{k}": 1 for k in range(parts)}, cost=-2 * parts, capacity=demand)
    before = untrained(chain)
    orders = np.flatnonzero(before.network.role == MAKE)
    return np.abs(learn(before, 2, 0.01).parameters[orders] - before.parameters[orders]).max()


def test_orders_for_a_product_of_many_parts_move_in_smaller_steps():
    assert [first_step(parts) / first_step(3) for parts in (16, 64)] == pytest.approx([1, 0.5], rel=0.01)


@pytest.mark.parametrize("storage", [0.05, 0.5, 0.9])
def test_leftovers_are_kept_only_where_storing_pays(storage):
    chain = scm.SupplyChain(9)
    chain.add_supply("a", cost=1, lag=3)
    chain.add_storage("a", cost=storage)
    chain.add_demand("a", price=1.7, quantity={t: scm.Discrete([85, 100, 115], period=t) for t in range(4, 10)})
    policy = learn(untrained(chain), 600, 0.045)
    earned = walk_tree(Subpolicy(policy.part, policy), full_tree(policy.part.stages)).profit
    assert earned == pytest.approx(optimum(chain), rel=0.004)


@pytest.mark.parametrize(("ranks", "batches", "own"), [(1, 1, 2), (2, 1, 1), (2, 6, 6), (4, 6, 4), (8, 1, 1)])
def test_ranks_divide_the_paths_of_a_step(monkeypatch, ranks, batches, own):
    team, paths, slopes = Team(1, mpi=False), [], ascent.PathBatch.slopes
    team.ranks = ranks
    monkeypatch.setattr(ascent.PathBatch, "slopes", lambda batch: paths.append(batch._shape[0]) or slopes(batch))
    ascent.learn(untrained(newsvendor()), team, np.random.default_rng, ascent.Round(1, 0.01, batches))
    assert sum(paths) == own


def test_an_order_that_an_earlier_one_has_crowded_out_comes_back():
    chain = scm.SupplyChain(3)
    chain.add_supply("a", cost=1, lag=1)
    chain.add_storage("a", cost=0.3)
    chain.add_demand("a", price=3, quantity={t: scm.Discrete([90, 110], period=t) for t in (2, 3)})
    policy = untrained(chain)
    policy.parameters[np.flatnonzero(policy.network.role == MAKE)] = 1.5, -0.5
    earned = walk_tree(Subpolicy(policy.part, learn(policy, 600, 0.045)), full_tree(policy.part.stages)).profit
    assert earned == pytest.approx(optimum(chain), rel=0.004)
