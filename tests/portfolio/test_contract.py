"""What every bound in the registry must do, on small models whose optima are known. A new one joins by itself."""

import math
import sys
from functools import cache

import pytest
from cases import newsvendor, optimum, random_chain
from items_apart import retailer, sum_of_optima
from lot_models import kit_in_lots, lot_chain, workshop
from priced import priced_chain
from scheduling import stepped, subproblem
from twisted import backlogged_network, best_profit, twisted_model

import pyomo_scm as scm
from pyomo_scm.methods.benders.registry import TASKS
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import running_job
from pyomo_scm.tasks.decomposition import Decomposition

BOUNDS = [kind for kind in TASKS if kind.gives == "bound"]
# These limits keep a bound off models that are too small to need it.
LIMITS = {"NARROW": 0, "_NARROWER": 2.0, "_WORTHWHILE": 1.0, "_GRID": 512}
SEEDS = 8


def ordered_on_demand():
    """Each period's demand is seen before ordering, and nothing keeps. So knowing the future is worth nothing."""
    chain = scm.SupplyChain(4)
    chain.add_lot_size(chain.add_supply("cake", cost=1, capacity=40), fixed_cost=30)
    sizes = [2, 9, 14, 35]
    chain.add_demand("cake", price=4, quantity={t: scm.Discrete(sizes, period=t) for t in range(1, 5)})
    return chain, 4 * sum(max(3 * size - 30, 0) for size in sizes) / len(sizes)


def by_extensive_form(model):
    return model, best_profit(Problem(compile_any(model), reduced=False).whole) + compile_any(model).offset


@cache
def models():
    """With its optimum. On some a bound is tight, so that only its interval keeps it above the optimum."""
    chains = [random_chain(0), random_chain(3), newsvendor(), newsvendor(scm.Discrete([2, 10], [0.3, 0.7], period=2))]
    chains += map(priced_chain, (5, 8))
    others = [backlogged_network(2), backlogged_network(4), *map(twisted_model, (3, 7, 10, 16, 21))]
    in_lots = lot_chain(4), workshop(1, periods=3), kit_in_lots(6)  # one period more takes ten times as long
    lots = [(each, scm.solve(each, "extensive", gap=1e-8).profit) for each in in_lots]
    known = [ordered_on_demand(), *lots, (retailer(0), sum_of_optima(0))]
    return [*((chain, optimum(chain)) for chain in chains), *map(by_extensive_form, others), *known]


@pytest.fixture
def no_model_is_too_small(monkeypatch):
    for module in (module for name, module in sys.modules.items() if name.startswith("pyomo_scm.inventory")):
        for name in LIMITS.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, LIMITS[name])


def found_by(kind, model, seed):
    """The exact and the sampled bound, and the mean-value bound; None if the task refuses the model."""
    with running_job(seed, workers=1) as job:
        task = kind(subproblem(model, job))
        if task.refusal() is not None:
            return None
        entry, steps = stepped(task, 1), 1 if kind.is_sampled and not issubclass(kind, Decomposition) else 5
        while (entry.steps < steps or entry.bound == math.inf) and task.forecast().gain:
            stepped(task, 1)
    return [compile_any(model).offset + each for each in (entry.exact, entry.sampled, task.part.bound)]


@pytest.mark.usefixtures("no_model_is_too_small")
@pytest.mark.parametrize("kind", BOUNDS, ids=lambda kind: kind.name)
def test_a_bound_is_above_the_optimum_and_is_of_use(kind):
    closed = []
    for number, (model, best) in enumerate(models()):
        if (found := found_by(kind, model, 0)) is None:
            continue
        (exact, sampled, on_means), slack = found, 1e-6 * abs(best) + 2e-3 * (found[2] - best) * kind.is_sampled
        assert exact >= best - slack, number
        if sampled < best + 0.1 * (on_means - best):  # so near that chance counts
            samples = [sampled, *(found_by(kind, model, seed)[1] for seed in range(1, SEEDS))]
            assert sum(bound < best - slack for bound in samples) <= SEEDS // 4, number
        if on_means < math.inf and on_means > best + slack:
            closed.append((on_means - min(exact, sampled)) / (on_means - best))
    assert max(closed) >= (0.0 if kind.name == "mean value" else 0.5)
