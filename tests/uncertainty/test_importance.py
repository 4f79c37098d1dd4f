import numpy as np
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.uncertainty.importance import PathSampler
from pyomo_scm.uncertainty.polynomial import variables_of
from pyomo_scm.uncertainty.shocks import shocks_by_period
from pyomo_scm.uncertainty.sums import summands


def draw(quantities, periods=1):
    shocks = shocks_by_period(variables_of(quantities), periods)
    paths = PathSampler(shocks, summands(quantities)).draw(64, 4, np.random.default_rng(0).spawn(300))
    names = [name for period in shocks for name in period.names]
    return dict(zip(names, np.hstack(paths.values).T, strict=True)), paths


def test_weights_are_bounded_and_give_rare_events_their_chances_alone_and_in_pairs():
    chances = [1e-9, 1e-4, 0.01, 0.05]
    fails = [scm.Discrete([0, 1], [1 - p, p], period=t, name=f"f{t}") for t, p in enumerate(chances, 1)]
    values, paths = draw(fails, 4)
    assert paths.weights.max() <= 4 / 3 and paths.weights.mean() == pytest.approx(1, abs=0.005)
    for t, chance in enumerate(chances, 1):
        assert np.mean(paths.weights * values[f"f{t}"]) == pytest.approx(chance, rel=0.08)
    assert np.mean(paths.weights * values["f1"] * values["f2"]) == pytest.approx(1e-13, rel=0.2)
    assert np.abs((paths.weights[:, None] * paths.controls).mean(axis=0)).max() < 0.02


@pytest.mark.parametrize("law", [stats.lognorm(2), stats.norm(), stats.poisson(3)])
def test_both_far_tails_of_a_distribution_are_reached(law):
    values, paths = draw([scm.Continuous(law, period=1, name="d")])
    high, low = law.isf(1e-5), law.ppf(1e-5)
    assert np.mean(paths.weights * (values["d"] > high)) == pytest.approx(law.sf(high), rel=0.1)
    assert np.mean(paths.weights * (values["d"] <= low)) == pytest.approx(law.cdf(low), rel=0.1)


def test_the_tail_of_a_sum_is_reached_with_true_values():
    total = sum(scm.Discrete([0, 1], period=1, name=f"coin{k}") for k in range(20))
    values, paths = draw([total])
    assert all(set(column) == {0, 1} for column in values.values())
    assert np.mean(paths.weights * (total.evaluate(values) >= 19)) == pytest.approx(21 * 2.0**-20, rel=0.15)


def test_a_rare_row_in_the_middle_of_a_joint_table_is_reached():
    joint = scm.joint_discrete([[0, 1], [1, 90], [2, 3]], [0.5, 1e-6, 0.5 - 1e-6], period=1, names=["a", "b"])
    values, paths = draw(joint)
    assert np.mean(paths.weights * (values["b"] == 90)) == pytest.approx(1e-6, rel=0.01)


def test_with_nothing_rare_every_path_is_natural():
    _, paths = draw([scm.Discrete(range(7), period=1)])
    assert (paths.weights == 1).all() and not paths.forced.any()
