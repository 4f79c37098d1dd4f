"""Accounts, such as a cash balance: rows that add up a chain's flows, and carry the total from period to period.

The chain is planned without them. Their own columns, such as cash and loans, then settle them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_scm.arrays import Bools, Floats, Ints, Sparse
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.highs import LpSolution

_ROUNDING = 1e-7  # of a profit that cancels at the solver's prices


class Accounts(NamedTuple):
    is_total: Bools  # the rows that the chain's flows enter
    is_auxiliary: Bools  # the rows of account columns alone, such as a debt's balance
    is_own: Bools  # the account columns

    def limiting(self, flat: FlatProgram) -> Bools:
        """The auxiliary rows that no column can make up for, such as "repay no more than the debt"."""
        row, column, amount = self._current(flat)
        fills = (amount > 0) & np.isinf(flat.upper[column]) & ~np.isin(column, column[self.is_total[row]])
        return np.asarray(self.is_auxiliary & ~np.isin(np.arange(len(flat.rhs)), row[fills]))

    def settling(self, flat: FlatProgram, solution: LpSolution) -> tuple[Ints, Ints]:
        """Pairs of a row and a column that brings it to 0, in order: totals first, and then by merit."""
        row, column, amount = self._current(flat)
        on_total = self.is_total[row]
        fills = (amount > 0) & (on_total | (self.is_auxiliary[row] & ~np.isin(column, column[on_total])))
        is_carried = np.isin(column, _spanning(flat, flat.matrix))
        # An inequality has no second row to fill, so its surplus goes to a column that carries it on.
        keeps = on_total & ~np.isin(column, column[on_total & fills]) & (is_carried | (flat.profit[column] >= 0))
        # If the mean-value solution has no debt, its prices need not show that repaying one comes first.
        repays = np.isin(column, column[self.limiting(flat)[row] & (amount < 0)])
        merit = solution.column_prices[column] / np.abs(amount)
        order = np.lexsort((-merit, ~repays, row, ~on_total))
        order = order[(fills | keeps)[order]]
        return row[order], column[order]

    def _current(self, flat: FlatProgram) -> tuple[Ints, Ints, Floats]:
        """The entries of account columns in rows of their own period."""
        cells = flat.matrix.tocoo()
        kept = self.is_own[cells.col] & (cells.data != 0)
        kept &= flat.row_period[cells.row] == flat.column_period[cells.col]
        return cells.row[kept], cells.col[kept], cells.data[kept]


def find_accounts(flat: FlatProgram, entries: Sparse, profit: Floats, is_side: Bools, mirror: Bools) -> Accounts:
    """An account is a side row with a column of its own that carries the total to a later period.

    Without the side rows, the matrix falls into pieces. The chain's pieces have balances, demands, sales or integers.
    The columns of any other piece can only serve the side rows. `entries` is 1 wherever the matrix counts.
    """
    is_sure = is_side & ~mirror & (np.diff(entries.indptr) > 0)  # side rows in their own right
    if not is_sure.any():
        return Accounts(is_sure, is_sure, np.zeros(len(profit), dtype=bool))
    is_carried = np.isin(np.arange(len(profit)), _spanning(flat, entries))
    needs = flat.is_balance | ((flat.rhs != 0) & (flat.row_period > 0) & (np.diff(entries.indptr) > 1))
    sells = (profit > 0) & np.isfinite(flat.upper) & ~is_carried
    needs[list(flat.random_rhs)] = True
    sells[[*flat.random_upper, *flat.integers]] = True  # these too belong to the chain
    # In a period without sales, a cash balance looks like an item.
    has_sales = np.isin(flat.row_period, flat.row_period[is_sure & (entries @ (profit > 0) > 0)])
    is_side = is_side | (_is_longest(flat) & ~has_sales)
    is_own = ~_joined(entries[np.flatnonzero(~is_side)], sells | ((needs & ~is_side) @ entries > 0))
    has_flows = entries @ ~is_own > 0
    is_total = is_side & has_flows & (entries @ (is_own & is_carried) > 0)
    # What is joined to no sure row is an ordinary item after all.
    own_entries = Sparse(entries @ sparse.diags_array(is_own.astype(float)))
    is_own = _joined(own_entries[np.flatnonzero(is_total | ~has_flows)], (is_total & is_sure) @ own_entries > 0)
    has_own = entries @ is_own > 0
    return Accounts(is_total & has_own, ~has_flows & has_own, is_own)


def flow_profits(flat: FlatProgram, solution: LpSolution) -> Floats:
    """Each column's profit. If the objective is only the final wealth, it is what the column adds to that."""
    if flat.periods < 2 or flat.profit[flat.column_period < flat.periods - 1].any():
        return flat.profit
    profit = flat.profit + (solution.row_prices * _is_longest(flat)) @ flat.matrix
    return np.where(np.abs(profit) > _ROUNDING, profit, 0.0)


def _is_longest(flat: FlatProgram) -> Bools:
    """The modeller's rows with the most entries in their period. A cash balance is one, since most runs move money."""
    lengths, longest = np.diff(flat.matrix.indptr) * ~flat.is_balance, np.ones(flat.periods)
    np.maximum.at(longest, flat.row_period, lengths)
    return np.asarray(lengths == longest[flat.row_period])


def _joined(rows: Sparse, columns: Bools) -> Bools:
    """These columns, and all that a path through the rows joins to them."""
    piece = csgraph.connected_components(sparse.block_array([[None, rows], [rows.T, None]]), directed=False)[1]
    return np.isin(piece[rows.shape[0] :], piece[rows.shape[0] :][columns])


def _spanning(flat: FlatProgram, entries: Sparse) -> Ints:
    """The columns with an entry in a later period's row."""
    cells = entries.tocoo()
    return cells.col[flat.row_period[cells.row] > flat.column_period[cells.col]]
