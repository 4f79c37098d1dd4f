"""Moves random coefficients from helper columns onto the decisions that bear them. The optimum stays the same.

A step that takes all that arrives is no decision, so its yield belongs to the order, which was placed without seeing
it. Its mean can then stand for it in a bound. Runs are not mapped back, so this serves bounds alone.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_scm.arrays import from_triplets
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, evaluate, linear, ranges, variables_of
from pyomo_scm.uncertainty.shocks import Shocks
from pyomo_scm.uncertainty.source import Source

_MOST_OUTCOMES = 1000  # that are gone through to see whether gates exclude each other


def folded(flat: FlatProgram) -> FlatProgram:
    flat = _with_bounds(flat)
    if not flat.random_matrix and not flat.random_profit:
        return flat
    graph = _Graph(flat)
    while sum(graph.fold_row(i) for i in graph.balances if i in graph.rows):
        pass
    return graph.result() if len(graph.rows) < len(flat.rhs) else flat


def passing(flat: FlatProgram) -> set[int]:
    """The columns that take all that arrives, an amount that is independent of their own coefficients."""
    if not flat.random_matrix and not flat.random_profit:
        return set()
    graph, period = _Graph(flat), flat.column_period
    waiting = {i: j for i in graph.balances if (j := graph.taker(i)) is not None}
    depends: dict[int, set[Source]] = {}  # of each that passes: what it sees, and those before it
    while True:
        count = len(depends)
        for i, j in waiting.items():
            sources = {k: entry for k, entry in graph.rows[i].items() if k != j}
            if all(k in depends or (period[k] < period[j] and is_unseen(q, period[k])) for k, q in sources.items()):
                before = sources_of(sources.values()).union(*(depends.get(k, ()) for k in sources))
                if before.isdisjoint(own := sources_of([graph.profit[j], *graph.columns[j].values()])):
                    depends[j] = before | own
        if len(depends) == count:
            return set(depends)


def sources_of(quantities: Iterable[Quantity]) -> set[Source]:
    return {variable.source for variable in variables_of(quantities)}


def _with_bounds(flat: FlatProgram) -> FlatProgram:
    """A row that limits one column of its own period, which has no other limit, is that column's capacity."""
    rows = np.flatnonzero((np.diff(flat.matrix.indptr) == 1) & ~flat.is_balance)
    upper, random, kept = flat.upper.copy(), dict(flat.random_upper), np.ones(len(flat.rhs), dtype=bool)
    for i in rows.tolist():
        j, entry = int(flat.matrix.indices[flat.matrix.indptr[i]]), float(flat.matrix.data[flat.matrix.indptr[i]])
        fixed = entry < 0 and (i, j) not in flat.random_matrix and flat.row_period[i] == flat.column_period[j]
        if fixed and upper[j] == np.inf and flat.rhs_range[1][i] / entry >= flat.lower[j]:
            upper[j], kept[i] = flat.rhs[i] / entry, False
            random |= {j: flat.random_rhs[i] / entry} if i in flat.random_rhs else {}
    if kept.all():
        return flat
    return replace(flat, upper=upper, random_upper=random).select(np.flatnonzero(kept), np.arange(len(upper)))


def is_unseen(quantity: Quantity, period: int) -> bool:
    """Whether it is independent of all that is known in a period (from 0)."""
    return all(variable.period > period + 1 for variable in variables_of([quantity]))


def seen_entries(flat: FlatProgram) -> dict[tuple[int, int], Quantity]:
    """The random coefficients of which something is known when their column is decided."""
    return {(i, j): q for (i, j), q in flat.random_matrix.items() if not is_unseen(q, flat.column_period[j])}


def _is_nonnegative(span: tuple[float, float]) -> bool:
    return span[0] >= -1e-12 * abs(span[1])  # scaling can round the 0 of `1 - failed`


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
        empty = [i for i in np.flatnonzero(flat.rhs == 0).tolist() if i not in flat.random_rhs]
        self.balances = [i for i in empty if all(flat.lower[j] == 0 for j in self.rows[i])]

    def taker(self, i: int) -> int | None:
        """The row's only user, if that loses nothing by taking all of it."""
        takers = self._takers(i)
        return takers[0] if len(takers) == 1 and self._takes_all(takers[0], i) else None

    def fold_row(self, i: int) -> bool:
        """Remove a row with one user that loses nothing by taking all, or one source that is only a random cost."""
        row = self.rows[i]
        if not any(map(self._is_random, row)):
            return False
        self._merge_gates(i)
        givers = [j for j, (_, high) in zip(row, ranges(list(row.values())), strict=True) if high > 0]
        if (taker := self.taker(i)) is not None:
            self._fold(taker, i)
        elif len(givers) == 1 and self._is_a_fee(givers[0], i):
            self._fold(givers[0], i)
        return i not in self.rows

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

    def _takers(self, i: int) -> list[int]:
        row = self.rows[i]
        return [j for j, span in zip(row, ranges(list(row.values())), strict=True) if not _is_nonnegative(span)]

    def _merge_gates(self, i: int) -> None:
        """Users of which only one gives anything in each outcome, as on time or late, are one with all their gains."""
        takers = self._takers(i)
        if len(takers) < 2 or not all(self._is_random(j) and self._takes_all(j, i) for j in takers):
            return
        gains = [
            linear((1, q) for q in (self.profit[j], *(q for k, q in self.columns[j].items() if k != i))) for j in takers
        ]
        outcomes = Shocks(list(dict.fromkeys(variable.source for variable in variables_of(gains))))
        if outcomes.size > _MOST_OUTCOMES:
            return
        values = np.array(
            np.broadcast_arrays(*evaluate(gains, dict(zip(outcomes.names, outcomes.enumerate()[0].T, strict=True))))
        )
        if (values > 1e-12 * values.max()).sum(axis=0).max() > 1:
            return
        first, sizes = takers[0], means([self.rows[i][j] for j in takers])
        for j, size in zip(takers[1:], sizes[1:], strict=True):
            del self.rows[i][j], self.columns[j][i]
            self._add(first, self._remove(j), self.profit[j], sizes[0] / size)

    def _remove(self, j: int) -> dict[int, Quantity]:
        for i in self.columns[j]:
            del self.rows[i][j]
        return self.columns.pop(j)

    def _add(self, j: int, entries: dict[int, Quantity], profit: Quantity, times: float) -> None:
        self.profit[j] = linear([(1, self.profit[j]), (times, profit)])
        for i, entry in entries.items():
            self.rows[i][j] = self.columns[j][i] = linear([(1, self.columns[j].get(i, 0.0)), (times, entry)])

    def _is_random(self, j: int) -> bool:
        return any(isinstance(q, Polynomial) for q in (self.profit[j], *self.columns[j].values()))

    def _is_free(self, j: int, i: int) -> bool:
        is_fixed = not isinstance(self.rows[i][j], Polynomial)
        return is_fixed and self.flat.upper[j] == np.inf and self.flat.column_period[j] == self.flat.row_period[i]

    def _takes_all(self, j: int, i: int) -> bool:
        period, gains = self.flat.column_period, {k: entry for k, entry in self.columns[j].items() if k != i}
        if not self._is_free(j, i) or not all(map(_is_nonnegative, ranges([self.profit[j], *gains.values()]))):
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
        row, period = self.rows.pop(i), self.flat.column_period
        for k in row:
            del self.columns[k][i]
        (size,), column = means([row.pop(j)]), self._remove(j)
        for k, entry in row.items():
            earned = self.profit[j] * entry
            earned = earned if period[k] == period[j] else means([earned])[0]
            self._add(k, {other: gain * entry for other, gain in column.items()}, earned, -1 / size)
