import pandas as pd
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm import processes

KINDS = [
    ({"mean": 5, "distribution": "poisson"}, stats.poisson(5).ppf(0.995)),
    ({"mean": 6, "deviation": 4, "distribution": "negative_binomial"}, stats.nbinom(3.6, 0.375).ppf(0.995)),
    ({"mean": 8, "deviation": 4, "points": None}, stats.gamma(4, scale=2).ppf(0.995)),
    ({"mean": 9, "distribution": "poisson", "occurrence": 0.1}, stats.poisson(9).ppf(0.95)),
    ({"mean": 8, "deviation": 4, "occurrence": 0.1}, stats.gamma(4, scale=2).ppf(0.95)),
    ({"values": [0] * 97 + [3, 4, 50]}, 50),
]


@pytest.mark.parametrize(("given", "order"), KINDS, ids=str)
def test_a_newsvendor_orders_into_the_tail_from_one_line_or_one_row(given, order):
    chain = scm.SupplyChain(2)
    chain.add_supply("part", cost=1, lag=1, name="buy")
    chain.add_demand("part", price=200, quantity=processes.independent(2, name="part", start=2, **given))
    cells = {key: ";".join(map(str, value)) if isinstance(value, list) else value or 0 for key, value in given.items()}
    demand = pd.DataFrame([{"item": "part", "period": 2, "price": 200, **cells}])
    table = scm.from_frames(
        periods=2, productions=pd.DataFrame([{"name": "buy", "output": "part", "cost": 1, "lag": 1}]), demand=demand
    )
    for each in (chain, table):
        result = scm.solve(each, gap=0.001, iteration_limit=40)
        assert result.first_period.quantity["buy"] == pytest.approx(order, rel=0.08)
        assert not any("discretised" in note for note in result.notes)


def test_a_file_of_version_1_keeps_its_seven_slices(tmp_path):
    for version, values in ((1, 7), (2, 26)):
        (tmp_path / "chain.toml").write_text(
            f"""version = {version}
            periods = 1
            define.d = {{ process = "independent", mean = 5, distribution = "poisson" }}
            productions.buy = {{ kind = "supply", item = "a" }}
            productions.sell = {{ kind = "demand", item = "a", price = 1, quantity = "d[t]" }}"""
        )
        assert scm.read_instance(tmp_path / "chain.toml").random_variables[0].source.size == values


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mean": 9, "deviation": 2, "distribution": "negative_binomial"}, "deviation of 'd', 2, is below 3"),
        ({"distribution": "empirical"}, "takes values"),
        ({"values": [1, -2]}, "values of 'd' must be a number from 0 up"),
        ({"mean": 1, "occurrence": 1.5}, "occurrence of 'd'"),
        ({"mean": 1, "distribution": "poison"}, "Did you mean 'poisson'"),
    ],
)
def test_faults_are_named(given, message):
    with pytest.raises(scm.ModelError, match=message):
        processes.independent(2, name="d", **given)
