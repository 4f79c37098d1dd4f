import pytest

import pyomo_scm as scm
from pyomo_scm.uncertainty import processes
from pyomo_scm.uncertainty.history import means


def test_a_lagged_process_is_the_same_one_later():
    demand = processes.independent(3, name="d", mean=5, deviation=1)
    assert processes.lagged(demand) == [pytest.approx(5), *demand[:2]]
    assert processes.lagged(demand, 0) == demand
    assert processes.lagged(demand, 7, before=0) == [0, 0, 0]


def test_a_common_factor_correlates_items_at_their_lag():
    market = [scm.Discrete([0.5, 1.5], period=t, name=f"m{t}") for t in (1, 2)]
    given = {"names": ["a", "b"], "mean": [10, 20], "deviation": 2, "loading": [1, -0.5], "lag": [0, 1]}
    a, b = processes.common_factor(2, factor=market, **given).values()
    assert means(a + b) == pytest.approx([10, 10, 20, 20])
    covariances = means([a[0] * b[1] - 200, a[1] * b[1] - 200])
    assert covariances == pytest.approx([10 * 20 * -0.5 * 0.25, 0], abs=1e-9)
