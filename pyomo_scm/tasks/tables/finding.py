"""Finds an item's balances and moves in its rows and columns, however they were written."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from pyomo_scm.arrays import Bools, Floats, Ints, Sparse
from pyomo_scm.policies.tables.item import ItemPeriod
from pyomo_scm.policies.tables.moves import Move
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.folding import is_unseen
from pyomo_scm.tasks.tables.splitting import RowKinds
from pyomo_scm.tasks.tables.substitution import Substitution

_MOST_BASES, _MOST_RELAXED_BASES = 300, 20_000  # of one move: enough for a discount of three tiers
_MOST_BALANCES = 12  # in a period: enough for a long pipeline that is written out, which substitution shortens
_MOST_ENTRIES = 4_000_000  # of an item's dense matrix. With few states, that takes some 500 periods.


class NoTableError(Exception):
    """Says why an item can have no table."""


class Item:
    """`rows` and `columns` are its places in the part. All else is numbered within the item's own `flat`."""

    def __init__(self, part: FlatProgram, kinds: RowKinds, rows: Ints, columns: Ints) -> None:
        self.rows, self.columns = kinds.with_other_sides(rows), columns
        balances = np.bincount(part.row_period[rows[kinds.looks_back[rows]]]).max(initial=0)
        if balances > _MOST_BALANCES or len(self.rows) * len(columns) > _MOST_ENTRIES:
            raise NoTableError(f"{part.column_names[columns[0]]!r} is tied to too many other columns")
        self.flat = flat = part.select(self.rows, columns)
        for _, j in flat.random_matrix:
            raise NoTableError(f"{flat.describe_column(j)} has a random coefficient")
        if name := history_dependent(flat):
            raise NoTableError(f"{name} depends on what was seen earlier")
        self._is_equality = kinds.is_equality[self.rows]
        self.substitution = Substitution(flat, self._is_equality, kinds.is_used[self.rows])
        self._matrix, self._is_axis = self.substitution.matrix, self.substitution.looks_back
        self._step = self._lot_steps()
        self._span = range(flat.column_period.min(), max(flat.column_period.max(), flat.row_period.max(initial=0)) + 1)
        self._blocks = {t: self._find_blocks(t) for t in self._span}

    def side_rows(self) -> Ints:
        """The part's rows that take an axis only to limit the columns of balances, as room in a store does."""
        is_balance, pattern = self._is_axis & (self._is_equality | self.flat.is_balance), self._matrix != 0
        outside = ~pattern[is_balance].any(axis=0) & (self._step == 0)
        return self.rows[self._is_axis & ~is_balance & ~(pattern & outside).any(axis=1)]

    def periods(self) -> list[ItemPeriod]:
        scale = self._scales()
        return [self._period(t, scale) for t in self._span]

    def _lot_steps(self) -> Floats:
        """The integers' steps. Stock, and flows in its units, are left continuous: they are whole if the data are."""
        flat, step = self.flat, np.zeros(len(self.columns)) if self.flat.step is None else self.flat.step
        units = np.abs(self._matrix) * step
        is_stock = np.count_nonzero(units[self._is_axis], axis=0) > 1
        is_single = (np.isclose(units, (units * is_stock).max(axis=1, keepdims=True)) & (units > 0)).any(axis=0)
        is_single[list(flat.random_upper)] = True
        return np.where(is_single & (flat.upper > 1.5 * step) & self._matrix[self._is_axis].any(axis=0), 0.0, step)

    def _find_blocks(self, t: int) -> list[tuple[Ints, Ints]]:
        """The rows and columns of a period's moves. A row that would make a move too complex becomes an axis."""
        flat, netted = self.flat, [j for j, _ in self.substitution.netted]
        columns = np.setdiff1d(np.flatnonzero(flat.column_period == t), netted)
        while len(columns):
            rows = np.flatnonzero(self._matrix.any(axis=1) & ~self._is_axis & (flat.row_period == t))
            pattern = self._matrix[np.ix_(rows, columns)] != 0
            label = csgraph.connected_components(Sparse(1.0 * pattern.T @ pattern))[1]
            found = [(rows[pattern[:, label == k].any(axis=1)], columns[label == k]) for k in np.unique(label)]
            if (unfit := next((each for each in found if not self._is_a_move(*each)), None)) is None:
                return found
            entries, flows = (
                self._matrix[np.ix_(*unfit)] != 0,
                self._matrix[np.ix_(self._is_axis, unfit[1])].any(axis=0),
            )
            self._is_axis[unfit[0][np.lexsort((entries.sum(axis=1), (entries & flows).sum(axis=1)))[-1]]] = True
        return []

    def _is_a_move(self, rows: Ints, columns: Ints) -> bool:
        flows = self._matrix[np.ix_(self._is_axis, columns)]
        if not len(rows) or (flows.size and np.linalg.matrix_rank(flows) > 1):
            return not len(rows)
        return _is_simple(self._move(rows, columns, flows))

    def _scales(self) -> Floats:
        """For each axis, the surplus that is one unit of the item. A column that joins two gives what it takes."""
        scale, flows = np.zeros(len(self.rows)), self._matrix * self._is_axis[:, None]
        while len(left := np.flatnonzero(self._is_axis & (scale == 0))):
            scale[left[0]], reached = 1.0, [int(left[0])]
            for i in reached:
                for j in np.flatnonzero(flows[i]):
                    new = np.flatnonzero((flows[:, j] != 0) & (scale == 0))
                    scale[new] = -flows[new, j] / flows[i, j] * scale[i]
                    reached += new.tolist()
        return scale

    def _period(self, t: int, scale: Floats) -> ItemPeriod:
        flat, period, mixing = self.flat, self.flat.row_period, self.substitution.mixing
        is_open = self._matrix[:, flat.column_period <= t].any(axis=1) | mixing[:, period <= t].any(axis=1)
        axes = np.flatnonzero(self._is_axis & (period >= t) & is_open)
        flows, is_own = self._matrix[axes] / scale[axes, None], period[axes] == t
        blocks: dict[object, tuple[Ints, Ints]] = {}
        for k, (rows, columns) in enumerate(self._blocks[t]):
            # Stock and backlog are one move. They join the same two balances, or in the end have one to themselves.
            joined = tuple(np.flatnonzero(flows[:, columns].any(axis=1)).tolist())
            is_free = np.isinf(flat.upper[columns]).all() and not self._step[columns].any()
            is_free &= not mixing[rows][:, list(flat.random_rhs)].any()
            other = blocks.get(key := joined if len(joined) > 1 or is_free else k, (rows, columns))
            blocks[key] = np.union1d(other[0], rows), np.union1d(other[1], columns)
        moves = [self._move(rows, columns, flows[:, columns]) for rows, columns in blocks.values()]
        for move in moves:
            own = flat.columns_of(t).start + move.columns
            if not _is_simple(move):
                raise NoTableError(f"{flat.describe_column(own[0])} is one of too many ways to move the same stock")
            if not np.allclose(flows[:, own], np.outer(move.direction, move.weights), rtol=1e-9, atol=0):
                raise NoTableError(f"{flat.describe_column(own[0])} is in balances that have no common unit")
        columns, own_rows = self.columns[flat.columns_of(t)], flat.rows_of(t)
        slack = np.flatnonzero(is_own & ~self._is_equality[axes])
        moves += [_slack(len(columns), np.arange(len(axes)) == k, scale[axes[k]]) for k in slack]
        rows = np.union1d(np.flatnonzero(period == t), np.flatnonzero(mixing[axes].any(axis=0) & (period > t)))
        netted = np.array([pair for pair in self.substitution.netted if period[pair[1]] == t], dtype=np.int64)
        netted = netted.reshape(-1, 2) - [flat.columns_of(t).start, own_rows.start]
        reading = mixing[np.ix_(axes, rows)] / scale[axes, None]
        return ItemPeriod(t, self.rows[rows], columns, axes, reading, *_in_order(moves, is_own), netted)

    def _move(self, rows: Ints, columns: Ints, flows: Floats) -> Move:
        flat, t, sides = self.flat, self.flat.column_period[columns[0]], 1 + self._is_equality[rows]
        signs = np.array([sign for count in sides for sign in (1.0, -1.0)[:count]])[:, None]
        rows = np.repeat(rows, sides)
        mixing = signs * self.substitution.mixing[rows]
        weights = next((row for row in flows if row.any()), np.zeros(len(columns)))
        is_random = mixing[:, list(flat.random_rhs)].any()
        is_random |= any(j in flat.random_upper or j in flat.random_profit for j in columns.tolist())
        return Move(
            columns - flat.columns_of(t).start,
            mixing[:, flat.rows_of(t)],
            signs * self._matrix[np.ix_(rows, columns)],
            weights,
            np.sign(flows @ weights).astype(np.int64),
            flat.lower[columns],
            np.isfinite(flat.upper[columns]),
            self._step[columns],
            bool(is_random),
        )


def history_dependent(flat: FlatProgram) -> str | None:
    """A column or row whose data depend on an earlier period's variables, if there is one."""
    for j, quantity in (*flat.random_upper.items(), *flat.random_profit.items()):
        if not is_unseen(quantity, flat.column_period[j] - 1):
            return flat.describe_column(j)
    rows = (i for i, quantity in flat.random_rhs.items() if not is_unseen(quantity, flat.row_period[i] - 1))
    return next(map(flat.describe_row, rows), None)


def _is_simple(move: Move) -> bool:
    return move.bases <= _MOST_BASES and move.relaxed.bases <= _MOST_RELAXED_BASES


def _slack(column: int, axis: Bools, scale: float) -> Move:
    """It takes the surplus of a balance that is an inequality."""
    none, zero, weights = np.zeros((0, 1)), np.zeros(1), np.array([-1 / scale])
    return Move(np.array([column]), none, none, weights, axis.astype(np.int64), zero, zero > 0, zero, False)


def _in_order(moves: list[Move], is_own: Bools) -> tuple[list[Move], int]:
    """Sales and random moves, then the others on the period's own balances, those that close them, and then orders.

    So few axes are open at once, and few moves are made for each outcome. It also gives the number of those.
    """
    closing, is_open, left = list[Move](), is_own.copy(), list(moves)
    while is_open.any():  # from the last to close, which may touch no other
        if not (able := [move for move in left if np.count_nonzero(move.direction[is_open]) == 1]):
            raise NoTableError("a balance has no column of its own")
        left.remove(best := max(able, key=lambda m: (m.direction[~is_own].any(), not m.is_random, not m.step.any())))
        closing.insert(0, replace(best, closes=int(np.flatnonzero(best.direction * is_open)[0])))
        is_open[closing[0].closes] = False
    now = [move for move in left if move.direction[is_own].any()]
    first = [move for move in now if not move.step.any() and (move.is_limited.any() or len(move.matrix))]
    first = sorted(first, key=lambda move: not move.is_random) + [m for m in left if m.is_random and m not in first]
    others = sorted((move for move in now if move not in first), key=lambda move: not move.step.any())
    found = first + others + closing + sorted(set(left) - {*now, *first}, key=lambda m: (m.axis, m.columns[0]))
    return found, max([len(first), *(k + 1 for k, move in enumerate(found) if move.is_random)])
