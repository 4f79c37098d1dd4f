"""The dense engine: the compiled dual simplex of `dense_kernel`."""

import numpy as np

from pyomo_scm.engines import dense_kernel as kernel
from pyomo_scm.engines.cuts import BLOCK, CutPool
from pyomo_scm.engines.engine import Solutions, StageMatrix
from pyomo_scm.program.staged import Nodes


class DenseEngine:
    """Takes fixed coefficients only. A node whose answer fails verification is left unsolved."""

    def __init__(self, stage: StageMatrix, pool: CutPool) -> None:
        self._matrix, self._pool = kernel.Matrix(*stage.arrays), pool
        self._shape = (len(stage.profit), stage.matrix.shape[0], pool.states, pool.storage.shape[1])
        self._generation, self._work = pool.generation, kernel.workspace(*self._shape)

    def solve(self, nodes: Nodes) -> Solutions:
        pool, out = self._pool, Solutions.empty(nodes)
        if self._generation != pool.generation:
            self._generation, self._work = pool.generation, kernel.workspace(*self._shape)
        blocks = -(-pool.count // BLOCK)
        rough_base = nodes.carried.astype(np.float32) @ pool.rough[: blocks * BLOCK].T
        kernel.solve_nodes(
            self._matrix,
            kernel.Pool(pool.storage, pool.weight_storage, pool.rough_blocks, pool.last_used, pool.count, pool.clock),
            self._work,
            tuple(map(np.ascontiguousarray, (nodes.rhs, nodes.upper, nodes.carried))),
            rough_base.reshape(len(nodes), blocks, BLOCK),
            (out.solved, out.value, out.runs, out.row_prices, out.capacity_prices, out.slopes),
        )
        return out
