"""A part's mean-value plan summed up by item, which is what its relaxations are built from."""

from __future__ import annotations

import graphlib
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_scm.arrays import Bools, Ints, Sparse
from pyomo_scm.program.highs import LpSolution
from pyomo_scm.program.problem import Part


@dataclass
class ItemFlows:
    plan: LpSolution
    item: Ints  # of each row
    plain: Bools  # the rows that are balances with nothing on the right
    given: Sparse  # by item and column: the value that a run puts in, at the plan's prices
    taken: Sparse  # and that it takes out
    carries: Bools  # the columns that give what they take
    value_from: Sparse  # by item and input: the value that the plan moves
    upstream_first: list[int]
    lag: Ints  # by item: the longest of its producers, which is how many states it needs

    @staticmethod
    def of(part: Part) -> ItemFlows | None:
        """None unless only capacities and right-hand sides are random, runs start from 0, and items form no cycle."""
        flat, plan = part.flat, part.mean_plan
        if plan is None or flat.random_matrix or flat.random_profit or flat.lower.any():
            return None
        names, item = np.unique(flat.row_names, return_inverse=True)
        rows = np.arange(len(item))
        plain = flat.is_balance & (flat.rhs == 0) & ~np.isin(rows, list(flat.random_rhs))
        # Every price and run counts a little, so that no link is missed.
        priced = Sparse((plan.row_prices.clip(1e-12)[plain], (item[plain], rows[plain])), (len(names), len(item)))
        given, taken = Sparse(priced @ flat.matrix.maximum(0)), Sparse(priced @ (-flat.matrix).maximum(0))
        carries = given.multiply(taken).sum(axis=0) > 0
        value_from = Sparse((given != 0) @ sparse.diags_array(np.where(carries, 0.0, plan.runs + 1e-9)) @ taken.T)
        try:
            order = list(
                graphlib.TopologicalSorter({i: linked(value_from, i) for i in range(len(names))}).static_order()
            )
        except graphlib.CycleError:
            return None
        cells, lag = flat.matrix.tocoo(), np.zeros(len(names), dtype=np.int64)
        np.maximum.at(lag, item[cells.row], flat.row_period[cells.row] - flat.column_period[cells.col])
        return ItemFlows(plan, item, plain, given, taken, carries, value_from, order, lag)


def linked(matrix: Sparse, row: int) -> list[int]:
    """The columns in which a row has entries."""
    return list(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist())
