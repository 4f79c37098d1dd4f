"""Checks a chain or model against an answer worked out by hand."""

import itertools
import math

import pytest

import pyomo_scm as scm


def assert_optimum(model, profit):
    """The extensive form and Benders both reach `profit`. Returns the extensive form's result."""
    expected = pytest.approx(profit, rel=1e-5, abs=1e-5)
    exact = scm.solve(model, "extensive", workers=1)
    assert exact.profit == expected
    benders = scm.solve(model, "benders", workers=1)
    assert (benders.bound, benders.profit) == (expected, expected)
    return exact


def scenarios(chain):
    """Each scenario's probability and values by name."""
    sources = dict.fromkeys(variable.source for variable in chain.random_variables)
    for picks in itertools.product(*(range(len(source.table)) for source in sources)):
        chosen = list(zip(sources, picks, strict=True))
        values = {name: value for s, k in chosen for name, value in zip(s.names, s.table[k].tolist(), strict=True)}
        yield math.prod(s.probabilities[k] for s, k in chosen), values


def plan(policy, values=None):
    """The policy's decisions in one scenario, as a list a production."""
    run = policy.start()
    steps = [run.step({name: values[name] for name in policy.variables(t)}) for t in range(1, policy.periods + 1)]
    return {name: [round(step.get(name, 0), 6) for step in steps] for step in steps for name in step}
