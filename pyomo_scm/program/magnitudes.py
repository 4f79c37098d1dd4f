"""A warning about spreads of magnitude that no choice of units removes."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csgraph, linalg

from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.errors import ScmWarning
from pyomo_scm.program.flat import FlatProgram

# Solvers work to about 1e-9 of the largest number. Errors in recipes multiply along the chain, so they matter sooner.
_WIDEST, _WIDEST_RECIPES = 1e10, 1e7


def warn_if_badly_scaled(flat: FlatProgram) -> None:
    """Warn, naming the two numbers furthest apart, if recipes, money or limits span too much in the best units."""
    if findings := list(_findings(flat)):
        warnings.warn(
            f"The model is badly scaled, so the answer may lose accuracy. {' '.join(findings)}",
            ScmWarning,
            stacklevel=3,
        )


def _findings(flat: FlatProgram) -> Iterator[str]:
    # An item or production has one unit for all periods.
    rows = np.unique(
        [f"{b}{name}" for b, name in zip(flat.is_balance, flat.row_names, strict=True)], return_inverse=True
    )[1]
    columns = np.unique(flat.column_names, return_inverse=True)[1] + rows.max(initial=-1) + 1
    cells, runs = flat.matrix.tocoo(), (flat.upper != 0) | (flat.lower != 0)
    kept = (cells.data != 0) & runs[cells.col]
    i, j, entries = cells.row[kept], cells.col[kept], cells.data[kept]
    unit, group = _log_units(rows[i], columns[j], _log(entries), columns.max(initial=-1) + 1)

    yield from _spread(
        _log(entries) + unit[columns[j]] - unit[rows[i]],
        entries,
        group[rows[i]],
        _WIDEST_RECIPES,
        lambda k: f"the coefficient of {flat.describe_column(j[k])} in {flat.describe_row(i[k])}",
        "Check these quantities.",
    )
    yield from _spread(
        _log(flat.profit * runs) + unit[columns],
        flat.profit,
        group[columns],
        _WIDEST,
        lambda k: f"the {'price' if flat.profit[k] > 0 else 'cost'} of {flat.describe_column(k)}",
        "Round a negligible cost to 0, and forbid a production with a capacity, not a huge cost.",
    )
    # The mean of a random constant that takes either sign says nothing of its size.
    rhs = np.where((flat.rhs_range[0] < 0) & (flat.rhs_range[1] > 0), 0.0, flat.rhs)
    limits, owner, width = np.concatenate([flat.upper, rhs]), np.concatenate([columns, rows]), len(columns)
    yield from _spread(
        _log(limits) - unit[owner],
        limits,
        group[owner],
        _WIDEST,
        lambda k: (
            f"the capacity of {flat.describe_column(k)}"
            if k < width
            else f"the constant in {flat.describe_row(k - width)}"
        ),
        "Round a negligible quantity to 0, and leave out a capacity that stands for no limit.",
    )


def _log(values: Floats) -> Floats:
    """Powers of ten; NaN for 0 and infinity, which have no scale."""
    return np.log10(np.where(np.isfinite(values) & (values != 0), np.abs(values), np.nan))


def _log_units(rows: Ints, columns: Ints, logs: Floats, count: int) -> tuple[Floats, Ints]:
    """The units that bring the entries nearest to 1 by least squares, and which of them are tied together."""
    if not len(logs):
        return np.zeros(count), np.arange(count)
    links = np.unique(np.column_stack([rows, columns, logs]), axis=0)
    ends = links[:, :2].astype(np.int64).ravel()
    system = Sparse((np.tile([1.0, -1.0], len(links)), (np.arange(len(ends)) // 2, ends)), (len(links), count))
    group = csgraph.connected_components(abs(system.T @ system), directed=False)[1]
    return linalg.lsqr(system, links[:, 2], atol=1e-10, btol=1e-10)[0], group


def _spread(
    logs: Floats, values: Floats, group: Ints, widest: float, describe: Callable[[int], str], advice: str
) -> Iterator[str]:
    """A sentence about the widest spread within one group, if it is too wide."""
    sized = np.flatnonzero(np.isfinite(logs))
    if not len(sized):
        return
    low, high = np.full(group.max() + 1, np.inf), np.full(group.max() + 1, -np.inf)
    np.minimum.at(low, group[sized], logs[sized])
    np.maximum.at(high, group[sized], logs[sized])
    worst = int(np.argmax(high - low))
    if (orders := high[worst] - low[worst]) > np.log10(widest):
        members = sized[group[sized] == worst]
        # Among near ties, the number that looks most extreme as written is the likelier culprit.
        rank = (logs[members] + 0.01 * _log(values[members])).round(6)
        large, small = int(members[rank.argmax()]), int(members[rank.argmin()])
        yield (
            f"Even in balanced units, {describe(large)} ({abs(values[large]):g}) is 1e{orders:.0f} times "
            f"{describe(small)} ({abs(values[small]):g}). {advice}"
        )
