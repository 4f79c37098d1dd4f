"""An acyclic Leontief matrix as a hypergraph, numbered so that one pass meets every item after its inputs."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.engines.caching import cached
from pyomo_scm.errors import ModelError, listing
from pyomo_scm.program.refusals import Names

compiled = partial(cached, nogil=True, error_model="numpy")


class Numbers:
    def describe_column(self, column: int) -> str:
        return f"column {column}"

    def describe_row(self, row: int) -> str:
        return f"row {row}"


class Hypergraph(NamedTuple):
    """Item v is made by productions `makers[v]` up to `makers[v + 1]`; those from `makers[-1]` on make nothing.

    Production j takes `amount[k]` of `item[k]`, for k from `inputs[j]` up to `inputs[j + 1]`.
    """

    makers: Ints
    output: Floats  # the quantity that a run makes
    inputs: Ints
    item: Ints
    amount: Floats


class System:
    """The rows `matrix @ x >= rhs` as a hypergraph. A negative right-hand side becomes a free, limited supply."""

    def __init__(self, matrix: Sparse, rhs: Floats | None = None, names: Names | None = None) -> None:
        self.names = names or Numbers()
        height, self.width = matrix.shape
        rhs = np.zeros(height) if rhs is None else rhs
        if (rhs > 0).any():
            row = self.names.describe_row(int(np.argmax(rhs > 0)))
            raise not_leontief(f"{row} sets a minimum, so doing nothing is not a feasible plan")
        self.endowed = np.flatnonzero(rhs < 0)
        self.endowment = -rhs[self.endowed]
        cells = sparse.coo_array(matrix, copy=True)
        cells.sum_duplicates()
        cells.eliminate_zeros()
        total = self.width + len(self.endowed)
        row_of = np.concatenate([cells.row, self.endowed]).astype(np.int64)
        column_of = np.concatenate([cells.col, np.arange(self.width, total)]).astype(np.int64)
        entry = np.concatenate([cells.data, np.ones(len(self.endowed))])
        makes = entry > 0
        if (joint := np.flatnonzero(np.bincount(column_of[makes]) > 1)).size:
            rows = listing(self.names.describe_row(i) for i in row_of[makes & (column_of == joint[0])])
            raise not_leontief(f"{self.names.describe_column(joint[0])} adds to more than one row: {rows}")
        head, output = np.full(total, height), np.ones(total)
        head[column_of[makes]], output[column_of[makes]] = row_of[makes], entry[makes]
        taken, taker, amount = row_of[~makes], column_of[~makes], -entry[~makes]

        self.rows = self._upstream_first(height, taken, head[taker])  # the matrix row of each item
        rank = np.append(np.argsort(self.rows), height)
        self.columns = np.argsort(rank[head], kind="stable")  # the matrix column of each production
        self.place = np.argsort(self.columns)
        order = np.argsort(self.place[taker], kind="stable")
        self.graph = Hypergraph(
            np.searchsorted(rank[head[self.columns]], np.arange(height + 1)),
            output[self.columns],
            np.searchsorted(self.place[taker[order]], np.arange(total + 1)),
            rank[taken[order]],
            amount[order],
        )

    def arranged(self, by_column: Floats, supplies: Floats | float = 0.0) -> Floats:
        """A vector over the matrix's columns, with values for the free supplies, in the hypergraph's order."""
        return np.concatenate([by_column, np.zeros(len(self.endowed)) + supplies])[self.columns]

    def by_column(self, by_production: Floats) -> Floats:
        return by_production[self.place[: self.width]]

    def by_row(self, by_item: Floats) -> Floats:
        values = np.empty_like(by_item)
        values[self.rows] = by_item
        return values

    def describe(self, production: int) -> str:
        column = int(self.columns[production])
        if column < self.width:
            return self.names.describe_column(column)
        return self.names.describe_row(int(self.endowed[column - self.width]))

    def _upstream_first(self, height: int, source: Ints, target: Ints) -> Ints:
        source, target = source[target < height], target[target < height]
        by_source = np.argsort(source, kind="stable")
        order = _topological_order(np.searchsorted(source[by_source], np.arange(height + 1)), target[by_source])
        if len(order) == height:
            return order
        stuck = ~np.isin(source, order)
        made_from = dict(zip(target[stuck].tolist(), source[stuck].tolist(), strict=True))
        row = next(iter(made_from))
        seen: dict[int, int] = {}
        while row not in seen:
            seen[row], row = len(seen), made_from[row]
        cycle = listing(self.names.describe_row(i) for i in list(seen)[seen[row] :])
        raise not_leontief(f"these rows feed each other in a cycle: {cycle}")


def not_leontief(reason: str) -> ModelError:
    return ModelError(f"The model is not an acyclic Leontief system: {reason}. Use scm.solve or an LP solver.")


@compiled
def _topological_order(starts: Ints, targets: Ints) -> Ints:
    """Kahn's order. Nodes on or after a cycle are left out."""
    count = len(starts) - 1
    waiting, order, end = np.zeros(count, np.int64), np.empty(count, np.int64), 0
    for target in targets:
        waiting[target] += 1
    for node in range(count):
        if waiting[node] == 0:
            order[end] = node
            end += 1
    done = 0
    while done < end:
        for k in range(starts[order[done]], starts[order[done] + 1]):
            waiting[targets[k]] -= 1
            if waiting[targets[k]] == 0:
                order[end] = targets[k]
                end += 1
        done += 1
    return order[:end]
