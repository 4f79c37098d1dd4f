"""The lots in a program: rows that tie one run to an integer count of multiples, or to a switch."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.archive.records import record
from pyomo_scm.program.flat import FlatProgram


@record("lots", "rows multiple minimum most count switch has_reorder_points follows_target")
class Lots(NamedTuple):
    """`rows` are those that keeping the lots keeps. The rest is by column."""

    rows: Any
    multiple: Any  # 0 if it has none
    minimum: Any
    most: Any
    count: Any  # the column that counts its multiples, or -1
    switch: Any  # the column that is on if it runs, or -1
    has_reorder_points: bool = False  # older files have a rule of their own, in which lots are served first
    follows_target: bool = False  # whether a reorder point moves with its target; in older files it is a constant


def find_lots(flat: FlatProgram) -> Lots | None:
    if (step := flat.step) is None or not len(flat.integers):
        return None
    matrix, width = flat.matrix, len(step)
    random = {*flat.random_rhs, *(i for i, _ in flat.random_matrix)}
    is_flow = abs(matrix[np.flatnonzero(flat.is_balance)]).sum(axis=0) > 0
    # A model in plain Pyomo marks no balances. There an integer is a quantity if it is no binary, and no mere count.
    is_flow |= (abs(matrix[np.flatnonzero(np.diff(matrix.indptr) > 2)]).sum(axis=0) > 0) & (flat.upper > 1.5 * step)
    # By run and integer: the rows that keep the run below a multiple of it, and above one.
    below, above = (defaultdict[tuple[int, int], list[tuple[float, int]]](list) for _ in range(2))
    for i in np.flatnonzero((np.diff(matrix.indptr) == 2) & ~flat.is_balance & (flat.rhs == 0)).tolist():
        span = slice(matrix.indptr[i], matrix.indptr[i] + 2)
        cells = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        (j, a), (k, b) = sorted(cells, key=lambda cell: (bool(step[cell[0]]), not is_flow[cell[0]]))
        now = flat.column_period[j] == flat.column_period[k] == flat.row_period[i]
        if now and step[k] and not is_flow[k] and a * b < 0 and i not in random and flat.lower[j] == flat.lower[k] == 0:
            (below if a < 0 else above)[j, k].append((-b / a * step[k], i))
    lots = Lots(
        np.zeros(len(flat.rhs), dtype=bool),
        step * is_flow,
        np.zeros(width),
        np.full(width, np.inf),
        np.full(width, -1),
        np.full(width, -1),
        has_reorder_points=True,
        follows_target=True,
    )
    for (j, k), rows in below.items():
        most, least = min(rows)[0], max(above[j, k], default=(0.0,))[0]
        if flat.upper[k] < 1.5 * step[k] and lots.switch[j] < 0:
            lots.switch[j], lots.minimum[j], lots.most[j] = k, least, min(most, lots.most[j])
        elif np.isclose(most, least, rtol=1e-9, atol=0) and not lots.multiple[j]:
            lots.count[j], lots.multiple[j], lots.most[j] = k, most, min(most * flat.upper[k] / step[k], lots.most[j])
        else:
            continue
        lots.rows[[i for _, i in (*rows, *above[j, k])]] = True
    return lots
