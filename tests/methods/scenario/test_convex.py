import numpy as np
import pytest
from scipy import optimize

import pyomo_scm as scm

ALL = ["cutting_plane", "proximal_bundle", "epsilon_descent", "level_method"]


def highest_plane(slopes, heights):
    def oracle(x):
        k = np.argmax(slopes @ x + heights)
        return slopes[k] @ x + heights[k], slopes[k]

    return oracle


def maxquad(x):
    """Lemarechal's test function, whose least value is -0.8414083."""
    i, pieces = np.arange(1.0, 11), []
    for k in range(1, 6):
        matrix = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i) * np.sin(k), 1)
        matrix += matrix.T
        matrix += np.diag(i / 10 * abs(np.sin(k)) + np.abs(matrix).sum(axis=1))
        linear = np.exp(i / k) * np.sin(i * k)
        pieces.append((x @ matrix @ x - linear @ x, 2 * matrix @ x - linear))
    return max(pieces, key=lambda piece: piece[0])


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("seed", range(3))
def test_a_polyhedral_function_against_a_linear_program(name, seed):
    rng = np.random.default_rng(seed)
    slopes, heights = 10.0 ** (2 * seed) * rng.normal(size=(12, 4)), 10.0 ** (2 * seed) * rng.normal(size=12)
    rows = np.column_stack([slopes, -np.ones(12)])
    best = optimize.linprog([0, 0, 0, 0, 1], rows, -heights, bounds=[(-1, 2)] * 4 + [(None, None)]).fun
    found = getattr(scm.scenario, name)(highest_plane(slopes, heights), np.ones(4), lower=-1, upper=2)
    assert found.status == "converged"
    assert [found.value, found.lower_bound] == pytest.approx([best, best], rel=1e-5, abs=1e-5)
    assert found.lower_bound <= best + 1e-9 * abs(best)
    for k, iterate in enumerate(found.iterates[1:], 1):
        cuts = [old.value + old.subgradient @ (iterate.point - old.point) for old in found.iterates[:k]]
        assert iterate.predicted == pytest.approx(max(cuts), rel=1e-7, abs=1e-7)
        assert ((iterate.point >= -1) & (iterate.point <= 2)).all()


@pytest.mark.parametrize("name", ALL[1:])
def test_the_published_optimum_of_maxquad(name):
    bounds = {"lower": -2, "upper": 2} if name == "level_method" else {}
    found = getattr(scm.scenario, name)(maxquad, np.ones(10), **bounds)
    assert found.value == pytest.approx(-0.8414083, abs=1e-5)


def test_cutting_planes_by_hand():
    found = scm.scenario.cutting_plane(lambda x: (x[0] ** 2, 2 * x), 4, lower=-2, upper=4, iteration_limit=3)
    # Two tangents of a parabola meet halfway between their points.
    assert [iterate.point[0] for iterate in found.iterates] == pytest.approx([4, -2, 1, -0.5])
    assert found.status == "iteration_limit"
    assert list(found.to_frame()["best"]) == pytest.approx([16, 4, 1, 0.25])


def test_the_level_method_lands_on_its_level():
    found = scm.scenario.level_method(lambda x: (x[0] ** 2, 2 * x), 4, lower=-2, upper=4, iteration_limit=1)
    # The first tangent falls from 16 to -32, and is halfway there at 1.
    assert [found.iterates[1].level, found.iterates[1].point[0]] == pytest.approx([-8, 1])


@pytest.mark.parametrize(
    ("oracle", "keywords", "words"),
    [
        (maxquad, {}, "needs finite lower and upper"),
        (maxquad, {"lower": 2, "upper": 3}, "within lower and upper"),
        (maxquad, {"lower": [0, 0], "upper": 3}, "same length"),
        (maxquad, {"tolerance": 0}, "tolerance"),
        (lambda x: 1.0, {"lower": 0, "upper": 2}, r"\(value, subgradient\)"),
        (lambda x: (np.nan, x), {"lower": 0, "upper": 2}, "finite value"),
    ],
)
def test_mistakes(oracle, keywords, words):
    with pytest.raises(scm.ScmError, match=words):
        scm.scenario.cutting_plane(oracle, np.ones(10), **keywords)
