"""Compiles, or loads from the cache, the Numba kernels in the background, so that a time limit still holds."""

from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

import numpy as np

from pyomo_scm.arrays import Sparse
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.engines.engine import Effort, StageMatrix
from pyomo_scm.methods.safety_stock.learning import learn, untrained
from pyomo_scm.methods.safety_stock.network import find_network
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Part
from pyomo_scm.program.staging import make_stages
from pyomo_scm.results.controller import Piece, Walk
from pyomo_scm.running.team import Team


def are_cached() -> bool:
    """Whether the kernels have been compiled before, so that using them costs no wait."""
    from pyomo_scm.engines.compiled import is_cached
    from pyomo_scm.engines.simplex.solve import solve_nodes

    return is_cached(solve_nodes)


@cache
def kernels() -> Future[None]:
    executor = ThreadPoolExecutor(1)
    started = executor.submit(_run_each_once)
    executor.shutdown(wait=False)
    return started


def _run_each_once() -> None:
    from pyomo_scm.engines.dense import DenseEngine

    first, matrix = np.zeros(2, dtype=np.int64), Sparse([[1.0, -1.0]])
    columns = (["buy", "sell"], first, np.array([-1.0, 2.0]), np.zeros(2), np.ones(2))
    rows = (["item"], first[:1], np.ones(1, dtype=bool), matrix, np.zeros(1))
    flat = FlatProgram(1, *columns, *rows, {}, {}, {}, {})
    part = Part(flat, make_stages(flat), 1.0, matrix, matrix)
    network = find_network(part)
    assert network is not None
    planner = learn(untrained(part, network), Team(1, mpi=False), np.random.default_rng, steps=1, rate=0.0)
    situation, _ = Walk(Piece(part, planner)).step(np.zeros((1, 0)))
    DenseEngine(StageMatrix.of(part.stages[0]), CutPool(0, np.zeros((2, 1)))).solve(situation.nodes, Effort())
