import numpy as np
import pytest
from twisted import best_profit, twisted_part

from pyomo_scm.methods.relaxations.clusters import bound_on_means, split
from pyomo_scm.methods.relaxations.easing import on_means
from pyomo_scm.methods.relaxations.ladder import Ladder
from pyomo_scm.methods.relaxations.pooling import pooled
from pyomo_scm.methods.relaxations.summed import part_of
from pyomo_scm.program.folding import folded
from pyomo_scm.program.problem import scaled_part

SEEDS = range(40)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_bound_is_above_the_extensive_form(seed):
    part, best = twisted_part(seed)
    least, ladder = best - 1e-6 * abs(best), Ladder(part)
    assert best_profit(part) == pytest.approx(best)
    assert part.money * best_profit(scaled_part(folded(part.flat))) == pytest.approx(best)
    assert part.bound >= least
    assert part.money * best_profit(scaled_part(on_means(folded(part.flat), set()))) >= least
    for eased in (ladder.close, ladder.priced, ladder.certain, ladder.narrowest):
        assert eased.offset + best_profit(eased.part) >= least
    whole, offset = ladder.separable
    if (narrow := pooled(whole)) is not None:
        assert offset + best_profit(narrow) >= least
    for most_states in (1, 3, 100):
        clusters = split(whole, most_states)
        if (start := offset + bound_on_means(whole, clusters)) < np.inf:
            assert (
                start - sum(cluster.worth - best_profit(part_of(*cluster.program(whole))) for cluster in clusters)
                >= least
            )
