"""Ways to make a program easier without lowering its optimum. What is left of it can then be reduced further."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.errors import UnboundedError
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.folding import seen_entries, sources_of
from pyomo_scm.uncertainty.polynomial import Quantity, linear, variables_of
from pyomo_scm.uncertainty.source import Source

_ROUNDING = 1e-9  # the solver's tolerance on a reduced profit


def priced_out(flat: FlatProgram, prices: Floats) -> tuple[FlatProgram, float]:
    """The Lagrangian relaxation of the rows whose price is not NaN; and a constant to add."""
    kept, seen = np.isnan(prices), seen_entries(flat)
    # A coefficient known when its column is decided becomes a random profit. A partly known one keeps its row.
    for (i, j), entry in seen.items():
        kept[i] |= any(variable.period > flat.column_period[j] + 1 for variable in variables_of([entry]))
    prices, random = np.where(kept, 0.0, prices).clip(0), dict(flat.random_profit)
    for (i, j), entry in seen.items():
        if prices[i]:
            surprise = [(prices[i], entry), (-prices[i], flat.matrix[i, j])]
            random[j] = linear([(1, random.get(j, flat.profit[j])), *surprise])
    flat = replace(flat, random_profit=random)
    # A column that is left in no row is worth what it can earn alone.
    alone = np.bincount(flat.matrix[np.flatnonzero(kept)].indices, minlength=len(flat.profit)) == 0
    alone[list(flat.random_profit)] = False
    profit = flat.profit + prices @ flat.matrix
    best = np.where(profit > 0, flat.upper, flat.lower)
    if (alone & np.isinf(best) & (np.abs(profit) > _ROUNDING)).any():
        raise UnboundedError("These prices make a profit without limit.")
    earned = profit[alone] @ np.where(np.isfinite(best), best, 0.0)[alone] - prices @ flat.rhs
    return with_profit(flat, profit).select(np.flatnonzero(kept), np.flatnonzero(~alone)), float(earned)


def with_profit(flat: FlatProgram, profit: Floats, share: Floats | None = None) -> FlatProgram:
    """The program with these mean profits. Random ones keep their deviations, or a share of them."""
    share = np.ones(len(profit)) if share is None else share
    random = {
        j: linear([(share[j], quantity), (1, profit[j] - share[j] * flat.profit[j])])
        for j, quantity in flat.random_profit.items()
        if share[j]
    }
    return replace(flat, profit=profit, random_profit=random)


def added_up(flat: FlatProgram, target: Ints, weights: Floats) -> FlatProgram:
    """The program in which each row, times its weight, is added to its target, a row of the same period."""
    kept, row = np.unique(target, return_inverse=True)
    adding = Sparse((weights, (row, np.arange(len(row)))), (len(kept), len(row)))
    matrix, rhs, sizes = Sparse(adding @ flat.matrix), adding @ flat.rhs, Sparse(adding @ abs(flat.matrix))
    needs: dict[int, Quantity] = {}
    for i, quantity in flat.random_rhs.items():
        k = int(row[i])
        needs[k] = linear([(1, needs.get(k, rhs[k])), (weights[i], quantity), (-weights[i], flat.rhs[i])])
    entries: dict[tuple[int, int], Quantity] = {}
    for (i, j), quantity in flat.random_matrix.items():
        place = int(row[i]), j
        before = entries.get(place, matrix[place])
        entries[place] = linear([(1, before), (weights[i], quantity), (-weights[i], flat.matrix[i, j])])
    return replace(
        flat,
        row_names=[flat.row_names[i] for i in kept],
        row_period=flat.row_period[kept],
        is_balance=flat.is_balance[kept],
        matrix=Sparse(matrix.multiply(abs(matrix) > 1e-12 * sizes)),  # what cancels must leave no rounding behind
        rhs=rhs,
        random_rhs=needs,
        random_matrix=entries,
        true_periods=flat.picked_periods(kept, slice(None)),
    )


def undominated(flat: FlatProgram) -> FlatProgram:
    """Of unlimited columns that differ only in scale and cost, the cheapest stands for all."""
    columns = Sparse(flat.matrix.T).sorted_indices()
    apart = np.isfinite(flat.upper) | (flat.lower != 0)
    apart[[*flat.random_profit, *(j for _, j in flat.random_matrix)]] = True
    best: dict[object, tuple[float, int]] = {}
    for j in range(len(flat.profit)):
        span = slice(columns.indptr[j], columns.indptr[j + 1])
        size = np.abs(columns.data[span]).max(initial=1e-300)
        key = j if apart[j] else (flat.column_period[j], *columns.indices[span], *(columns.data[span] / size).round(12))
        if key not in best or flat.profit[j] / size > best[key][0] + 1e-12 * abs(best[key][0]):
            best[key] = flat.profit[j] / size, j
    return flat.select(np.arange(len(flat.rhs)), np.sort([j for _, j in best.values()]).astype(np.int64))


def on_means(flat: FlatProgram, kept: Collection[Source]) -> FlatProgram:
    """The program in which only these sources are random, and any that a mean cannot stand for (Jensen's inequality).

    A policy's mean, given what stays random, keeps every row of it.
    """
    random = set(kept) | sources_of([*flat.random_profit.values(), *seen_entries(flat).values()])
    quantities = [*flat.random_upper.values(), *flat.random_rhs.values(), *flat.random_matrix.values()]
    uses = {q: sources_of([q]) for q in quantities}
    while tied := [own for own in uses.values() if own & random and not own <= random]:
        random = random.union(*tied)
    return replace(
        flat,
        random_upper={j: q for j, q in flat.random_upper.items() if uses[q] & random},
        random_rhs={i: q for i, q in flat.random_rhs.items() if uses[q] & random},
        random_matrix={place: q for place, q in flat.random_matrix.items() if uses[q] & random},
    )
