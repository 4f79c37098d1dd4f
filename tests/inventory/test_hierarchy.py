import numpy as np
import pytest
from financed import FORMS, financed
from twisted import best_profit, twisted_part

from pyomo_scm.inventory.clusters import bound_on_means, split
from pyomo_scm.inventory.hierarchy import Hierarchy
from pyomo_scm.program.folding import folded
from pyomo_scm.program.problem import Problem, scaled_part
from pyomo_scm.program.reading import compile_any
from pyomo_scm.program.relaxing import on_means

SEEDS = range(40)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_bound_is_above_the_extensive_form(seed):
    part, best = twisted_part(seed)
    least, hierarchy = best - 1e-6 * abs(best), Hierarchy(part)
    assert best_profit(part) == pytest.approx(best)
    assert part.money * best_profit(scaled_part(folded(part.flat))) == pytest.approx(best)
    assert part.bound >= least
    assert part.money * best_profit(scaled_part(on_means(folded(part.flat), set()))) >= least
    for each in (hierarchy.close, hierarchy.lagrangian, hierarchy.certain, hierarchy.separable):
        assert each.offset + best_profit(each.part) >= least
    whole, offset = hierarchy.separable
    for most_states in (1, 3, 100):
        clusters = split(whole, most_states)
        if (start := offset + bound_on_means(whole, clusters)) < np.inf:
            assert start - sum(cluster.worth - best_profit(cluster.part(whole)) for cluster in clusters) >= least


@pytest.mark.parametrize("form", FORMS)
def test_a_cash_balance_with_random_costs_is_dualised(form):
    part = Problem(compile_any(financed(form, 4, random_cost=True))).whole
    relaxed, offset = Hierarchy(part).lagrangian
    assert not any(name.startswith("rows") for name in relaxed.flat.row_names)
    best = best_profit(part)
    assert best - 1e-6 <= offset + best_profit(relaxed) <= 1.15 * best
