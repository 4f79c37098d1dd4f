"""Moves random coefficients from helper columns onto the decisions that bear them. The optimum stays the same.

A step that takes all that arrives is no decision, so its yield belongs to the order, which was placed without seeing
it. Its mean can then stand for it in a bound. Runs are not mapped back, so this serves bounds alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_scm.arrays import from_triplets
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, linear, ranges, variables_of


def folded(flat: FlatProgram) -> FlatProgram:
    if not flat.random_matrix and not flat.random_profit:
        return flat
    graph = _Graph(flat)
    for i in np.flatnonzero(flat.rhs == 0).tolist():
        if i not in flat.random_rhs and all(flat.lower[j] == 0 for j in graph.rows[i]):
            graph.fold_row(i)
    return graph.result()


def is_unseen(quantity: Quantity, period: int) -> bool:
    """Whether it is independent of all that is known in a period (from 0)."""
    return all(variable.period > period + 1 for variable in variables_of([quantity]))


class _Graph:
    def __init__(self, flat: FlatProgram) -> None:
        self.flat, cells = flat, flat.matrix.tocoo()
        self.rows: dict[int, dict[int, Quantity]] = {i: {} for i in range(len(flat.rhs))}
        self.columns: dict[int, dict[int, Quantity]] = {j: {} for j in range(len(flat.profit))}
        places = zip(cells.row.tolist(), cells.col.tolist(), strict=True)
        for (i, j), entry in (dict(zip(places, cells.data.tolist(), strict=True)) | flat.random_matrix).items():
            if entry != 0:
                self.rows[i][j] = self.columns[j][i] = entry
        self.profit = dict(enumerate(flat.profit.tolist())) | flat.random_profit

    def fold_row(self, i: int) -> None:
        """Remove a row with one user that loses nothing by taking all, or one source that is only a random cost."""
        row = self.rows[i]
        if not any(map(self._is_random, row)):
            return
        spans = dict(zip(row, ranges(list(row.values())), strict=True))
        takers, givers = [j for j in row if spans[j][0] < 0], [j for j in row if spans[j][1] > 0]
        if len(takers) == 1 and self._takes_all(takers[0], i):
            self._fold(takers[0], i)
        elif len(givers) == 1 and self._is_a_fee(givers[0], i):
            self._fold(givers[0], i)

    def result(self) -> FlatProgram:
        flat, cells = self.flat, {(i, j): entry for i, row in self.rows.items() for j, entry in row.items()}
        entries = [(i, j, mean) for (i, j), mean in zip(cells, means(list(cells.values())), strict=True)]
        whole = replace(
            flat,
            profit=np.array(means(list(self.profit.values()))),
            matrix=from_triplets(entries, flat.matrix.shape),
            random_profit={j: q for j, q in self.profit.items() if isinstance(q, Polynomial)},
            random_matrix={place: q for place, q in cells.items() if isinstance(q, Polynomial)},
        )
        return whole.select(np.array(list(self.rows), dtype=np.int64), np.array(list(self.columns), dtype=np.int64))

    def _is_random(self, j: int) -> bool:
        return any(isinstance(q, Polynomial) for q in (self.profit[j], *self.columns[j].values()))

    def _is_free(self, j: int, i: int) -> bool:
        is_fixed = not isinstance(self.rows[i][j], Polynomial)
        return is_fixed and self.flat.upper[j] == np.inf and self.flat.column_period[j] == self.flat.row_period[i]

    def _takes_all(self, j: int, i: int) -> bool:
        period, gains = self.flat.column_period, {k: entry for k, entry in self.columns[j].items() if k != i}
        if not self._is_free(j, i) or any(low < 0 for low, _ in ranges([self.profit[j], *gains.values()])):
            return False
        sources = {k: entry for k, entry in self.rows[i].items() if k != j}
        # Cuts are shared only if a coefficient is seen in its own row's period.
        if any(self.flat.row_period[k] > period[j] for k in gains) and variables_of(sources.values()):
            return False
        return all(period[k] == period[j] or is_unseen(self.profit[j] * q, period[k]) for k, q in sources.items())

    def _is_a_fee(self, j: int, i: int) -> bool:
        alone = len(self.columns[j]) == 1 and ranges([self.profit[j]])[0][1] <= 0
        now = all(self.flat.column_period[k] == self.flat.row_period[i] for k in self.rows[i])
        return alone and now and self._is_free(j, i)

    def _fold(self, j: int, i: int) -> None:
        """The row holds with equality, which gives the column's run."""
        row, column, period = self.rows.pop(i), self.columns.pop(j), self.flat.column_period
        (size,) = means([row.pop(j)])
        del column[i]
        for other in column:
            del self.rows[other][j]
        for k, entry in row.items():
            del self.columns[k][i]
            earned = self.profit[j] * entry
            earned = earned if period[k] == period[j] else means([earned])[0]
            self.profit[k] = linear([(1, self.profit[k]), (-1 / size, earned)])
            for other, gain in column.items():
                total = linear([(1, self.columns[k].get(other, 0.0)), (-1 / size, gain * entry)])
                self.rows[other][k] = self.columns[k][other] = total
