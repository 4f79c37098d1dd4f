"""The dual of a chain's program: the constraints on each row's price, and the demands in the dual objective."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from pyomo_scm.arrays import Bools, Floats, Ints, Sparse
from pyomo_scm.inventory.dual_rule.supplies import Supplies, item_rows, least_prices
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.highs import LpSolution

_LEAST_PREMIUM, _LEAST_MARGIN = 1e-3, 0.02  # of the price, so that a row or sale that is idle on means can still move


class DualProblem(NamedTuple):
    """Rows are sorted by item, inputs first, and then by period. An item is a run of rows joined by storage.

    A recipe takes rows of its own period. The first are the demands, by period, and the rest are the rows' sources.
    """

    item_start: Ints
    period: Ints
    keep: Floats  # of a stored unit, what reaches the next row
    holding: Floats
    fixed_from: Ints  # from this period on, an earlier decision has fixed the conditional expectation of its price
    mean_price: Floats
    mean_premium: Floats  # the scarcity premium on means: the reduced cost of storing a unit
    safety: Floats  # a newsvendor's stock at that premium, in standard deviations
    source_start: Ints  # by row; its cheapest source comes first
    demand_start: Ints  # by period
    mean_demand: Floats
    is_sale: Bools  # by demand; the others are right-hand sides
    margin: Floats  # by demand, as a share of its revenue in the mean-value solution
    recipe_period: Ints
    money: Floats  # a demand's revenue or a source's cost, for a unit
    input_start: Ints
    input_row: Ints
    input_amount: Floats


@dataclass
class Dualised:
    """`on_means` is the bound at the mean-value prices. A demand is a column's capacity or a right-hand side."""

    problem: DualProblem
    on_means: float
    demand_column: Ints  # or -1
    demand_row: Ints  # or -1
    rows: Ints  # the program's, in the problem's order


def dualised(flat: FlatProgram, solution: LpSolution) -> Dualised | None:
    """Coefficients are taken at their means. None if a column makes two items, or an item is made from itself.

    Rows that are no item's balance keep their mean-value prices, as do the capacities of productions.
    """
    rows = np.flatnonzero(is_item := item_rows(flat))
    matrix, is_limited = Sparse(flat.matrix[rows]), np.isfinite(flat.upper)
    outputs = np.asarray((matrix > 0).sum(axis=0))
    if not len(rows) or (outputs > 1).any() or np.isinf(flat.lower).any():
        return None
    is_sale, fixed = is_limited & (outputs == 0), np.where(is_item, 0.0, solution.row_prices.clip(0))
    toll = np.where(is_limited & ~is_sale, solution.column_prices.clip(0), 0.0)
    if (least := least_prices(matrix[:, ~is_sale], (flat.profit + fixed @ flat.matrix - toll)[~is_sale])) is None:
        return None
    fixed[rows] = least
    profit, price = flat.profit + fixed @ flat.matrix, (solution.row_prices[rows] - least).clip(0)
    supplies = Supplies(flat, rows, matrix, (toll - profit).clip(0))
    if (order := supplies.inputs_first()) is None:
        return None
    span, rhs = np.where(is_limited, flat.upper - flat.lower, 0.0), (flat.rhs - flat.matrix @ flat.lower)[rows]
    sales = np.flatnonzero(is_sale & (profit > 0))
    on_means = flat.lower @ profit - fixed @ flat.rhs + span @ toll - price @ rhs
    on_means += span[sales] @ (profit + price @ matrix)[sales].clip(0)
    needs = np.flatnonzero((rhs != 0) | np.isin(rows, list(flat.random_rhs)))
    period = np.append(flat.column_period[sales], flat.row_period[rows[needs]])
    by_period = np.argsort(period, kind="stable")

    def by_demand(of_sales: Floats | Ints | int, of_needs: Floats | Ints | int) -> np.ndarray:
        return np.append(np.broadcast_to(of_sales, len(sales)), np.broadcast_to(of_needs, len(needs)))[by_period]

    taken = sparse.vstack([supplies.takes[sales], sparse.eye_array(len(rows), format="csr")[needs]], "csr")[by_period]
    demands = period[by_period], by_demand(span[sales], rhs[needs]), by_demand(profit[sales], 0), Sparse(taken)
    problem = _problem(supplies, order, price, *demands)
    return Dualised(problem, float(on_means), by_demand(sales, -1), by_demand(-1, rows[needs]), rows[order])


def _problem(
    s: Supplies, order: Ints, price: Floats, period: Ints, means: Floats, revenue: Floats, taken: Sparse
) -> DualProblem:
    """The last four are by demand."""
    place, is_sale, fixed_from = np.argsort(order), revenue > 0, s.period.copy()
    np.minimum.at(fixed_from, s.made, s.decided + 1)
    fixed_from[np.setdiff1d(place, np.append(s.made, s.next))] = 0
    margin = (1 - taken @ price / np.where(is_sale, revenue, np.inf)).clip(_LEAST_MARGIN)
    kept = (s.keep * price[s.next] - s.holding).clip(0)
    premium = np.maximum(price - kept, _LEAST_PREMIUM * price) + 1e-12
    markup = np.median((margin / (1 - margin).clip(_LEAST_MARGIN))[is_sale]) if is_sale.any() else 1.0
    safety = -special.ndtri(premium / (premium + markup * price + 1e-12))
    by_row = np.lexsort((s.cost + s.inputs @ price, place[s.made]))
    recipes = Sparse(sparse.vstack([taken, s.inputs[by_row]], "csr"))
    return DualProblem(
        np.flatnonzero(np.diff(s.item[order], prepend=-1, append=-1)),
        period=s.period[order],
        keep=s.keep[order],
        holding=s.holding[order],
        fixed_from=fixed_from[order],
        mean_price=price[order],
        mean_premium=premium[order],
        safety=safety[order],
        source_start=len(period) + np.searchsorted(place[s.made][by_row], np.arange(len(order) + 1)),
        demand_start=np.searchsorted(period, np.arange(s.periods + 1)),
        mean_demand=means,
        is_sale=is_sale,
        margin=margin,
        recipe_period=np.append(period, s.decided[by_row]),
        money=np.append(revenue, s.cost[by_row]),
        input_start=recipes.indptr.astype(np.int64),
        input_row=place[recipes.indices].astype(np.uint32),
        input_amount=recipes.data,
    )
