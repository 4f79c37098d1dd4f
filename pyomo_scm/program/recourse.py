"""Finds rows that can hold whatever has happened, which is called complete recourse. The tests are only sufficient."""

import numpy as np

from pyomo_scm.arrays import Bools, Ints
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.uncertainty.polynomial import Quantity, ranges

_ROUNDING = 1e-9  # of the row's right-hand side


def rows_that_can_break(flat: FlatProgram) -> Bools:
    """As `rows_at_risk`, but either side of the user's equality may have a slack, and a slack may have a limit."""
    names = np.array(flat.row_names, dtype=object)
    is_pair = (names[:-1] == names[1:]) & (np.diff(flat.row_period) == 0) & (flat.rhs[:-1] == -flat.rhs[1:])
    pairs = np.flatnonzero(is_pair & (abs(flat.matrix[:-1] + flat.matrix[1:]).sum(axis=1) == 0))
    other_side, at_risk = np.arange(len(names)), flat.rows_at_risk.copy()  # an inequality is its own
    other_side[pairs], other_side[pairs + 1] = pairs + 1, pairs
    at_risk[_rows_with_a_slack(flat, other_side)] = False
    return at_risk


def _rows_with_a_slack(flat: FlatProgram, other_side: Ints) -> Ints:
    """A slack, such as a lost sale or a spill, helps a row and can break no other in its period.

    The other side of its equality holds if it is no larger than needed. It may also take from a row that has already
    been found to have an unlimited slack.
    """
    cells, (least, most), width = flat.matrix.tocoo(), flat.entry_ranges, len(flat.upper)
    row, column, is_equality = cells.row, cells.col, other_side != np.arange(len(other_side))
    now = flat.column_period[column] == flat.row_period[row]
    takes, gives = now & (least < 0), now & (least > 0) & (least == most) & ~np.isin(column, flat.integers)
    is_limit = takes & (least == most) & ~is_equality[row] & (np.diff(flat.matrix.indptr) == 1)[row]

    def count(entries: Bools) -> Ints:
        """In the column of each entry."""
        return np.bincount(column[entries], minlength=width)[column]

    is_free, is_safe = np.isinf(flat.upper)[column] & (count(is_limit) == 0), np.zeros(len(is_equality), dtype=bool)
    while True:
        is_slack = gives & ~is_safe[row]
        is_slack &= count(takes & ~is_limit & ~is_safe[row]) == (is_equality & ~is_safe[other_side])[row]
        if not (is_slack & is_free).any():
            break
        is_safe[row[is_slack & is_free]] = True
    # A slack with a limit must cover the most that its row can lack, so nothing else may be forced to take from that.
    is_drawn = (flat.lower[column] < 0) | ((least < 0) & (~now | (count(gives) > is_equality[row])))
    limited = np.flatnonzero(is_slack & flat.rows_at_risk[row] & ~np.isin(row, row[is_drawn]))
    limits: dict[int, list[Quantity]] = {j: [] for j in column[limited].tolist()}
    for j in (j for j in limits if flat.upper[j] < np.inf):
        limits[j].append(flat.random_upper.get(j, float(flat.upper[j])))
    for k in np.flatnonzero(is_limit & np.isin(column, column[limited])).tolist():
        limits[column[k]].append(_rhs(flat, row[k]) / float(least[k]))
    enough = [row[k] for k in limited if _covers(flat, row[k], float(least[k]), limits[column[k]])]
    return np.append(np.flatnonzero(is_safe), enough).astype(np.int64)


def _covers(flat: FlatProgram, row: int, coefficient: float, limits: list[Quantity]) -> bool:
    spare = ranges([coefficient * limit - _rhs(flat, row) for limit in limits])
    return all(least >= -_ROUNDING * abs(flat.rhs[row]) for least, _ in spare)


def _rhs(flat: FlatProgram, row: int) -> Quantity:
    return flat.random_rhs.get(row, float(flat.rhs[row]))
