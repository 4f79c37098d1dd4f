import math

import numpy as np
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.uncertainty.polynomial import ranges


def test_arithmetic_matches_numbers():
    a, b = scm.Discrete([1, 2], period=1, name="a"), scm.Discrete([3, 5], period=2, name="b")

    def formula(a, b):
        return (2 - a) * (b / 4 + np.float64(1.5)) ** 3 - a * a + (-b) + 7 * a**0

    assert formula(a, b).evaluate({"a": 0.3, "b": 4.0}) == pytest.approx(formula(0.3, 4.0))
    assert formula(a, b).mean() == pytest.approx(np.mean([formula(x, y) for x in (1, 2) for y in (3, 5)]))
    low, high = ranges([formula(a, b)])[0]
    assert all(low <= formula(x, y) <= high for x in (1, 2) for y in (3, 5))
    assert repr(2 * a * (b + 1) - 3) == "-3 + (2*a)*(1 + b)"


def test_means_respect_dependence():
    x, y = scm.joint_discrete([[1, 10], [3, 2]], [0.25, 0.75], period=1)
    gamma = scm.Continuous(stats.gamma(4, scale=2), period=2)
    assert (x * y).mean() == pytest.approx(0.25 * 10 + 0.75 * 6)
    assert (gamma**2 * x).mean() == pytest.approx((16 + 64) * 2.5)


def test_a_long_recursion_is_never_expanded():
    level, mean = 1.0, 1.0
    for t in range(1, 201):
        level = (level + scm.Discrete([0, 2], period=t)) * scm.Discrete([0.5, 1.3], period=t)
        mean = (mean + 1) * 0.9
    assert level.mean() == pytest.approx(mean)
    assert len(repr(level)) < 3000


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: scm.Discrete([1, 2], [0.5, 0.4], period=1, name="d"), r"'d' sum to 0\.9"),
        (lambda: scm.Discrete([1, 2], [1.5, -0.5], period=1, name="d"), "'d' include a negative"),
        (lambda: scm.Discrete([1, 2], [1.0], period=1, name="d"), "number 1, but there are 2"),
        (lambda: scm.Discrete([1, math.nan], period=1, name="d"), "'d' hold NaN"),
        (lambda: scm.Discrete([], period=1, name="d"), "not empty"),
        (lambda: scm.Discrete([1], period=0, name="d"), "period of 'd'"),
        (lambda: scm.joint_discrete([[1, 2]], period=1, names=["a"]), "2 columns"),
        (lambda: scm.Continuous(stats.cauchy(), period=1, name="c"), "'c' has no finite mean"),
        (lambda: scm.Continuous("normal", period=1, name="c"), "'c' needs a frozen"),
        (lambda: 1 / scm.Discrete([1], period=1, name="d"), "divide by the random quantity d"),
        (lambda: scm.Discrete([1], period=1, name="d") ** 0.5, "whole number"),
        (lambda: scm.Discrete([1], period=1, name="d") * math.nan, "NaN"),
        (lambda: max(scm.Discrete([1], period=1, name="d"), 0), "Cannot compare"),
    ],
)
def test_bad_input_names_the_variable(make, message):
    with pytest.raises(scm.ModelError, match=message):
        make()
