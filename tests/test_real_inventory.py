"""Backlogs, disposal, transfers, by-products, lots, fill rates and Markov costs, in every place that takes a chain."""

from functools import cache

import pandas as pd
import pytest
from stocked import Form, chain_of, draw, scenarios

import pyomo_scm as scm

SEEDS = range(32)


@cache
def case(seed):
    spec = draw(seed)
    return spec, chain_of(spec), Form(spec).optimum()


def near(value):
    return pytest.approx(value, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_reach_the_independent_optimum_and_their_policy_earns_it(seed, tmp_path):
    spec, chain, best = case(seed)
    if best is None:
        with pytest.raises(scm.InfeasibleError, match=r"fill rate of 'sell_shop'|surplus of"):
            scm.solve(chain)
        return
    assert scm.solve(chain, "extensive").profit == near(best)
    result = scm.solve(chain)
    assert (result.bound, result.profit, result.status) == (near(best), near(best), "converged")
    result.policy.save(tmp_path / "policy")
    policy, earned = scm.load_policy(tmp_path / "policy"), []
    chances, paths = zip(*scenarios(spec), strict=True)
    for path in paths[:: len(paths) // 8]:
        run = policy.start()
        bought = [run.step(seen)["buy"] for seen in path]
        assert all(q == 0 or q >= spec.lot.get("minimum", 0) - 1e-6 for q in bought)
        assert all(q / size == near(round(q / size)) for q in bought if (size := spec.lot.get("multiple")))
        earned.append(run.profit)
    history = pd.DataFrame([{k: v for seen in path for k, v in seen.items()} for path in paths])
    some = scm.simulate(policy, history=history[:: len(paths) // 8])
    assert some.profit - some.lost_goodwill == near(sum(earned) / len(earned))
    if not any(spec.goodwill):
        assert scm.simulate(policy, history=history).profits @ pd.Series(chances) == near(best)


@pytest.mark.parametrize("seed", SEEDS)
def test_files_and_tables_keep_the_optimum(seed, tmp_path):
    _, chain, best = case(seed)
    scm.write_instance(chain, tmp_path / "chain.toml")
    scm.write_tables(chain, tmp_path / ("chain" if seed % 2 else "chain.xlsx"))
    for copy in (
        scm.read_instance(tmp_path / "chain.toml"),
        scm.read_tables(tmp_path / ("chain" if seed % 2 else "chain.xlsx")),
    ):
        assert set(copy.productions) == set(chain.productions)
        assert best is None or scm.solve(copy, "extensive").profit == near(best)


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if not draw(seed).fill])
def test_a_rolled_chain_earns_what_was_left_to_earn(seed):
    spec, chain, best = case(seed)
    run, first = scm.solve(chain, "extensive").policy.start(), scenarios(spec)[0][1][0]
    rest = scm.roll_forward(chain, first, run.step(first))
    # A waiting order's goodwill is that of the period in which it was placed, which a rolled chain does not hold.
    slack = 10 * max(spec.goodwill) if 0 < spec.wait < 9 and (spec.discount < 1 or len(set(spec.goodwill)) > 1) else 0
    assert run.profit + spec.discount * scm.solve(rest, "extensive").profit == pytest.approx(best, abs=1e-3 + slack)
