import numpy as np
import pytest
from scipy import signal

import pyomo_scm as scm
from pyomo_scm.program.reading import compile_any
from pyomo_scm.program.staging import make_stages
from pyomo_scm.uncertainty import processes
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import evaluate
from tests.agreement import assert_optimum


def test_an_autoregression_returns_to_its_mean():
    demand = processes.autoregressive(3, name="d", mean=100, coefficients=0.5, deviation=10, history=[180])
    assert means(demand) == pytest.approx([140, 120, 110])
    assert not processes.can_go_negative(demand)


def test_coefficients_and_means_vary_with_the_period():
    given = {"mean": [10, 20, 30], "coefficients": [[0.1, 0.2, 0.3], 0.25], "deviation": 1}
    demand = processes.autoregressive(3, name="d", **given)
    assert means(demand) == pytest.approx([10, 20, 30])
    first, second, third = evaluate(demand, {"d.shock[1]": 1, "d.shock[2]": 2, "d.shock[3]": 3})
    assert (first, second, third) == pytest.approx((4.5, 0.2 * 4.5 + 2.5 + 2, 0.3 * second + 0.25 * 4.5 + 3))


def test_random_coefficients():
    carry = [scm.Discrete([0, 1], period=t, name=f"c{t}") for t in (1, 2)]
    demand = processes.autoregressive(2, name="d", mean=10, coefficients=[carry])
    assert evaluate(demand, {"c1": 1, "c2": 1}) == pytest.approx([15, 20])
    with pytest.raises(scm.ModelError, match="period 1 uses 'c2'"):
        processes.autoregressive(2, name="d", mean=10, coefficients=[carry[::-1]])


@pytest.mark.parametrize("differences", [0, 1, 2])
def test_arima_is_its_linear_filter(differences):
    shocks = np.random.default_rng(differences).normal(size=12)
    demand = processes.arima(
        12, name="d", level=50, deviation=1, ar=[0.5, -0.2], differences=differences, ma=[0.4, 0.1]
    )
    expected = signal.lfilter([1, 0.4, 0.1], np.convolve([1, -0.5, 0.2], np.poly([1] * differences)), shocks)
    assert evaluate(demand, {f"d.shock[{t}]": e for t, e in enumerate(shocks, 1)}) == pytest.approx(50 + expected)


def test_arima_continues_its_history():
    demand = processes.arima(3, name="d", level=0, deviation=1, ar=0.5, differences=1, drift=1, history=[100, 110])
    assert means(demand) == pytest.approx([116, 120, 123])


def test_a_var_feeds_one_series_into_another():
    given = {"names": ["a", "b"], "mean": {"b": 20, "a": 10}, "history": [[30, 20]], "deviation": 1}
    series = processes.vector_autoregressive(2, coefficients=lambda t: [[0.5, 0], [0.1 * t, 0]], **given)
    assert means(series["a"] + series["b"]) == pytest.approx([20, 15, 22, 22])


def test_correlated_shocks():
    given = {"names": ["a", "b"], "mean": 50, "deviation": [2, 3], "points": None, "coefficients": np.zeros((2, 2))}
    series = processes.vector_autoregressive(1, correlation=[[1, -0.6], [-0.6, 1]], **given)
    a, b = series["a"][0] - 50, series["b"][0] - 50
    assert means([a * a, b * b, a * b]) == pytest.approx([4, 9, -3.6])


def selling(series, periods):
    chain = scm.SupplyChain(periods)
    chain.add_supply("part", cost=4, lag=1)
    chain.add_storage("part", cost=0.5)
    for name, demand in series.items():
        chain.add_demand("part", price=10, quantity=demand, name=name)
    return chain


def test_a_large_multiplicative_var_needs_one_feature_a_series():
    matrix = np.random.default_rng(0).uniform(0, 0.09, (10, 10))
    names = [f"item{k}" for k in range(10)]
    series = processes.vector_autoregressive(40, names=names, mean=100, coefficients=matrix, volatility=0.1)
    stages = make_stages(compile_any(selling(series, 40)).flat)
    assert max(stage.transition.features_out for stage in stages) == 1 + 10
    assert series["item3"][-1].mean() == pytest.approx(100)


def test_benders_is_exact_on_a_multiplicative_var():
    given = {"names": ["a", "b"], "mean": 10, "coefficients": [[0.5, 0.3], [0.1, 0.6]], "volatility": 0.4, "points": 2}
    chain = selling(processes.vector_autoregressive(4, start=2, **given), 4)
    assert_optimum(chain, scm.solve(chain, "extensive", workers=1).profit)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"coefficients": [[0.5, 0.1]]}, "2 by 2 matrix"),
        ({"coefficients": [[1, 0], [0, 0]], "deviation": 1}, "'a' leave its shock in period 1 the mean 0"),
        ({"mean": [1, 2, 3]}, "one for each of 'a', 'b'"),
        ({"deviation": 1, "correlation": [[1, 2], [2, 1]]}, "positive definite"),
        ({"names": ["a", "a"]}, "a different name"),
    ],
)
def test_bad_parameters_are_named(given, message):
    usual = {"names": ["a", "b"], "mean": 10, "coefficients": np.zeros((2, 2))}
    with pytest.raises(scm.ModelError, match=message):
        processes.vector_autoregressive(3, **usual | given)
