"""Fixtures: chains that are hard to write to a file, and what must survive it."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.uncertainty.polynomial import evaluate

AWKWARD = ["007", "NA", "=1+1", "<b>", "a`b", 'say "x"', "größe 车", "t", "x[t]", "1e5", "-a", "'q", "a,b;c", "inf"]


def _awkward_chain(seed, continuous=True):
    """A seeded chain with odd names, every kind of schedule, shared and recursive polynomials."""
    rng = np.random.default_rng(seed)
    periods = int(rng.integers(2, 7))
    names = [str(name) for name in rng.permutation(AWKWARD)]
    level, levels = float(rng.uniform(5, 9)), []
    for t in range(1, periods + 1):
        shock = scm.Discrete(rng.uniform(0.5, 1.5, 2), [0.3, 0.7] if t % 2 else None, period=t, name=names[t])
        level = [level * shock + 1 / 3, (level + shock) * 0.7, shock * (level + 2), shock][rng.integers(4)]
        levels.append(level)
    price, crop, _ = scm.joint_discrete(rng.uniform(1, 2, (3, 3)), period=2, names=[names[7], names[8], "spare"])
    extra = scm.Continuous(stats.gamma(4, scale=0.3), period=1, name=names[9]) if continuous else 1
    part, good, hour = names[:3]
    chain = scm.SupplyChain(periods, name=names[3])
    chain.add_demand(good, price={t: 30 * (price if t == 2 else 1) for t in range(1, periods + 1)}, quantity=levels)
    chain.add_supply(part, cost=rng.uniform(1, 2, periods), lag=int(rng.integers(2)), name=names[4])
    chain.add_supply(part, cost=5, capacity={1: 3, periods: None})
    chain.add_resource(hour, capacity=40 + extra**3)
    yields = [crop] + [0.9] * (periods - 1)
    inputs = {part: 2, hour: lambda t: 0.1 * t}
    chain.add_production(names[5], inputs=inputs, output=good, output_quantity=yields, lag=1, cost=-0.25)
    chain.add_storage(good, cost=0.1, capacity=lambda t: 50 + t // 3)
    chain.add_storage(part)
    chain.add_opening_stock(good, 4 * extra)
    chain.add_in_transit(part, 2.5, arrives=2)
    chain.add_in_transit(part, 12, arrives=1, name=names[6])
    chain.add_production("idle", cost=1)
    return chain


def _chain_of_constructs(perishable):
    chain = scm.SupplyChain(4)
    chain.add_supply("part", cost=2, lag=1, capacity=30)
    chain.add_supply("other", cost=9)
    chain.add_resource("room", capacity=25)
    chain.add_production("make", inputs={"part": 1}, output="good", cost=1, lag=1, capacity=20)
    chain.add_storage("good", cost=0.1, space={"room": 2}, shelf_life=2 if perishable else None)
    chain.add_opening_stock("good", 5)
    chain.add_overtime("make", extra_cost=2, capacity=5)
    chain.add_random_lead_time("supply_part", lags={1: 0.8, 2: 0.2})
    chain.add_setup_cost("make", cost=10, run_lengths=[1, 2])
    chain.add_demand("good", price=12, quantity=[4, 9, 15, 20], service_time=1, backorder_cost=1, goodwill=2)
    chain.add_demand("other", price=11, quantity=3, goodwill=0.5)
    chain.add_substitution("sell_good", item="other", discount=1)
    chain.add_salvage("part", value=1)
    if perishable:
        chain.add_production("wrap", inputs={"other": 1}, output="gift", lag=1)
        chain.add_storage("other")
        chain.add_committed_demand("gift", price=20, quantity=2, lead=1)
    return chain


def _contents(chain):
    """Everything that a chain says, with each polynomial evaluated at one fixed point."""
    variables = sorted(chain.random_variables, key=lambda variable: variable.name)
    point = {variable.name: 1.1 + k / 7 for k, variable in enumerate(variables)}
    levels = np.linspace(0.01, 0.99, 23)

    def plain(value):
        if isinstance(value, dict):
            return {key: plain(series) for key, series in value.items()}
        if dataclasses.is_dataclass(value):
            return plain(vars(value))
        return evaluate(value, point) if isinstance(value, tuple) else value

    productions = {
        name: {field.name: plain(getattr(p, field.name)) for field in dataclasses.fields(p)}
        for name, p in chain.productions.items()
    }
    laws = {
        v.name: (
            v.period,
            [other.name for other in variables if other.source is v.source],
            v.source.probabilities.tolist(),
            v.source.at_quantiles(levels)[:, v.source.names.index(v.name)].tolist(),
        )
        for v in variables
    }
    return {"name": chain.name, "periods": chain.periods, "productions": productions, "variables": laws}


@pytest.fixture
def awkward_chain():
    return _awkward_chain


@pytest.fixture(params=[False, True])
def chain_of_constructs(request):
    return _chain_of_constructs(request.param)


@pytest.fixture
def contents():
    return _contents
