"""Constraint handling: which rows limit a run, which are only penalised, and which columns follow other flows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import Floats, Ints
from pyomo_scm.policies.safety_stock.structure import FORCED, ON_DEMAND, SLACK, STORE, Structure
from pyomo_scm.uncertainty.polynomial import ranges

NEVER, OWN_PERIOD, ALWAYS = range(3)  # when a row stops the runs that take from it
_PENALTY = 2.0  # times the most that a unit can be worth: breaking a row must not pay, but more only adds noise
_NONE = np.zeros(0, dtype=np.int64)


@record("duties", "stops row_penalty lower column_penalty follower_start follower_column settled_row settling_column")
class ConstraintHandling(NamedTuple):
    stops: Any
    row_penalty: Any  # in training, for each unit short; 0 if the policy cannot break the row
    lower: Any
    column_penalty: Any
    follower_start: Any  # for each row, by merit, the forced flows out of it or the flows on demand into it
    follower_column: Any
    # In order, the rows of accounts and the columns that bring them to 0. Files before version 7 have none.
    settled_row: Any = _NONE
    settling_column: Any = _NONE

    @staticmethod
    def plain(height: int, width: int) -> ConstraintHandling:
        stops, start = np.full(height, OWN_PERIOD), np.zeros(height + 1, dtype=np.int64)
        return ConstraintHandling(stops, np.zeros(height), np.zeros(width), np.zeros(width), start, start[:0])


def handling_of(s: Structure) -> ConstraintHandling:
    flat, (height, width) = s.flat, s.flat.matrix.shape
    period, gives = flat.column_period[s.column], s.amount > 0
    last_supply, first_use = np.full(height, -1), np.full(height, flat.periods)
    np.maximum.at(last_supply, s.row[gives], period[gives])
    np.minimum.at(first_use, s.row[~gives], period[~gives])
    early = first_use < flat.row_period
    stops = np.where(s.is_side & (s.mirror | (last_supply == flat.row_period)), NEVER, OWN_PERIOD)
    stops[s.is_lot_row] = NEVER
    stops[early & (last_supply < first_use) & ~s.mirror] = ALWAYS
    can_be_overdrawn = s.rows_with(s.accounts.is_own[s.column] & (flat.lower[s.column] < 0))
    stops[s.accounts.is_auxiliary | can_be_overdrawn] = NEVER
    stops[s.accounts.limiting(flat)] = OWN_PERIOD

    needs = flat.rhs_range[1] > 0
    stops[[i for i in flat.random_rhs if stops[i] == ALWAYS]] = OWN_PERIOD
    for (i, j), (low, high) in zip(flat.random_matrix, ranges(list(flat.random_matrix.values())), strict=True):
        needs[i] |= low < 0 and (high > 0 or flat.column_period[j] < flat.row_period[i])
    at_risk = needs | (stops == NEVER) | (early & (stops != ALWAYS))
    slacks = (s.role == SLACK) & np.isinf(flat.upper) & ~s.has_random_entry
    slacks &= np.bincount(s.column[~gives], minlength=width) == 0
    at_risk &= ~(s.rows_with(gives & slacks[s.column] & (period == flat.row_period[s.row])) & s.is_side)
    conserved = np.append(flat.conserved_rows, flat.conserved_rows + 1)
    at_risk[conserved], at_risk[s.is_lot_row] = flat.rows_at_risk[conserved], False

    size, prices = np.abs(s.amount), np.abs(s.plan.row_prices)
    turnover = np.abs(s.profit) + np.bincount(s.column, size * prices[s.row], width) + 1e-3 * np.abs(s.profit).max()
    worth, largest = np.zeros((2, height))
    np.maximum.at(worth, s.row, turnover[s.column])
    np.maximum.at(largest, s.row, size)
    penalty = _PENALTY * np.maximum(worth / np.where(largest > 0, largest, 1.0), np.maximum(prices, 1e-6))

    lower = flat.lower.clip(0)
    alone = gives & (np.bincount(s.row, minlength=height) == 1)[s.row] & ~np.isin(s.row, list(flat.random_rhs))
    np.maximum.at(lower, s.column[alone], flat.rhs[s.row[alone]] / s.amount[alone])
    penalties = penalty * at_risk, lower, _PENALTY * turnover * (flat.lower > 0)
    return ConstraintHandling(stops, *penalties, *_followers(s), *s.accounts.settling(flat, s.plan))


def _followers(s: Structure) -> tuple[Ints, Ints]:
    """Forced flows go soonest first. Flows on demand go by what would expire first, and then by cost."""
    life = np.zeros(len(s.item) + 1)  # how many more periods a row's goods can be kept; the last is for no row
    for e in (
        np.flatnonzero(s.takes & (s.role[s.column] == STORE))[::-1].tolist() if (s.role == ON_DEMAND).any() else ()
    ):
        life[s.row[e]] = max(life[s.row[e]], 1 + life[s.output_row[s.column[e]]])
    columns = np.flatnonzero((s.role == FORCED) | (s.role == ON_DEMAND))
    forced = s.role[columns] == FORCED
    owner = np.where(forced, s.source[columns], s.output_row[columns])
    value = np.where(forced, s.weight[s.item[s.output_row]][columns] * s.output_amount[columns], s.profit[columns])
    unit = np.where(forced, s.source_amount[columns], s.output_amount[columns])
    start, order = lists(owner, len(s.item), -value / unit, np.where(forced, s.lag[columns], life[s.source[columns]]))
    return start, columns[order]


def lists(owner: Ints, count: int, *keys: Floats) -> tuple[Ints, Ints]:
    """Where each owner's list starts, and the members in order: by the last key first."""
    order = np.lexsort((np.arange(len(owner)), *keys, owner))
    return np.searchsorted(owner[order], np.arange(count + 1)), order
