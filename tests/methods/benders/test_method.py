import os
import signal
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from cases import (
    air_conditioners,
    distribution_chain,
    newsvendor,
    optimum,
    play,
    random_chain,
    random_path,
    true_profit,
)
from scipy import stats

import pyomo_scm as scm

QUICK = {"gap": 0, "paths": 1000, "time_limit": None}


@pytest.mark.parametrize("method", ["benders", "extensive"])
def test_published_answers(method):
    assert scm.solve(air_conditioners(), method).profit == pytest.approx(437_500)
    assert scm.solve(air_conditioners(high=0.6), method).bound == pytest.approx(471_800)
    result = scm.solve(newsvendor(), method)
    assert result.profit == pytest.approx(24 - 3.570107)
    assert result.first_period.quantity["order"] == pytest.approx(8)
    assert (result.bound_kind, result.profit_error, result.status) == ("exact", 0, "converged")


@cache
def with_optimum(seed):
    chain = random_chain(seed, yields=seed >= 6)
    best = optimum(chain)
    for reduce in (True, False):
        assert scm.solve(chain, "extensive", reduce=reduce).bound == pytest.approx(best)
    return chain, best


@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("engine", ["dense", "highs", "glpk"])
@pytest.mark.parametrize("seed", range(8))
def test_every_engine_reaches_the_extensive_form(seed, engine, reduce):
    if engine == "glpk":
        pytest.importorskip("swiglpk")
    chain, best = with_optimum(seed)
    result = scm.solve(chain, engine=engine, reduce=reduce)
    assert best * (1 - 1e-8) <= result.bound <= best * (1 + 2e-6)
    assert true_profit(chain, result.policy) == pytest.approx(result.profit) == pytest.approx(best, rel=2e-6)


def test_continuous_newsvendor_meets_the_closed_form():
    result = scm.solve(newsvendor(scm.Continuous(stats.uniform(0, 100), period=2)))
    assert result.bound_kind == "sampled"
    assert result.bound == pytest.approx(160, rel=0.01)
    assert result.first_period.quantity["order"] == pytest.approx(80, abs=4)
    assert result.profit == pytest.approx(160, abs=1 + 2 * result.profit_error)


def test_a_large_tree_converges_to_a_feasible_policy_that_beats_replanning():
    chain = distribution_chain()
    result, rolling = scm.solve(chain, gap=0.02, time_limit=None), scm.solve(chain, "rolling", paths=256)
    assert result.status == "converged"
    assert result.gap + result.profit_error / result.bound <= 0.02
    assert result.profit - result.profit_error > rolling.profit + rolling.profit_error
    assert result.history.bound.is_monotonic_decreasing
    assert result.history.bound.max() <= rolling.bound * (1 + 1e-9)
    rng = np.random.default_rng(0)
    earned = [play(chain, result.policy, random_path(chain, rng)) for _ in range(60)]
    assert np.mean(earned) == pytest.approx(result.profit, abs=4 * stats.sem(earned))


def test_even_without_cuts_the_policy_is_no_worse_than_replanning():
    chain = distribution_chain()
    assert scm.solve(chain, iteration_limit=0, **QUICK).profit >= scm.solve(chain, "rolling", paths=256).profit


def test_a_seed_gives_one_result_on_any_number_of_threads():
    runs = [
        scm.solve(distribution_chain(), iteration_limit=6, seed=s, workers=w, **QUICK)
        for s, w in ((1, 1), (1, 3), (2, 1))
    ]
    figures = [(run.bound, run.profit, run.profit_error) for run in runs]
    assert figures[0] == figures[1] != figures[2]


def test_ctrl_c_returns_the_policy_so_far():
    def press_ctrl_c(snapshot):
        if snapshot.iteration == 3:
            signal.raise_signal(signal.SIGINT)
        return False

    chain, handler = distribution_chain(), signal.getsignal(signal.SIGINT)
    result = scm.solve(chain, stop=press_ctrl_c, **QUICK)
    assert (result.status, result.iterations) == ("interrupted", 3)
    assert play(chain, result.policy, random_path(chain, np.random.default_rng(0))) > 0
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_progress_bar_is_quiet_unless_asked(capsys):
    scm.solve(newsvendor())
    assert capsys.readouterr() == ("", "")
    scm.solve(distribution_chain(), iteration_limit=4, progress=True, **QUICK)
    shown = capsys.readouterr()
    assert shown.out == ""
    assert all(word in shown.err for word in ("bound", "profit", "gap"))


def test_a_small_problem_never_loads_numba():
    script = "import sys, cases, pyomo_scm; pyomo_scm.solve(cases.air_conditioners()); print('numba' in sys.modules)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "False\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limt": 3}, "no option 'time_limt'. Did you mean 'time_limit'"),
        ({"method": "bender"}, "Did you mean 'benders'"),
        ({"gap": -1}, "gap must be"),
        ({"gap": float("nan")}, "gap must be"),
        ({"workers": 0}, "workers must be"),
        ({"seed": None}, "seed must be"),
        ({"engine": "hihgs"}, "Did you mean 'highs'"),
        ({"stop": 5}, "stop must be"),
        ({"risk": 0.5}, "risk must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(scm.OptionError, match=message):
        scm.solve(newsvendor(), **options)
