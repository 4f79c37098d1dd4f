import numpy as np
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.uncertainty import processes
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import evaluate, variables_of
from tests.agreement import assert_optimum


def seen(process):
    return {variable.name: variable.period for variable in variables_of(process)}


def test_independent_draws_are_named_and_timed():
    demand = processes.independent(4, name="d", mean={2: 5, 3: 0, 4: 7}, deviation=1, notice=2, start=2)
    assert means(demand) == pytest.approx([0, 5, 0, 7])
    assert seen(demand) == {"d[2]": 1, "d[4]": 2}


@pytest.mark.parametrize("given", [{"distribution": "poisson", "mean": 6}, {"distribution": stats.poisson(6)}])
def test_the_poisson_newsvendor(given):
    chain = scm.SupplyChain(2)
    chain.add_supply("paper", cost=1, lag=1)
    chain.add_demand("paper", price=5, quantity=processes.independent(2, name="d", points=60, start=2, **given))
    assert_optimum(chain, 24 - 3.570107)


def test_trend_and_season():
    demand = processes.seasonal(5, name="d", level=10, trend=2, season=[1, 0.5], volatility=0.2)
    assert means(demand) == pytest.approx([10, 6, 14, 8, 18])


def test_a_random_walks_variance_grows_linearly():
    walk = processes.random_walk(5, name="d", level=100, drift=3, deviation=4, points=None)
    assert means(walk) == pytest.approx([100, 103, 106, 109, 112])
    assert means([(d - 100 - 3 * k) ** 2 for k, d in enumerate(walk)]) == pytest.approx([0, 16, 32, 48, 64])


def test_a_geometric_walk_compounds():
    walk = processes.geometric_walk(3, name="d", level=100, growth=1.1, volatility=0.2, points=None)
    assert means([*walk, walk[2] ** 2]) == pytest.approx([100, 110, 121, 100**2 * (1.21 + 0.04) ** 2])


@pytest.mark.parametrize(("decline", "path"), [(None, [10, 20, 30, 0, 0, 0]), (12, [10, 20, 30, 18, 6, 0])])
def test_the_triangle_peaks_at_the_first_failure(decline, path):
    demand = processes.triangle(6, name="d", slope=10, survival=0.8, decline=decline)
    assert evaluate(demand, {f"d.rising[{t}]": float(t != 4) for t in range(2, 7)}) == pytest.approx(path)
    assert not processes.can_go_negative(demand)


def test_the_triangles_mean():
    demand = processes.triangle(4, name="d", slope=10, survival=0.5, volatility=0.1)
    assert means(demand) == pytest.approx([10, 10, 7.5, 5])


def test_advance_orders_are_equation_2_3():
    demand = processes.advance_orders(
        3, name="d", mean=100, deviation=20, notice=[0.75, 0.25], growth=1.1, volatility=0.1, start=2, points=None
    )
    assert seen(demand) == {"d.e[1,2]": 1, "d.e[2,2]": 2, "d.m[2]": 2, "d.e[2,3]": 2, "d.e[3,3]": 3, "d.m[3]": 3}
    assert means(demand) == pytest.approx([0, 110, 121])
    assert demand[2].evaluate({"d.e[2,3]": 1, "d.e[3,3]": 2, "d.m[2]": 5, "d.m[3]": 7}) == 105
    orders = {v.name: v.source.distribution for v in demand[2].variables if ".e" in v.name}
    assert orders["d.e[2,3]"].mean() == pytest.approx(25)
    assert np.sum([law.var() for law in orders.values()]) == pytest.approx(400)


@pytest.mark.parametrize(
    ("process", "given", "message"),
    [
        (processes.independent, {}, "'d' needs a mean"),
        (processes.independent, {"mean": 5, "distribution": "gama"}, "Did you mean 'gamma'"),
        (processes.independent, {"mean": [1, 2]}, "mean of 'd' has 2 values"),
        (processes.independent, {"mean": 5, "deviation": -1}, "deviation of 'd' in period 1 is negative"),
        (processes.independent, {"mean": 5, "distribution": stats.norm()}, "already fixes"),
        (processes.independent, {"mean": 5, "start": 4}, "start of 'd'"),
        (processes.random_walk, {"level": 5, "deviation": 1, "distribution": "gamma"}, "mean 0"),
        (processes.triangle, {"slope": 1, "survival": 80}, "survival of 'd' must be a number from 0 to 1"),
        (processes.advance_orders, {"mean": 1, "deviation": 1, "notice": [0.5, 0.6]}, "sum to 1.1"),
    ],
)
def test_bad_parameters_are_named(process, given, message):
    with pytest.raises(scm.ModelError, match=message):
        process(3, name="d", **given)
