"""Compiles, or loads from the cache, the Numba kernels in the background, so that a time limit still holds."""

import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

import numpy as np

from pyomo_scm.arrays import Sparse
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.engines.engine import Effort, StageMatrix
from pyomo_scm.errors import ScmWarning, SolverError, kernel_error
from pyomo_scm.methods.safety_stock.learning import learn, untrained
from pyomo_scm.methods.safety_stock.network import find_network
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Part
from pyomo_scm.program.staging import make_stages
from pyomo_scm.results.controller import Piece, Walk
from pyomo_scm.running.team import Team


def are_cached() -> bool:
    """Whether every kernel is in memory or loads from the cache, so that using them costs no wait."""
    if kernels.cache_info().currsize:  # Numba loads nothing while it compiles
        return kernels().done() and kernels().exception() is None
    return _load_without_compiling()


def kernels_work(engine: str) -> bool:
    """Wait for the kernels. If they cannot run here, `engine="dense"` is an error, and any other gets a warning."""
    if (error := kernels().exception()) is None:
        return True
    failure = error if isinstance(error, SolverError) else kernel_error(error)
    if engine == "dense":
        raise failure
    warnings.warn(f"{failure} This solve goes on without them, more slowly.", ScmWarning, stacklevel=2)
    return False


@cache
def kernels() -> Future[None]:
    executor = ThreadPoolExecutor(1)
    started = executor.submit(_run_each_once)
    executor.shutdown(wait=False)
    return started


@cache
def _load_without_compiling() -> bool:
    """Only Numba knows whether an entry of its cache is whole and fits this version and processor, so try them."""
    try:
        from pyomo_scm.engines.caching import compiling_forbidden

        with compiling_forbidden():
            _run_each_once()
    except Exception:  # `kernels` meets any real fault again, and reports it
        return False
    return True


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
