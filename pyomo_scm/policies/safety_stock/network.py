"""A part as a network that requirements planning can walk: who makes and who uses each item in each period."""

from __future__ import annotations

import graphlib
from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.highs import LpSolution
from pyomo_scm.program.problem import Part

# The groups in which a period's columns run. Makes without lag come first, upstream first.
SALE, MAKE, STORE = 0, 1, 2
_TIE = 1e-7  # prices this close differ only by the solver's rounding


class Network(NamedTuple):
    """Plain arrays, as policy files store them. A `*_start` array delimits lists, as in a sparse matrix."""

    column_period: Any
    role: Any
    profit: Any
    upper: Any
    forecast_slot: Any  # where a random capacity's forecast is, or -1
    planned_share: Any  # of a sale's capacity; or its quantity, if it has no capacity
    output_row: Any
    output_amount: Any
    input_start: Any
    input_row: Any
    input_amount: Any
    row_period: Any
    row_store: Any  # the column that carries the row's item on, or -1
    source_start: Any  # for each row, its makers by merit
    source_column: Any
    sale_start: Any  # for each row, the sales that use it
    sale_column: Any
    sale_amount: Any
    item_start: Any  # for each item, downstream first, its rows by period
    item_row: Any
    item_lead_time: Any  # how far ahead its needs affect today's decisions
    period_start: Any  # for each period its groups, and for each group its columns
    group_start: Any
    group_column: Any


record("network", " ".join(Network._fields).replace("item_lead_time", "item_lead_time=item_reach"))(Network)


def find_network(part: Part) -> Network | None:
    """None unless the program is a plain chain, in which only capacities are random."""
    flat, plan = part.flat, part.mean_plan
    if plan is None or flat.random_matrix or flat.random_profit or flat.random_rhs or not len(flat.rhs):
        return None
    makes, uses = Sparse(flat.matrix.maximum(0).T), Sparse((-flat.matrix).maximum(0).T)
    makes.eliminate_zeros()
    uses.eliminate_zeros()
    user, used = uses.nonzero()
    plain = flat.is_balance.all() and not flat.rhs.any() and not flat.lower.any()
    if not plain or np.diff(makes.indptr).max() > 1 or (flat.column_period[user] != flat.row_period[used]).any():
        return None
    width, height = makes.shape
    maker, made = makes.nonzero()
    output_row, output_amount = np.full(width, -1), np.ones(width)
    output_row[maker], output_amount[maker] = made, makes.data
    names, item = np.unique(flat.row_names, return_inverse=True)
    lag = np.where(output_row >= 0, flat.row_period[output_row] - flat.column_period, 0)

    role = np.where((flat.profit > 0) | (output_row < 0), SALE, MAKE)
    carried = (role[user] == MAKE) & (item[used] == item[output_row[user]])
    role[user[carried]] = STORE
    row_store = np.full(height, -1)
    row_store[used[carried]] = user[carried]
    if (lag[role == STORE] != 1).any():
        return None
    recipe = role[user] == MAKE
    links = np.unique(np.column_stack([item[output_row[user]], item[used], lag[user]])[recipe], axis=0)
    own_lag = np.zeros(len(names), dtype=np.int64)
    np.maximum.at(own_lag, item[output_row[role == MAKE]], lag[role == MAKE])
    if (ranked := _rank_items(links, own_lag)) is None:
        return None
    depth, lead_time = ranked

    item_order = np.argsort(-depth, kind="stable")
    sources = np.flatnonzero(role == MAKE)
    merit = (plan.column_prices / output_amount / _TIE).round()
    sold = role[user] == SALE
    # A group runs together: a level of instant makes, the sales, the lagged makes, or the storage.
    step = np.where((role == MAKE) & (lag == 0), depth[item[output_row]] - depth.max() - 1, role)
    groups, group = np.unique(np.column_stack([flat.column_period, step]), axis=0, return_inverse=True)
    forecast_slot = np.full(width, -1)
    forecast_slot[sorted(flat.random_upper)] = np.arange(len(flat.random_upper))
    limited = np.isfinite(flat.upper) & (flat.upper > 0)
    share = np.where(limited, plan.runs / np.where(limited, flat.upper, 1.0), plan.runs)
    sale_start, sale_order = _lists(used[sold], height)
    source_start, source_order = _lists(output_row[sources], height, -plan.runs[sources], -merit[sources])
    arrays = (
        *(flat.column_period, role, flat.profit, flat.upper, forecast_slot, share, output_row, output_amount),
        *(uses.indptr, uses.indices, uses.data, flat.row_period, row_store),
        *(source_start, sources[source_order], sale_start, user[sold][sale_order], uses.data[sold][sale_order]),
        *_lists(np.argsort(item_order)[item], len(names)),
        lead_time[item_order],
        _lists(groups[:, 0], flat.periods)[0],
        *_lists(group.ravel(), len(groups), -_sale_priority(flat, plan, user[sold], used[sold], uses.data[sold])),
    )
    return Network(*arrays)


def _rank_items(links: Ints, own_lag: Ints) -> tuple[Ints, Ints] | None:
    """Each item's depth and longest lead time, given (item, input, lag) links; None if they form a cycle."""
    inputs: dict[int, list[tuple[int, int]]] = {item: [] for item in range(len(own_lag))}
    for item, source, lag in links.tolist():
        inputs[item].append((source, lag))
    depth, lead_time = np.zeros_like(own_lag), own_lag.copy()
    try:
        order = list(graphlib.TopologicalSorter({k: [s for s, _ in v] for k, v in inputs.items()}).static_order())
    except graphlib.CycleError:
        return None
    for item in order:
        for source, lag in inputs[item]:
            depth[item], lead_time[item] = (
                max(depth[item], depth[source] + 1),
                max(lead_time[item], lead_time[source] + lag),
            )
    return depth, lead_time


def _sale_priority(flat: FlatProgram, plan: LpSolution, sale: Ints, row: Ints, amount: Floats) -> Floats:
    """How a sale's margin for each unit of its inputs compares with that of their other users."""
    worth = np.log(np.maximum(plan.column_prices[sale], 1e-3 * np.abs(flat.profit[sale]) + 1e-300) / amount)
    typical = np.bincount(row, worth, len(flat.rhs)) / np.bincount(row, minlength=len(flat.rhs)).clip(1)
    return np.bincount(sale, worth - typical[row], len(flat.profit)) / np.bincount(
        sale, minlength=len(flat.profit)
    ).clip(1)


def _lists(owner: Ints, count: int, *keys: Floats) -> tuple[Ints, Ints]:
    """Where each owner's list starts, and the members in order: by the last key first."""
    order = np.lexsort((np.arange(len(owner)), *keys, owner))
    return np.searchsorted(owner[order], np.arange(count + 1)), order
