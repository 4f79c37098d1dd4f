import pytest
from cases import optimum, random_chain

from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.timeline import make_timeline
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import running_job


def bounds(chain, workers):
    """Iterations of so many paths that every thread gets lanes."""
    part, found = Problem(compile_any(chain)).whole, []
    with running_job(workers=workers) as job:
        trainer = Trainer(make_timeline(part, 1, False), BendersOptions(forward_paths=300), job, 0, "dense")
        trainer.iteration = 1000
        for _ in range(60):
            trainer.iterate(lambda: False)
            found.append(trainer.cut_bound)
    return found


@pytest.mark.parametrize("seed", range(6))
def test_passes_fall_to_the_optimum_alike_on_any_number_of_threads(seed):
    found, best = bounds(random_chain(seed), workers=1), optimum(random_chain(seed))
    assert min(found) >= best - 1e-7 * abs(best)
    assert found[-1] == pytest.approx(best, rel=1e-5)
    assert bounds(random_chain(seed), workers=3) == found
