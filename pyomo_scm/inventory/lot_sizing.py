"""Textbook lot sizes, from the requirements of the mean-value solution."""

from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.policies.safety_stock.network import Network
from pyomo_scm.policies.safety_stock.policy import SafetyStockPolicy
from pyomo_scm.policies.safety_stock.structure import MAKE, SALE
from pyomo_scm.program.problem import Part

_KEEPS_VALUE = 0.9  # of its cost: with less, a whole period of stock at the horizon can lose more than it saves


class LotSizes(NamedTuple):
    """For each make that has lots."""

    columns: Ints
    reorder_points: Ints  # their places among the parameters
    extra: Floats  # what an economic lot holds for later periods, in its item's units
    usual: Floats  # that lot, or the least that is allowed, in the make's units


def later_needs(part: Part, n: Network, *, dependent: bool, goes_on: bool = False) -> Floats:
    """For each row, its item's demand: in the row's period, and in each after it while the item can be kept.

    `dependent` demand is what makes need of it. If the business `goes_on`, an item whose closing stock keeps its value
    is in the same demand after the horizon as in the last period.
    """
    uses = Sparse((n.input_amount, n.input_row, n.input_start), (len(n.role), len(n.row_period)))
    is_demand = (n.role == SALE) & (np.isfinite(n.upper) | (np.diff(n.orders.indptr) > 0))  # and so no salvage
    runs = part.nearest_solution.runs.clip(0) * (is_demand | (dependent & (n.role == MAKE)))
    needs = np.append(runs @ uses + part.flat.rhs.clip(0), 0.0)
    following = np.append(np.where(n.row_store >= 0, n.output_row[n.row_store], -1), -1)
    if goes_on:
        is_last = part.flat.user_periods.columns == part.flat.user_periods.stages[-1]
        left = Sparse(uses.multiply(((n.role == SALE) & ~is_demand & is_last)[:, None])).tocoo()
        worth = left.data * part.nearest_solution.row_prices[left.col]
        kept = left.col[(left.data > 0) & (n.profit[left.row] >= _KEEPS_VALUE * worth)]
        following[kept] = kept
    rows = [np.arange(len(n.row_period))]
    while len(rows) < part.flat.periods:
        rows.append(following[rows[-1]])
    return np.asarray(needs[np.column_stack(rows)])


def lot_sizes(policy: SafetyStockPolicy) -> LotSizes:
    """An economic lot covers as many periods as make the fixed and holding costs least for each (Silver and Meal)."""
    n, flat, places = policy.network, policy.part.flat, policy.layout.lot_parameter
    columns, points = np.array([list(places), list(places.values())], dtype=np.int64)
    if not places or n.lots is None or flat.step is None:
        return LotSizes(columns, points, np.zeros(0), np.zeros(0))
    rows, switch = n.output_row[columns], n.lots.switch[columns]
    needs, store, ahead = later_needs(policy.part, n, dependent=True)[rows], n.row_store[rows], np.arange(flat.periods)
    holding = np.where(store >= 0, -flat.profit[store] / n.output_amount[store], 0.0).clip(0)
    fixed = np.where(switch >= 0, -flat.profit[switch] * flat.step[switch], 0.0).clip(0)
    a_period = (fixed[:, None] + holding[:, None] * np.cumsum(needs * ahead, axis=1)) / (ahead + 1)
    period = flat.user_periods.stages
    a_period[ahead + period[n.row_period[rows, None]] > period[-1]] = np.inf
    covered = np.cumsum(needs, axis=1)[np.arange(len(rows)), a_period.argmin(axis=1)]
    least = np.maximum(n.lots.minimum, n.lots.multiple)[columns]
    return LotSizes(columns, points, covered - needs[:, 0], np.maximum(covered / n.output_amount[columns], least))
