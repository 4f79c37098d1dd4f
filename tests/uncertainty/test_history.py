import numpy as np
import pytest

import pyomo_scm as scm
from pyomo_scm.uncertainty.history import transitions
from pyomo_scm.uncertainty.polynomial import evaluate, variables_of
from pyomo_scm.uncertainty.shocks import shocks_by_period


def steps_for(quantities):
    variables = variables_of(q for period in quantities for q in period)
    return transitions(quantities, shocks_by_period(variables, len(quantities)))


@pytest.mark.parametrize("seed", range(15))
def test_transitions_reproduce_random_polynomials_at_any_values(seed):
    rng = np.random.default_rng(seed)
    pool, quantities = [], []
    for t in range(1, 6):
        pool += [scm.Discrete(rng.uniform(0.5, 2, 2), period=t) for _ in range(2)]
        for _ in range(4):
            a, b, c = (pool[k] for k in rng.integers(len(pool), size=3))
            pool.append(a * b + rng.normal() * c if a.degree + b.degree < 9 else a + 2 * c + 1)
        quantities.append([*pool[-2:], 3.0])
    features, known = np.ones((7, 1)), {}
    for step, wanted in zip(steps_for(quantities), quantities, strict=True):
        values = rng.uniform(0.5, 2, (7, len(step.shocks.names)))
        known |= dict(zip(step.shocks.names, values.T, strict=True))
        outputs = step.apply(features, step.monomials(values))
        features = outputs[:, step.quantities :]
        for column, expected in zip(outputs.T, evaluate(wanted + step.feature_polynomials, known), strict=True):
            assert column == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_early_demand_with_growth_needs_three_features():
    level, demand = 1.0, [[] for _ in range(12)]
    for t in range(3, 13):
        level = level * scm.Discrete([0.9, 1.1], period=t)
        demand[t - 1].append(sum(scm.Discrete([1, 5], period=j) for j in range(t - 2, t + 1)) * level)
    assert max(step.features_out for step in steps_for(demand)) == 1 + 3


def test_an_autoregression_needs_one_feature():
    level, demand = 10.0, []
    for t in range(1, 31):
        level = 0.7 * level + scm.Discrete([0, 6], period=t)
        demand.append([level])
    assert max(step.features_out for step in steps_for(demand)) == 1 + 1
