"""Finds rows that can hold whatever has happened, which is called complete recourse. The tests are only sufficient."""

import numpy as np

from pyomo_scm.arrays import Bools, Ints
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.uncertainty.polynomial import Quantity, ranges

_ROUNDING = 1e-9  # of the row's right-hand side


def rows_that_can_break(flat: FlatProgram) -> Bools:
    """As `rows_at_risk`, but an equality of the user's may pass its surplus on, and may have a slack on either side."""
    names, at_risk = np.array(flat.row_names, dtype=object), flat.rows_at_risk
    is_pair = (names[:-1] == names[1:]) & (np.diff(flat.row_period) == 0) & (flat.rhs[:-1] == -flat.rhs[1:])
    pairs = np.flatnonzero(is_pair & (abs(flat.matrix[:-1] + flat.matrix[1:]).sum(axis=1) == 0))
    first = pairs[at_risk[pairs] != at_risk[pairs + 1]]
    kept = np.append(flat.conserved_rows, first + at_risk[first])
    surplus = np.append(flat.conserved_rows + 1, first + at_risk[first + 1])
    at_risk = flat.at_risk_given(kept, surplus)
    other_side = np.full(len(at_risk), -1)
    other_side[pairs], other_side[pairs + 1] = pairs + 1, pairs
    at_risk[_rows_with_a_slack(flat, at_risk, other_side)] = False
    return at_risk


def _rows_with_a_slack(flat: FlatProgram, wanted: Bools, other_side: Ints) -> Ints:
    """A slack, such as a lost sale, helps one row and harms none in its period but that equality's other side."""
    cells, (least, most), width = flat.matrix.tocoo(), flat.entry_ranges, len(flat.upper)
    row, column = cells.row, cells.col
    now = flat.column_period[column] == flat.row_period[row]
    takes, gives, is_side = now & (least < 0), now & (least > 0) & (least == most), other_side[row] >= 0
    is_limit = takes & (least == most) & ~is_side & (np.diff(flat.matrix.indptr) == 1)[row]

    def count(entries: Bools) -> Ints:
        """In the column of each entry."""
        return np.bincount(column[entries], minlength=width)[column]

    is_slack = gives & wanted[row] & (count(takes & ~is_limit) == is_side) & ~np.isin(column, flat.integers)
    is_free = np.isinf(flat.upper)[column] & (count(is_limit) == 0)
    # A slack with a limit must cover the most that its row can lack, so nothing else may be forced to take from that.
    is_drawn = (flat.lower[column] < 0) | ((least < 0) & (~now | (count(gives) > is_side)))
    limited = np.flatnonzero(is_slack & ~is_free & ~np.isin(row, row[is_drawn]))
    limits: dict[int, list[Quantity]] = {j: [] for j in column[limited].tolist()}
    for j in (j for j in limits if flat.upper[j] < np.inf):
        limits[j].append(flat.random_upper.get(j, float(flat.upper[j])))
    for k in np.flatnonzero(is_limit & np.isin(column, column[limited])).tolist():
        limits[column[k]].append(_rhs(flat, row[k]) / float(least[k]))
    enough = [row[k] for k in limited if _covers(flat, row[k], float(least[k]), limits[column[k]])]
    return np.append(row[is_slack & is_free], enough).astype(np.int64)


def _covers(flat: FlatProgram, row: int, coefficient: float, limits: list[Quantity]) -> bool:
    spare = ranges([coefficient * limit - _rhs(flat, row) for limit in limits])
    return all(least >= -_ROUNDING * abs(flat.rhs[row]) for least, _ in spare)


def _rhs(flat: FlatProgram, row: int) -> Quantity:
    return flat.random_rhs.get(row, float(flat.rhs[row]))
