"""A part as a network that requirements planning can walk: who makes and who uses each item in each period."""

from __future__ import annotations

import graphlib
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import Floats, Ints, Sparse, from_triplets
from pyomo_scm.policies.safety_stock.handling import ALWAYS, ConstraintHandling, handling_of, lists
from pyomo_scm.policies.safety_stock.lots import Lots
from pyomo_scm.policies.safety_stock.structure import FREE, MAKE, ON_DEMAND, SALE, STORE, TIE, Structure
from pyomo_scm.program.problem import Part

_PRICE_SAMPLE = 64  # paths: a price's spread only sets a learning rate
_BARGAIN = 0.5  # of a standard deviation, so that a target can move by several periods' need in one round of training


class Network(NamedTuple):
    """Plain arrays, as policy files store them. A `*_start` array delimits lists, as in a sparse matrix.

    In each period one row stands for a whole family, and outputs, inputs, sources and sales refer to that row.
    """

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
    # Files before version 3 have none of the rest, and need none.
    members: Any = None  # by row, how much of it a unit of each other row of its family makes
    orders: Any = None  # by sale without a capacity, how much a unit of the row of its orders lets it sell
    prices: Any = None  # by make, how each random profit moves its own, relative to its spread
    handling: ConstraintHandling | None = None
    # By period, what the mean-value solution takes from then on from a scarce row of a later period.
    reserves: Any = None
    lots: Lots | None = None
    # By row, the factor from its units to those of the next period's row. In older files it is None, and taken as 1.
    carry: Any = None
    # By store, the later needs for which it may hold what was bought at a low price. In older files it is None.
    ahead: Any = None


_FIELDS = " ".join(Network._fields).replace("item_lead_time", "item_lead_time=item_reach")
record("network", _FIELDS.replace("handling", "handling=duties"))(Network)


def find_network(part: Part) -> Network | None:
    """None if the program has no rows, and so nothing to plan."""
    flat, solution = part.flat, part.nearest_solution
    if not flat.matrix.nnz:
        return None
    s, (height, width) = Structure(flat, solution), flat.matrix.shape
    period = flat.user_periods.stages[flat.row_period]  # one that takes two stages is still netted as one
    role, family, weight, head = s.role, s.family[s.item], s.weight[s.item], s.heads(period)
    weight, other = weight / weight[head].clip(1e-300), head != np.arange(height)
    members = Sparse((weight[other], (head[other], np.flatnonzero(other))), (height, height))
    output_row = np.where(s.output_row >= 0, head[s.output_row], -1)
    output_amount = np.maximum(s.output_amount * weight[s.output_row], 1e-9)
    taken = s.row[s.takes]
    uses = Sparse((-s.amount[s.takes] * weight[taken], (s.column[s.takes], head[taken])), (width, height))
    user, used = np.repeat(np.arange(width), np.diff(uses.indptr)), uses.indices

    carried = (
        (role[user] == STORE)
        & (period[output_row[user]] == period[used] + 1)
        & (family[used] == family[output_row[user]])
    )
    row_store, carry = np.full(height, -1), np.ones(height)
    stored = np.flatnonzero(carried)[::-1]  # backwards, so that a row keeps the first of its stores
    row_store[used[stored]] = user[stored]
    carry[used[stored]] = output_amount[user[stored]] / uses.data[stored].clip(1e-300)
    recipe = role[user] == MAKE
    links = np.unique(np.column_stack([family[output_row[user]], family[used], s.lag[user]])[recipe], axis=0)
    own_lag = np.zeros(len(s.family), dtype=np.int64)
    np.maximum.at(own_lag, family[output_row[role == MAKE]], s.lag[role == MAKE])
    depth, lead_time = _rank_items(links, own_lag)

    item_order, planned = np.argsort(-depth, kind="stable"), np.flatnonzero(~other & ~s.is_side)
    item_start, by_item = lists(np.argsort(item_order)[family[planned]], len(depth))
    sources = np.flatnonzero((role == MAKE) | (role == FREE) | ((role == ON_DEMAND) & (s.inputs == 0)))
    merit = (solution.column_prices / output_amount / TIE).round()
    sold = role[user] == SALE
    # A group runs together: a level of instant makes, or all of another role.
    step = np.where((role == MAKE) & (s.lag == 0), depth[family[output_row]] - depth.max() - 1, role)
    groups, group = np.unique(np.column_stack([flat.column_period, step]), axis=0, return_inverse=True)
    forecast_slot = np.full(width, -1)
    forecast_slot[sorted(flat.random_upper)] = np.arange(len(flat.random_upper))
    orders, upper = _orders(s, uses, members, output_row[sources], sources, output_amount[sources])
    limited = np.isfinite(upper) & (upper > 0)
    share = np.where(limited, solution.runs / np.where(limited, upper, 1.0), solution.runs)
    share[orders @ s.is_owed.astype(float) > 0] = 1.0
    sale_start, sale_order = lists(used[sold], height)
    source_start, source_order = lists(output_row[sources], height, -solution.runs[sources], -merit[sources])
    prices, spread = _prices(part, s)
    # What a unit can gain from being bought early is about the spread of its price.
    gain = np.zeros(len(s.family))
    np.maximum.at(gain, family[output_row[role == MAKE]], (spread / output_amount)[role == MAKE])
    needs = np.where(role == STORE, 0.0, solution.runs) @ uses + flat.rhs
    ahead = _later_needs(s.profit, needs, row_store, output_row, output_amount, carry, gain[family])
    priority = _sale_priority(s, user[sold], used[sold], uses.data[sold]) + _store_priority(s)
    arrays = (
        *(flat.column_period, role, s.profit, flat.upper, forecast_slot, share, output_row, output_amount),
        *(uses.indptr, uses.indices, uses.data, flat.row_period, row_store),
        *(source_start, sources[source_order], sale_start, user[sold][sale_order], uses.data[sold][sale_order]),
        *(item_start, planned[by_item], lead_time[item_order]),
        lists(groups[:, 0], flat.periods)[0],
        *lists(group.ravel(), len(groups), -priority),
        *(members, orders, prices, handling := handling_of(s), _reserves(s, handling), s.lots, carry, ahead),
    )
    return Network(*arrays)


def _orders(
    s: Structure, uses: Sparse, members: Sparse, made: Ints, sources: Ints, amounts: Floats
) -> tuple[Sparse, Floats]:
    """For each sale without a capacity, the scarcest input that only comes free; and every column's mean capacity."""
    flat, upper, period = s.flat, s.flat.upper.copy(), s.flat.user_periods.stages
    free = (s.profit[sources] == 0) & (s.inputs[sources] == 0)
    supply = np.bincount(made[free], (amounts * upper[sources])[free], len(flat.rhs)) - flat.rhs - members @ flat.rhs
    supply[made[~free]] = np.inf
    supply = np.where(s.is_owed, supply.clip(TIE), supply)
    is_made, cells = np.isin(s.family[s.item], s.family[s.item[made[~free]]]), []
    for j in np.flatnonzero((s.role == SALE) & np.isinf(upper)).tolist():
        span = slice(uses.indptr[j], uses.indptr[j + 1])
        inputs, amount = uses.indices[span], uses.data[span]
        is_current = period[flat.row_period[inputs]] == period[flat.column_period[j]]
        headroom = np.where((supply[inputs] > 0) & is_current, supply[inputs], np.inf)
        if np.isfinite(headroom[~is_made[inputs]]).any():  # goods too only come free, until the first are made
            headroom[is_made[inputs]] = np.inf
        if np.isfinite(headroom).any():
            k = np.argmax(s.is_owed[inputs]) if s.is_owed[inputs].any() else np.argmin(headroom / amount)
            upper[j] = headroom[k] / amount[k]
            cells.append((j, inputs[k], 1 / amount[k]))
    return from_triplets(cells, uses.shape), upper


def _prices(part: Part, s: Structure) -> tuple[Sparse, Floats]:
    """A make bears its own random cost, and those of the resources that it draws. Also the spread of what it bears."""
    flat, width = part.flat, len(s.role)
    if not flat.random_profit:
        return Sparse((width, width)), np.zeros(width)
    spread, features, rng = np.zeros(width), np.ones((_PRICE_SAMPLE, 1)), np.random.default_rng(0)
    for t, stage in enumerate(part.stages):
        step = stage.transition
        outputs = step.apply(features, step.monomials(step.shocks.latin_hypercube(_PRICE_SAMPLE, rng)))
        profits, features = outputs[:, stage.layout.profit], outputs[:, stage.layout.features]
        spread[flat.columns_of(t).start + stage.random_profit] = profits.std(axis=0)
    on_demand = np.flatnonzero((s.role == ON_DEMAND) & (spread > 0))
    makes = np.flatnonzero((s.role == MAKE) & (spread > 0))
    drawn = Sparse((1 / s.output_amount[on_demand], (s.output_row[on_demand], on_demand)), flat.matrix.shape)
    takes = s.takes & (s.role[s.column] == MAKE) & (flat.row_period[s.row] == flat.column_period[s.column])
    borne = Sparse((-s.amount[takes], (s.column[takes], s.row[takes])), drawn.shape[::-1]) @ drawn
    borne = Sparse(borne + Sparse((np.ones(len(makes)), (makes, makes)), (width, width)))
    spread = borne @ spread
    borne.data /= _BARGAIN * np.repeat(spread, np.diff(borne.indptr))
    return borne, spread


def _later_needs(
    profit: Floats, needs: Floats, store: Ints, output_row: Ints, output_amount: Floats, carry: Floats, gain: Floats
) -> Floats:
    """For each store that costs less than its item can `gain`: the needs after the next period's, in runs of it."""
    found, later = np.zeros(len(profit)), np.zeros(len(needs))
    for row in np.flatnonzero((store >= 0) & (gain > 0))[::-1].tolist():
        j = store[row]
        following = output_row[j]
        later[row] = (max(needs[following], 0.0) + later[following]) / carry[row]
        found[j] = later[following] / output_amount[j] * (-profit[j] < gain[row] * output_amount[j])
    return found


def _reserves(s: Structure, handling: ConstraintHandling) -> Sparse:
    flat, takes = s.flat, (s.amount < 0) & ((handling.stops == ALWAYS) & (s.plan.row_prices > TIE))[s.row]
    rows, row = np.unique(s.row[takes], return_inverse=True)
    used = np.zeros((flat.periods, len(rows)))
    np.add.at(used, (flat.column_period[s.column[takes]], row), (-s.amount * s.plan.runs[s.column])[takes])
    left = np.cumsum(used[::-1], axis=0)[::-1]
    periods, k = np.nonzero((left >= used.max(axis=0, initial=0) / 2) & (left > TIE))
    return Sparse((left[periods, k], (periods, rows[k])), (flat.periods, len(flat.rhs)))


def _rank_items(links: Ints, own_lag: Ints) -> tuple[Ints, Ints]:
    """Each item's depth and longest lead time, given (item, input, lag) links. A cycle loses its slowest link."""
    inputs: dict[int, dict[int, int]] = {item: {} for item in range(len(own_lag))}
    for item, source, lag in links.tolist():
        inputs[item][source] = lag
    while True:
        try:
            order = list(graphlib.TopologicalSorter(inputs).static_order())
            break
        except graphlib.CycleError as error:
            cycle = error.args[1]
            source, item = max(pairwise(cycle), key=lambda link: inputs[link[1]][link[0]])
            del inputs[item][source]
    depth, lead_time = np.zeros_like(own_lag), own_lag.copy()
    for item in order:
        for source, lag in inputs[item].items():
            depth[item] = max(depth[item], depth[source] + 1)
            lead_time[item] = max(lead_time[item], lead_time[source] + lag)
    return depth, lead_time


def _sale_priority(s: Structure, sale: Ints, row: Ints, amount: Floats) -> Floats:
    """How a sale's margin for each unit of its inputs compares with that of their other users."""
    flat, (height, width) = s.flat, s.flat.matrix.shape
    # Where orders are a row, that holds the margin.
    free = s.takes & ~s.rows_with((s.amount > 0) & ((s.role[s.column] == MAKE) | (s.role[s.column] == STORE)))[s.row]
    margins = np.bincount(s.column[free], -s.amount[free] * s.plan.row_prices[s.row[free]], width)
    margin = s.plan.column_prices + np.where(np.isinf(flat.upper), margins, 0.0)
    worth = np.log(np.maximum(margin[sale], 1e-3 * np.abs(s.profit[sale]) + 1e-300) / amount.clip(1e-300))
    typical = np.bincount(row, worth, height) / np.bincount(row, minlength=height).clip(1)
    return np.bincount(sale, worth - typical[row], width) / np.bincount(sale, minlength=width).clip(1)


def _store_priority(s: Structure) -> Floats:
    """What an item is worth for each unit of shared space that it takes. The last in line is thrown away first."""
    stores, width = s.takes & (s.role[s.column] == STORE), len(s.role)
    shared = stores & s.is_shared[s.row]
    space = np.bincount(s.column[shared], -s.amount[shared], width)
    worth = s.plan.row_prices[s.output_row] * s.output_amount + s.profit
    # All the stores of one item move together, so that they keep their own order.
    best = np.zeros(len(s.item))
    np.maximum.at(best, s.output_row[space > 0], worth[space > 0] / space[space > 0])
    return np.where(s.role == STORE, best[s.output_row], 0.0)
