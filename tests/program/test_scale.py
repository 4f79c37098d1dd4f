import pytest
from cases import distribution_chain, optimum, random_chain, true_profit

import pyomo_scm as scm


@pytest.mark.parametrize("method", ["benders", "extensive"])
@pytest.mark.parametrize(("size", "money"), [(1e-6, 1), (1e9, 1), (1, 1e-6), (1, 1e9), (1e-6, 1e-6), (1e9, 1e9)])
def test_units_only_rescale_the_answer(method, size, money):
    for seed in (1, 2):
        plain, scaled = (scm.solve(random_chain(seed, size=s, money=m), method) for s, m in ((1, 1), (size, money)))
        assert (scaled.status, scaled.iterations) == (plain.status, plain.iterations)
        assert scaled.bound / size / money == pytest.approx(plain.bound, rel=1e-7)
        assert scaled.profit / size / money == pytest.approx(plain.profit, rel=1e-7)
        assert list(scaled.first_period.quantity / size) == pytest.approx(list(plain.first_period.quantity), abs=1e-6)


def test_units_only_rescale_a_sampled_answer():
    options = {"iteration_limit": 5, "gap": 0, "paths": 500, "time_limit": None}
    units = (1, 1), (2.0**30, 2.0**-20)  # powers of 2, since rounding alone can choose among a stage's equal duals
    plain, scaled = (scm.solve(distribution_chain(size=s, money=m), **options) for s, m in units)
    assert scaled.bound / 1024 == pytest.approx(plain.bound, rel=1e-5)
    assert scaled.profit / 1024 == pytest.approx(plain.profit, rel=1e-5)


@pytest.mark.filterwarnings("ignore::pyomo_scm.ScmWarning")
@pytest.mark.parametrize("capacity", [None, 1e15])
def test_screws_and_engines(capacity):
    chain = scm.SupplyChain(4)
    chain.add_supply("screw", cost=0.001, lag=2, capacity=capacity)
    chain.add_supply("engine", cost=1e6, lag=1)
    chain.add_storage("screw", cost=0.0001)
    chain.add_storage("engine", cost=2e4)
    chain.add_production("build", inputs={"screw": 5000, "engine": 1}, output="plane", cost=1e5)
    chain.add_demand("plane", price=2e6, quantity={t: scm.Discrete([1, 2, 4], period=t) for t in (3, 4)})
    chain.add_demand("screw", price=0.003, quantity={4: 100})
    result = scm.solve(chain)
    assert result.bound == pytest.approx(optimum(chain), rel=1e-6)
    assert true_profit(chain, result.policy) == pytest.approx(optimum(chain), rel=1e-6)
