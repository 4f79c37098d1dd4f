import numpy as np
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.uncertainty.polynomial import variables_of
from pyomo_scm.uncertainty.shocks import shocks_by_period
from pyomo_scm.uncertainty.strata import axes_of, every_outcome, stratified
from pyomo_scm.uncertainty.sums import summands


def failure(chance, name):
    return scm.Discrete([0, 1], [1 - chance, chance], period=1, name=name)


def sample(quantities, seed=0, count=35, light_tails=False, drawn=()):
    (shocks,) = shocks_by_period(variables_of(quantities), 1)
    axes = axes_of(shocks, summands(quantities))
    values, weights, _ = stratified(axes, count, np.random.default_rng(seed), light_tails=light_tails, drawn=drawn)
    return dict(zip(shocks.names, values.T, strict=True)), weights


def mixture(rng):
    made = [failure(10 ** rng.uniform(-6, -1), f"fails{k}") for k in range(rng.integers(1, 30))]
    made += [scm.Discrete(rng.lognormal(0, 1, n), rng.dirichlet([0.3] * n), period=1) for n in rng.integers(2, 90, 3)]
    made += [scm.Continuous(law, period=1) for law in (stats.lognorm(1.5), stats.norm(5), stats.poisson(0.02))]
    return [*made, *scm.joint_discrete(rng.normal(size=(9, 2)), rng.dirichlet([0.2] * 9), period=1)]


@pytest.mark.parametrize("seed", range(10))
def test_every_mean_is_exact_and_every_failure_has_its_true_probability(seed):
    variables = mixture(np.random.default_rng(seed))
    values, weights = sample(variables, seed, *((105, True) if seed % 2 else (35, False)))
    assert weights.min() > 0 and weights.sum() == pytest.approx(1)
    for variable in variables:
        assert weights @ values[variable.name] == pytest.approx(variable.mean(), rel=2e-4, abs=1e-12)
        if variable.name.startswith("fails"):
            assert weights @ (values[variable.name] == 1) == pytest.approx(variable.mean(), rel=1e-6)


@pytest.mark.parametrize("law", [stats.lognorm(1.5), stats.gamma(0.3), stats.uniform(0, 3), stats.pareto(1.5)])
def test_expected_sales_are_never_understated_and_are_close(law):
    values, weights = sample([scm.Continuous(law, period=1, name="d"), failure(0.01, "fails")])
    for stock in law.ppf([0.1, 0.5, 0.9]):
        true = law.expect(lambda x: x, ub=stock) + stock * law.sf(stock)
        assert true * (1 - 1e-6) <= weights @ np.minimum(values["d"], stock) <= true * 1.01


def test_two_failures_meet_with_their_true_probability_and_among_varied_demand():
    values, weights = sample([failure(0.01, "a"), failure(0.002, "b"), scm.Discrete(range(200), period=1, name="d")])
    assert weights @ (values["a"] * values["b"]) == pytest.approx(2e-5)
    during = values["d"][values["b"] == 1]
    assert during.min() < 25 and during.max() > 175


def test_the_tail_of_a_sum_has_its_own_stratum():
    total = sum(scm.Discrete([0, 1], period=1, name=f"coin{k}") for k in range(12))
    values, weights = sample([3 * total + 1], count=105, light_tails=True)
    assert weights @ np.isclose(total.evaluate(values), 12) == pytest.approx(2.0**-12)


def test_only_variables_that_are_always_added_in_one_proportion_are_summed():
    a, b, c, d = (scm.Discrete([0, 1], period=1, name=name) for name in "abcd")
    quantities = [a + 2 * b + c + d, (3 * a + 6 * b + c) * d]
    (shocks,) = shocks_by_period(variables_of(quantities), 1)
    assert [axis.columns for axis in axes_of(shocks, summands(quantities))] == [[0, 1], [2], [3]]


def test_a_sum_of_many_coins_is_enumerated_by_its_values():
    total = sum(scm.Discrete([0, 1], period=1, name=f"coin{k}") for k in range(30))
    (shocks,) = shocks_by_period(total.variables, 1)
    values, chances = every_outcome(axes_of(shocks, summands([total])), 128)
    assert values.sum(axis=1) == pytest.approx(np.arange(31))
    assert chances == pytest.approx(stats.binom.pmf(range(31), 30, 0.5))


def test_a_drawn_axis_takes_true_values_only():
    values, _ = sample([scm.Discrete([0, 1], [0.7, 0.3], period=1, name="open")], drawn={0})
    assert set(values["open"]) == {0, 1}
