"""A part and its network as sequences of Python numbers, which is what recording a tape reads fastest."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pyomo_scm.arrays import Sparse
from pyomo_scm.policies.safety_stock.handling import ConstraintHandling
from pyomo_scm.policies.safety_stock.lots import Lots
from pyomo_scm.policies.safety_stock.network import Network
from pyomo_scm.policies.safety_stock.structure import FORCED, MAKE, ON_DEMAND, SLACK, STORE
from pyomo_scm.program.flat import FlatProgram

_FINE = 0.25  # in mean flows: smaller multiples blur into a slope, which training can follow
Terms = dict[int, list[tuple[int, float]]]


class Layout:
    """The parameters are three for each column or lot, and two for each row or make with a random cost.

    A maker's target has a constant and shares of need and supply; a row has a spread and a share that is owed.
    A lot has a reorder point and, for training only, the width of its ramp and the slope of its minimum.
    """

    def __init__(self, flat: FlatProgram, network: Network, plans_lots_ahead: bool = False) -> None:
        self.flat, (height, width), self.plans_lots_ahead = flat, flat.matrix.shape, plans_lots_ahead
        n = self.network = Network(*(_listed(field) for field in network))
        # For each stage, the first and the last of its period.
        self.first, self.last = (
            (np.searchsorted(flat.user_periods.stages, flat.user_periods.stages, side) - (side == "right")).tolist()
            for side in ("left", "right")
        )
        handling = self.handling = ConstraintHandling(
            *map(_listed, network.handling or ConstraintHandling.plain(height, width))
        )
        self.prices, self.reserves = _terms(n.prices), _terms(n.reserves)
        self.forced: dict[int, list[int]] = {}
        self.on_demand: dict[int, list[int]] = {}
        for row in np.flatnonzero(np.diff(handling.follower_start)).tolist():
            for j in handling.follower_column[handling.follower_start[row] : handling.follower_start[row + 1]]:
                {FORCED: self.forced, ON_DEMAND: self.on_demand}[n.role[j]].setdefault(row, []).append(j)
        self.spreads, self.owed = 3 * width, 3 * width + height
        self.price_parameter = {j: self.owed + height + 2 * k for k, j in enumerate(self.prices)}
        self.parameter_count = self.owed + height + 2 * len(self.prices)
        lots = self.lots = Lots(*map(_listed, network.lots)) if network.lots else None
        self.in_lots = {j for j in range(width) if lots.multiple[j] or lots.switch[j] >= 0} if lots else set()
        self.lumpy = {j for j in self.in_lots if lots and (lots.switch[j] >= 0 or lots.multiple[j] > _FINE)}
        self.has_reorder_points = bool(lots and lots.has_reorder_points)
        self.counters = {*lots.count, *lots.switch} if lots else set()
        made, each = [j for j in sorted(self.in_lots) if n.role[j] == MAKE], 3 if self.has_reorder_points else 2
        self.lot_parameter = {j: self.parameter_count + each * k for k, j in enumerate(made)}
        self.parameter_count += each * len(made)
        self.settling: dict[int, list[tuple[int, int]]] = {}  # by period, the rows of accounts and their columns
        for row, j in zip(handling.settled_row, handling.settling_column, strict=True):
            self.settling.setdefault(n.row_period[row], []).append((row, j))
        self.in_accounts = set(handling.settling_column)
        # For each balance that cannot lose its surplus, what takes it in the end.
        self.outlets: dict[int, list[tuple[int, float]]] = {}
        rank, takers = {STORE: 0, ON_DEMAND: 1, SLACK: 2}, _terms(Sparse(-flat.matrix[flat.conserved_rows]))
        for k, row in enumerate(flat.conserved_rows.tolist()):
            own = [(j, size) for j, size in takers.get(k, ()) if size > 0 and n.column_period[j] == n.row_period[row]]
            self.outlets[row] = sorted(own, key=lambda pair: rank.get(n.role[pair[0]], 3))

    @cached_property
    def members(self) -> Terms:
        return _terms(self.network.members)

    @cached_property
    def orders(self) -> Terms:
        return _terms(self.network.orders)

    @cached_property
    def entries(self) -> Terms:
        """By column."""
        found = _terms(Sparse(self.flat.matrix.T))
        for i, j in self.flat.random_matrix:
            if all(row != i for row, _ in found.setdefault(j, [])):
                found[j].append((i, 0.0))
        return found

    def groups(self, period: int) -> list[list[int]]:
        n = self.network
        spans = range(n.period_start[period], n.period_start[period + 1])
        return [n.group_column[n.group_start[k] : n.group_start[k + 1]] for k in spans]

    def inputs(self, j: int) -> list[tuple[int, float]]:
        """As netting sees them: by family, and at their means."""
        n = self.network
        return [(n.input_row[e], n.input_amount[e]) for e in range(n.input_start[j], n.input_start[j + 1])]


def _listed(field: Any) -> Any:
    """A view is read as quickly as a list, and takes no memory."""
    return field.data if isinstance(field, np.ndarray) else field


def _terms(matrix: Sparse | None) -> Terms:
    """The entries of each row that has any."""
    if matrix is None:
        return {}
    starts, pairs = matrix.indptr.tolist(), list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    return {k: pairs[starts[k] : starts[k + 1]] for k in np.flatnonzero(np.diff(matrix.indptr)).tolist()}
