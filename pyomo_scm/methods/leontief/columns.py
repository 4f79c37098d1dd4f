"""Exact column generation on (3.3): HiGHS chooses the flows, and the cheapest trees at its prices join them."""

import math

import numpy as np
from scipy import sparse

from pyomo_scm.arrays import Floats, Sparse
from pyomo_scm.errors import SolverError
from pyomo_scm.methods.leontief.bracket import Bracket
from pyomo_scm.methods.leontief.splitting import split
from pyomo_scm.methods.leontief.trees import input_costs, price_items, trace_all
from pyomo_scm.program.highs import HighsProgram

_SMOOTHING = (0.7, 0.0)  # the weight of the best prices so far, in each set of prices at which trees are sought
_LEAST_GAIN = 1e-11  # of the bound
_EXACT = 1e-6  # a smaller gap is lost in the tolerance of the master program
_PRIMAL_SIMPLEX = 4  # new columns leave the basis primal feasible


class _Master:
    """Each row is a capacity scaled to 1, and each column a tree scaled to fill its tightest capacity."""

    def __init__(self, bracket: Bracket) -> None:
        self.bracket, self.capacity = bracket, bracket.upper[bracket.limited]
        self.money = bracket.low / len(bracket.roots)
        none, height = np.zeros(0), len(self.capacity)
        self.program = HighsProgram(none, none, none, Sparse((height, 0)), -np.ones(height))
        self.program.set_options(simplex_strategy=_PRIMAL_SIMPLEX)
        self.trees: list[Sparse] = []
        self.seen: set[bytes] = set()

    def add(self, trees: Sparse, prices: Floats) -> int:
        """Add the trees that are new and that pay at these prices; returns how many."""
        bracket = self.bracket
        loads = Sparse(trees[:, bracket.limited] @ sparse.diags_array(1 / self.capacity))
        tightest = loads.max(axis=1).toarray().ravel()
        paying = (tightest > 0) & (trees @ (bracket.profit - prices) > _LEAST_GAIN * self.money * tightest)
        chosen = []
        for r in np.flatnonzero(paying).tolist():
            key = np.sort(trees.indices[trees.indptr[r] : trees.indptr[r + 1]]).astype(np.int64).tobytes()
            if key not in self.seen:
                self.seen.add(key)
                chosen.append(r)
        if count := len(chosen):
            scale = sparse.diags_array(1 / tightest[chosen])
            trees, loads = Sparse(scale @ trees[chosen]), Sparse(scale @ loads[chosen])
            profit = trees @ bracket.profit / self.money
            self.program.add_columns(profit, np.zeros(count), np.full(count, math.inf), -loads)
            self.trees.append(trees)
        return count

    def solve(self) -> tuple[Floats, Floats] | None:
        """The best runs on the trees so far, and the capacity prices. None if time ran out."""
        status = self.program.solve(self.bracket.stop)
        if status == "stopped":
            return None
        if status != "optimal":
            raise SolverError(f"HiGHS could not solve the master problem ({status}). Check for extreme magnitudes.")
        found, prices = self.program.solution(), np.zeros(len(self.bracket.profit))
        prices[self.bracket.limited] = found.row_prices.clip(0) * self.money / self.capacity
        self.trees = [Sparse(sparse.vstack(self.trees, format="csr"))]
        return found.runs @ self.trees[0], prices


def generate(bracket: Bracket) -> bool:
    """Start from the greedy plan's trees, and add trees until none pays. False if time ran out first."""
    if bracket.finished:
        return bracket.closed
    master = _Master(bracket)
    master.add(split(bracket.graph, bracket.runs)[0], np.zeros(len(bracket.profit)))
    while not bracket.finished:
        if (solved := master.solve()) is None:
            break
        runs, prices = solved
        bracket.iterations += 1
        bracket.offer_flow(runs, shares=())
        added = 0
        for weight in _SMOOTHING:
            trial = weight * bracket.prices + (1 - weight) * prices
            bracket.offer_prices(trial)
            added += master.add(_paying_trees(bracket, trial), prices)
        bracket.record()
        if not added:
            if bracket.gap > _EXACT:
                raise SolverError(
                    f"Column generation stalled at a gap of {bracket.gap:.1e}. Check for extreme magnitudes."
                )
            return True
    return bracket.closed


def _paying_trees(bracket: Bracket, prices: Floats) -> Sparse:
    length = np.where(bracket.upper > 0, prices - bracket.profit, math.inf)
    price_items(bracket.graph, bracket.forest, length)
    excess = length + input_costs(bracket.graph, bracket.forest.cost)
    roots = bracket.roots[excess[bracket.roots] < 0]
    return Sparse(trace_all(bracket.graph, bracket.forest, roots), shape=(len(roots), len(length)))
