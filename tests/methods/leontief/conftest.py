import numpy as np
import pytest
from scipy import optimize

import pyomo_scm as scm
from pyomo_scm.program.reading import compile_any


def _random_chain(seed, *, limited=0.6, rebates=0.0, periods=5, items=7):
    """Several sources an item, shared components, lags and yields. A rebate is a negative cost on any production."""
    rng, chain = np.random.default_rng(seed), scm.SupplyChain(periods)
    value = {}

    def limit():
        return (rng.uniform(3, 40, periods) * (rng.random(periods) > 0.1)).tolist() if rng.random() < limited else None

    for k in range(items):
        item = f"i{k}"
        for source in range(rng.integers(1, 3)):
            inputs = {f"i{i}": rng.uniform(0.5, 2) for i in rng.integers(0, k, 2)} if k > 1 else {}
            cost, capacity = rng.uniform(1, 5, periods), limit()
            value[item] = cost.mean() + sum(value[i] * amount for i, amount in inputs.items())
            if rng.random() < rebates:
                cost, capacity = rng.normal(0, value[item], periods), rng.uniform(1, 20)
            chain.add_production(
                f"make{k}_{source}",
                inputs=inputs,
                output=item,
                output_quantity=rng.uniform(0.8, 1.3),
                lag=int(rng.random() < 0.3),
                cost=cost.tolist(),
                capacity=capacity,
            )
        chain.add_storage(item, cost=0.03 * value[item], capacity=limit())
        if k >= items // 2:
            prices = value[item] * rng.uniform(0.8, 2, periods)
            chain.add_demand(item, price=prices.tolist(), quantity=rng.uniform(2, 25, periods).tolist())
    return chain


def _optimum(chain_or_model):
    compiled = compile_any(chain_or_model)
    flat = compiled.flat
    found = optimize.linprog(-flat.profit, -flat.matrix, -flat.rhs, bounds=np.column_stack([flat.lower, flat.upper]))
    assert found.status == 0
    return compiled.offset - found.fun


def _replay(chain, runs):
    """The profit of a table of runs, checked against the chain's own productions."""
    profit, stock = 0.0, {item: np.zeros(2 * chain.periods) for item in chain.items}
    for name, p in chain.productions.items():
        for t, run in enumerate(runs[name]):
            assert 0 <= run <= p.capacity[t]
            profit -= run * p.cost[t]
            for item, amounts in p.inputs.items():
                stock[item][t] -= run * amounts[t]
            if p.output is not None:
                stock[p.output][t + p.lag] += run * p.output_quantity[t]
    assert min(levels.min() for levels in stock.values()) >= -1e-9
    return profit


@pytest.fixture
def random_chain():
    return _random_chain


@pytest.fixture
def optimum():
    return _optimum


@pytest.fixture
def replay():
    return _replay


@pytest.fixture
def workshop():
    """A table takes 4 legs. 40 legs cost 2 each and any more cost 5, so tables cost 18 and then 30."""

    def build(cheap_legs=40, tables=15):
        chain = scm.SupplyChain(2)
        chain.add_supply("leg", cost=2, lag=1, capacity=cheap_legs, name="cheap")
        chain.add_supply("leg", cost=5, name="dear")
        chain.add_production("build", inputs={"leg": 4}, output="table", cost=10)
        chain.add_demand("table", price=50, quantity={2: tables})
        return chain

    return build
