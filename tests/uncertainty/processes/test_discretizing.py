import numpy as np
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.uncertainty.processes import discretize, independent

LAWS = [
    stats.norm(100, 20),
    stats.gamma(0.3, scale=50),
    stats.lognorm(1.5),
    stats.pareto(1.2),
    stats.weibull_min(1.5),
    stats.truncnorm(-1, 5, loc=10, scale=10),
    stats.poisson(6),
    stats.poisson(0.1),
    stats.binom(1000, 0.3),
    stats.rv_histogram(([1, 3], [0, 1, 5]), density=False),
    stats.rv_discrete(values=([0.5, 7.25], [0.9, 0.1])),
]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("points", [1, 2, 7, 40])
def test_the_mean_and_the_support_are_kept(law, points):
    values, probabilities = discretize(law, points)
    assert len(values) <= points
    assert probabilities.sum() == pytest.approx(1)
    assert values @ probabilities == pytest.approx(law.mean(), rel=1e-9)
    assert law.support()[0] <= values.min() <= values.max() <= law.support()[1]


def test_closed_forms():
    assert discretize(stats.norm(), 2)[0] == pytest.approx([-np.sqrt(2 / np.pi), np.sqrt(2 / np.pi)])
    assert discretize(stats.expon(), 2)[0] == pytest.approx([1 - np.log(2), 1 + np.log(2)])
    assert discretize(stats.binom(2, 0.5), 2)[0] == pytest.approx([0.5, 1.5])
    assert discretize(stats.binom(2, 0.5), 3)[1] == pytest.approx([0.25, 0.5, 0.25])


@pytest.mark.parametrize("family", ["gamma", "lognormal", "normal", "uniform"])
def test_each_family_matches_its_scipy_distribution(family):
    given = {"name": "d", "mean": 50, "deviation": 20, "distribution": family}
    law = independent(1, points=None, **given)[0].source.distribution
    assert (law.mean(), law.std()) == pytest.approx((50, 20))
    assert independent(1, **given)[0].source.table[:, 0] == pytest.approx(discretize(law)[0])


@pytest.mark.parametrize(
    ("law", "message"), [(stats.cauchy(), "no finite mean"), (stats.gamma, "frozen"), (3, "frozen")]
)
def test_bad_distributions(law, message):
    with pytest.raises(scm.ModelError, match=message):
        discretize(law)
