import numpy as np
import pytest
from cases import optimum
from twisted import best_profit, twisted_model

import pyomo_scm as scm
from pyomo_scm.inventory.dual_rule import simulator
from pyomo_scm.inventory.dual_rule.bound import dual_of
from pyomo_scm.inventory.dual_rule.path_program import PathProgram, has_fixed_prices
from pyomo_scm.inventory.hierarchy import Hierarchy
from pyomo_scm.program.highs import HighsProgram
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any

PATHS = 250


@pytest.fixture(autouse=True)
def shared_rows_always_stay(monkeypatch):
    monkeypatch.setattr("pyomo_scm.inventory.hierarchy._LARGER", 100)


def path_values(model):
    """On the same paths: the rule's own values, and those with each path's program. None if there is no rule."""
    problem = Problem(compile_any(model))
    part, offset = relaxation = Hierarchy(problem.whole).marked
    if part.flat.random_profit or (dual := dual_of(relaxation)) is None:
        return None
    found = []
    for program in (None, PathProgram(part, dual)):
        rng = np.random.default_rng(0)
        added = simulator.PathSimulator(part, dual, rng, program).simulate(PATHS, 16, rng, lambda: False)[:, 0]
        found.append(problem.model.offset + offset + part.money * (dual.on_means + added))
    return found


def highest(values):
    return values.mean() + 4 * values.std() / np.sqrt(PATHS) + 1e-6 * abs(values.mean())


def limited(limit):
    """Two goods, whose mean demand is within the limit and whose peaks are not."""
    chain = scm.SupplyChain(4)
    if limit in ("line", "outages"):
        outages = {t: scm.Discrete([8, 26], [0.2, 0.8], period=t, name=f"up{t}") for t in (2, 3)}
        chain.add_resource("line", capacity=22 if limit == "line" else {1: 22, 4: 22, **outages})
    for good in "ab":
        uses, most = {"line": 1} if limit in ("line", "outages") else {}, 11 if limit == "capacity" else None
        chain.add_production(f"make_{good}", inputs=uses, output=good, cost=2, lag=int(good == "a"), capacity=most)
        chain.add_storage(good, cost=1.5)
        sizes = {t: scm.Discrete([3, 17], period=t, name=f"{good}{t}") for t in (2, 3, 4)}
        chain.add_demand(good, price=6, quantity=sizes)
    return chain


@pytest.mark.parametrize("limit", ["line", "outages", "capacity"])
def test_it_finds_some_of_what_a_limit_costs(limit):
    (alone, tightened), best = path_values(chain := limited(limit)), optimum(chain)
    assert has_fixed_prices(Hierarchy(Problem(compile_any(chain)).whole).marked.part.flat)
    assert highest(tightened) >= best
    assert (tightened <= alone + 1e-4 * best).all()
    assert alone.mean() - tightened.mean() >= 0.15 * (alone.mean() - best)


def test_a_chain_with_no_limit_needs_none():
    assert not has_fixed_prices(Hierarchy(Problem(compile_any(limited(None))).whole).marked.part.flat)


def test_it_is_above_the_optimum_with_any_complications():
    found = {seed: values for seed in range(12) if (values := path_values(twisted_model(seed)))}
    assert len(found) >= 4
    for seed, (_, tightened) in found.items():
        model = compile_any(twisted_model(seed))
        assert highest(tightened) >= best_profit(Problem(model, reduced=False).whole) + model.offset, seed


def test_a_path_with_no_optimum_keeps_the_rules_value(monkeypatch):
    solve = HighsProgram.solve
    monkeypatch.setattr(HighsProgram, "solve", lambda self, stop=None: "failed" if stop else solve(self))
    alone, tightened = path_values(limited("line"))
    assert (alone == tightened).all()
