"""Requirements planning on a tape, so that one reverse sweep gives profit's slope in every parameter.

A number is an index into the tape. Index 0 is zero, and the parameters come next.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.engines.compiled import entry, inner
from pyomo_scm.methods.safety_stock.network import MAKE, SALE, Network

_CRUMB = 1e-3


class Tape(NamedTuple):
    value: Any
    parent: Any  # two for each number
    slope: Any  # in each parent
    length: Any
    due: Any  # by row: what has arrived or will, less what has been used
    need: Any  # by row: planned use
    claim: Any  # by row: what a group wants of it, then the share that it can have
    wish: Any  # by column
    run: Any  # by column


def parameter_count(n: Network) -> int:
    """A maker's target has a constant and shares of need and supply; a row has a spread and a share that is owed."""
    return 3 * len(n.role) + 2 * len(n.row_period)


def new_tape(n: Network, periods: int) -> Tape:
    """Room for planning and running this many periods."""
    rows, columns = len(n.row_period), len(n.role)
    ordering = np.bincount(n.output_row[n.source_column], 12 + np.diff(n.input_start)[n.source_column], rows)
    by_row = 14 + ordering
    planned = (by_row[n.item_row] * np.minimum(np.repeat(n.item_reach, np.diff(n.item_start)) + 1, periods)).sum()
    room = int(1 + parameter_count(n) + planned + 4 * len(n.input_row) + 16 * columns + rows)
    indices = (np.zeros(count, dtype=np.int64) for count in (1, rows, rows, rows, columns, columns))
    return Tape(np.zeros(room), np.zeros((room, 2), dtype=np.int32), np.zeros((room, 2)), *indices)


@inner
def _record(tape: Tape, value: float, first: int, first_slope: float, second: int, second_slope: float) -> int:
    k = tape.length[0]
    tape.length[0], tape.value[k] = k + 1, value
    tape.parent[k, 0], tape.parent[k, 1], tape.slope[k, 0], tape.slope[k, 1] = first, second, first_slope, second_slope
    return k


@inner
def _constant(tape: Tape, value: float) -> int:
    return _record(tape, value, 0, 0.0, 0, 0.0)


@inner
def _add(tape: Tape, a: int, weight: float, b: int) -> int:
    return _record(tape, tape.value[a] + weight * tape.value[b], a, 1.0, b, weight)


@inner
def _multiply(tape: Tape, a: int, b: int) -> int:
    return _record(tape, tape.value[a] * tape.value[b], a, tape.value[b], b, tape.value[a])


@inner
def _capacity(n: Network, forecast: Any, j: int) -> float:
    return n.upper[j] if n.forecast_slot[j] < 0 else max(forecast[n.forecast_slot[j]], 0.0)


@inner
def _plan_row(n: Network, tape: Tape, t: int, forecast: Any, row: int, carried: int) -> int:
    """Net one item's need in one period against its supply, order the rest, and return what is left."""
    need, columns = tape.need[row], len(n.role)
    sales = 0.0
    for k in range(n.sale_start[row], n.sale_start[row + 1]):
        capacity = _capacity(n, forecast, n.sale_column[k])
        sales += n.sale_amount[k] * n.planned_share[n.sale_column[k]] * (capacity if capacity < np.inf else 1.0)
    need = _record(tape, tape.value[need] + sales, need, 1.0, 0, 0.0)
    tape.need[row] = need
    left = _add(tape, _add(tape, carried, 1.0, tape.due[row]), -1.0, need)
    for k in range(n.source_start[row], n.source_start[row + 1]):
        j = n.source_column[k]
        if n.column_period[j] < t:
            continue
        target = _add(tape, 1 + j, 1.0, _multiply(tape, 1 + columns + j, need))
        target = _add(tape, target, 1.0, _multiply(tape, 1 + 2 * columns + j, _add(tape, left, 1.0, need)))
        # Today's need is known, so a regular source meets it in full, and makes no more than can be kept.
        if n.row_period[row] == t and n.planned_share[j] > 0 and (tape.value[target] < _CRUMB or n.row_store[row] < 0):
            target = 0
        order = _add(tape, 0, 1 / n.output_amount[j], _add(tape, target, -1.0, left))
        capacity = _capacity(n, forecast, j)
        free = n.profit[j] == 0 and n.input_start[j] == n.input_start[j + 1] and capacity < np.inf
        if free or tape.value[order] > capacity:
            order = _constant(tape, capacity)
        if tape.value[order] > 0:
            left = _add(tape, left, n.output_amount[j], order)
            if n.column_period[j] == t:
                tape.wish[j] = order
            for e in range(n.input_start[j], n.input_start[j + 1]):
                tape.need[n.input_row[e]] = _add(tape, tape.need[n.input_row[e]], n.input_amount[e], order)
    if n.row_store[row] < 0:
        return 0
    # Expected leftover is a smoothed positive part, and some of a shortage is ordered again.
    spread, owed = 1 + 3 * columns + row, 1 + 3 * columns + len(n.row_period) + row
    ahead, net = n.row_period[row] - t, tape.value[left]
    root = np.sqrt(net**2 + ahead * tape.value[spread] ** 2) + 1e-12
    short = _record(tape, (root - net) / 2, left, (net / root - 1) / 2, spread, ahead * tape.value[spread] / root / 2)
    return _add(tape, _add(tape, left, 1.0, short), -1.0, _multiply(tape, owed, short))


@inner
def _plan(n: Network, tape: Tape, t: int, forecast: Any) -> None:
    """Explode forecasts, downstream first, into what each maker wishes to start now."""
    for row in range(len(n.row_period)):
        tape.need[row] = 0
    for item in range(len(n.item_reach)):
        carried, period, store = 0, -1, -1
        for k in range(n.item_start[item], n.item_start[item + 1]):
            row = n.item_row[k]
            if t <= n.row_period[row] <= t + n.item_reach[item]:
                carried = _plan_row(n, tape, t, forecast, row, carried if n.row_period[row] == period + 1 else 0)
                period = n.row_period[row]
                if period == t:
                    store = n.row_store[row]
                elif store >= 0:
                    tape.wish[store] = _add(
                        tape, _add(tape, tape.wish[store], 1.0, tape.need[row]), -1.0, tape.due[row]
                    )


@inner
def _start(n: Network, tape: Tape, j: int, wish: int) -> None:
    """Run as much of a wish as the stock allows."""
    scarce, most = -1, tape.value[wish]
    for e in range(n.input_start[j], n.input_start[j + 1]):
        if tape.value[tape.due[n.input_row[e]]] < most * n.input_amount[e]:
            scarce, most = e, tape.value[tape.due[n.input_row[e]]] / n.input_amount[e]
    run = wish if scarce < 0 else _add(tape, 0, 1 / n.input_amount[scarce], tape.due[n.input_row[scarce]])
    # An empty stock keeps its slope, since more of it would be used.
    if wish != 0 and -1e-9 <= most < np.inf:
        _take(n, tape, j, run)


@inner
def _ration(n: Network, tape: Tape, first: int, last: int) -> None:
    """Run a group of makers: scarce inputs are shared in proportion, and what is left goes to whoever can use it."""
    for k in range(first, last):
        for e in range(n.input_start[n.group_column[k]], n.input_start[n.group_column[k] + 1]):
            tape.claim[n.input_row[e]] = 0
    for k in range(first, last):
        j = n.group_column[k]
        for e in range(n.input_start[j], n.input_start[j + 1]):
            tape.claim[n.input_row[e]] = _add(tape, tape.claim[n.input_row[e]], n.input_amount[e], tape.wish[j])
    for k in range(first, last):
        j = n.group_column[k]
        stock, claim, share = 0, 0, 1.0
        for e in range(n.input_start[j], n.input_start[j + 1]):
            row = n.input_row[e]
            if tape.wish[j] != 0 and tape.value[tape.due[row]] < share * tape.value[tape.claim[row]]:
                stock, claim = tape.due[row], tape.claim[row]
                share = tape.value[stock] / tape.value[claim]
        tape.run[j] = tape.wish[j]
        if claim != 0:
            ratio = _record(tape, share, stock, 1 / tape.value[claim], claim, -share / tape.value[claim])
            tape.run[j] = _multiply(tape, tape.wish[j], ratio)
    for k in range(first, last):
        j = n.group_column[k]
        fair, tape.run[j] = tape.run[j], 0
        tape.wish[j] = 0 if fair == tape.wish[j] else _add(tape, tape.wish[j], -1.0, fair)
        _take(n, tape, j, fair)
    for k in range(first, last):
        _start(n, tape, n.group_column[k], tape.wish[n.group_column[k]])


@inner
def _take(n: Network, tape: Tape, j: int, run: int) -> None:
    for e in range(n.input_start[j], n.input_start[j + 1] if run != 0 else 0):
        tape.due[n.input_row[e]] = _add(tape, tape.due[n.input_row[e]], -n.input_amount[e], run)
    if n.output_row[j] >= 0:
        tape.due[n.output_row[j]] = _add(tape, tape.due[n.output_row[j]], n.output_amount[j], run)
    tape.run[j] = _add(tape, tape.run[j], 1.0, run)


@inner
def _decide(n: Network, tape: Tape, t: int, forecast: Any) -> None:
    for k in range(n.group_start[n.period_start[t]], n.group_start[n.period_start[t + 1]]):
        tape.wish[n.group_column[k]] = tape.run[n.group_column[k]] = 0
    _plan(n, tape, t, forecast)
    for group in range(n.period_start[t], n.period_start[t + 1]):
        first, last = n.group_start[group], n.group_start[group + 1]
        if n.role[n.group_column[first]] == MAKE:
            _ration(n, tape, first, last)
            continue
        for k in range(first, last):
            j = n.group_column[k]
            capacity = _capacity(n, forecast, j)
            # A sale without capacity, such as salvage, takes what is left only where the mean-value plan uses it.
            if n.role[j] != SALE:
                # Stock beyond what the plan still needs, and a margin, is not worth keeping.
                keep = _add(
                    tape, _add(tape, tape.wish[j], 1.0, _multiply(tape, 1 + len(n.role) + j, tape.wish[j])), 1.0, 1 + j
                )
                _start(n, tape, j, keep if tape.value[keep] < capacity else _constant(tape, capacity))
            elif capacity < np.inf or n.planned_share[j] > 0 or _is_last_use(n, j):
                _start(n, tape, j, _constant(tape, capacity))


@inner
def _is_last_use(n: Network, j: int) -> bool:
    stored = 0
    for e in range(n.input_start[j], n.input_start[j + 1]):
        stored += n.row_store[n.input_row[e]] >= 0
    return stored == 0


@inner
def _rewind(tape: Tape, parameters: Any, load: bool) -> None:
    for k in range(len(parameters) if load else 0):
        tape.value[1 + k] = parameters[k]
    tape.length[0] = 1 + len(parameters)
    for row in range(len(tape.due)):
        tape.due[row] = 0


@entry
def decide(
    n: Network, tape: Tape, parameters: Any, t: int, rows: Any, due: Any, forecasts: Any, first: int, runs: Any
) -> None:
    """Fill each node's runs in period t, whose first column is `first`, given what is due to `rows`."""
    for node in range(len(runs)):
        _rewind(tape, parameters, node == 0)
        for k in range(len(rows)):
            tape.due[rows[k]] = _constant(tape, max(due[node, k], 0.0))
        _decide(n, tape, t, forecasts[node])
        for j in range(runs.shape[1]):
            runs[node, j] = max(tape.value[tape.run[first + j]], 0.0)


@entry
def add_slopes(n: Network, tape: Tape, parameters: Any, forecasts: Any, adjoint: Any, slopes: Any) -> None:
    """Add each path's slope of profit in the parameters. `forecasts` is by path, period and random capacity."""
    for path in range(len(forecasts)):
        _rewind(tape, parameters, path == 0)
        for t in range(forecasts.shape[1]):
            _decide(n, tape, t, forecasts[path, t])
        for k in range(tape.length[0]):
            adjoint[k] = 0.0
        for j in range(len(n.role)):
            adjoint[tape.run[j]] += n.profit[j]
        for k in range(tape.length[0] - 1, len(parameters), -1):
            if adjoint[k] != 0:
                adjoint[tape.parent[k, 0]] += adjoint[k] * tape.slope[k, 0]
                adjoint[tape.parent[k, 1]] += adjoint[k] * tape.slope[k, 1]
        for k in range(len(parameters)):
            slopes[k] += adjoint[1 + k]
