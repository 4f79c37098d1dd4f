"""Packing on plain arrays, for callers that solve one matrix with many profits and capacities."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyomo_scm.arrays import Floats, Sparse
from pyomo_scm.errors import ModelError
from pyomo_scm.methods.leontief.bracket import Bracket
from pyomo_scm.methods.leontief.hypergraph import System
from pyomo_scm.methods.leontief.searches import garg_koenemann, young
from pyomo_scm.program.refusals import Names

Algorithm = Literal["young", "garg_koenemann"]
SEARCHES = {"young": young, "garg_koenemann": garg_koenemann}


@dataclass(frozen=True)
class Packed:
    """`runs` is feasible and earns `profit`, and no plan earns more than `bound`, whether or not it `converged`."""

    runs: Floats
    profit: float
    bound: float
    converged: bool
    phases: int
    weights: Floats  # for a later solve to start from


class Packer:
    """Maximises `profit @ x` with `matrix @ x >= rhs` and `0 <= x <= upper`. Threads may share one.

    Each column has at most one positive entry, the rows form no cycle, and `rhs <= 0`; else `ModelError`.
    """

    def __init__(self, matrix: Sparse, rhs: Floats | None = None, names: Names | None = None) -> None:
        self.system = System(matrix, rhs, names)

    def solve(
        self,
        profit: Floats,
        upper: Floats,
        epsilon: float,
        *,
        algorithm: Algorithm = "young",
        start: Packed | None = None,
        stop: Callable[[], bool] | None = None,
    ) -> Packed:
        """Run until `bound - profit <= epsilon * bound`, or `stop()`. Profits may have either sign."""
        if (wrong := ~(np.isfinite(profit) & (upper >= 0))).any():
            column = self.system.names.describe_column(int(np.argmax(wrong)))
            raise ModelError(f"Packing needs a finite profit and a capacity from 0 up for {column}.")
        bracket = Bracket(self.system, profit, upper, epsilon, stop)
        weights = None
        if start is not None:
            weights = np.zeros(len(bracket.profit))
            weights[bracket.limited] = start.weights[bracket.limited]
            bracket.offer_prices(weights)
            bracket.offer_flow(self.system.arranged(start.runs, self.system.endowment))
        if not bracket.finished:
            SEARCHES[algorithm](bracket, weights)
        runs, bound = self.system.by_column(bracket.runs), max(bracket.high, bracket.low)
        return Packed(runs, bracket.low, bound, bracket.closed, bracket.iterations, bracket.prices)
