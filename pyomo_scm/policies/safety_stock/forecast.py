"""A period's forecast, as numbers on the tape: what has been seen, and conditional means of the rest."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_scm.arrays import Sparse
from pyomo_scm.policies.safety_stock.handling import ALWAYS
from pyomo_scm.policies.safety_stock.layout import Layout
from pyomo_scm.policies.safety_stock.tape import ONE, ZERO, Number, Tape
from pyomo_scm.program.problem import Part


class PeriodForecast:
    """`due` is what each row has or will get. Random `entries` and `profits` are the period's own."""

    def __init__(
        self, part: Part, layout: Layout, tape: Tape, t: int, owed: Sparse, states: Sequence[Number], outputs: range
    ) -> None:
        flat, stage, self._layout, self._tape, self.period = part.flat, part.stages[t], layout, tape, t
        row, column = flat.rows_of(t).start, flat.columns_of(t).start
        self.due: dict[int, Number] = defaultdict(int, enumerate(tape.product(owed, states), row))
        for (i, state), amount in zip(stage.random_inflow.tolist(), outputs[stage.layout.inflow], strict=True):
            self.due[row + i] = tape.add(self.due[row + i], 1, tape.times(amount, states[state]))
        places = [(row + i, column + j) for i, j in stage.random_matrix.tolist()]
        self.entries = dict(zip(places, outputs[stage.layout.matrix], strict=True))
        self.profits = dict(zip((column + stage.random_profit).tolist(), outputs[stage.layout.profit], strict=True))
        last = layout.last[min(t + max(layout.network.item_lead_time), len(part.stages) - 1)]
        self._forecast(part, last, list(outputs))
        for i in (row + np.flatnonzero(flat.rhs[row:])).tolist():
            if i not in flat.random_rhs and (flat.row_period[i] <= last or layout.handling.stops[i] == ALWAYS):
                self.due[i] = tape.add(self.due[i], -float(flat.rhs[i]), ONE)

    def capacity(self, j: int) -> Number | None:
        network = self._layout.network
        if network.forecast_slot[j] >= 0:
            return self._capacities.get(j, ZERO)
        return self._tape.constant(network.upper[j]) if network.upper[j] < math.inf else None

    def within_capacity(self, j: int, request: Number) -> Number:
        return request if (capacity := self.capacity(j)) is None else self._tape.least(request, capacity)

    def _forecast(self, part: Part, last: int, expected: list[Number]) -> None:
        tape, self._capacities = self._tape, dict[int, Number]()
        for t in range(self.period, last + 1):
            stage = part.stages[t]
            if t > self.period:
                expected = tape.product(stage.transition.mean_map, expected[part.stages[t - 1].layout.features])
            columns, rows = part.flat.columns_of(t).start + stage.random_upper, part.flat.rows_of(t).start
            self._capacities.update(
                zip(columns.tolist(), map(tape.positive, expected[stage.layout.upper]), strict=True)
            )
            for i, need in zip((rows + stage.random_rhs).tolist(), expected[stage.layout.rhs], strict=True):
                self.due[i] = tape.add(self.due[i], -1, need)


def owed_by_states(part: Part) -> list[Sparse]:
    """For each period, what its incoming state gives for certain to its own rows, and on average to all later ones."""
    later, found = Sparse((0, 0)), []
    for stage, means in zip(reversed(part.stages), reversed(part.mean_outputs), strict=True):
        later = later @ stage.keep
        owed = Sparse(sparse.vstack([stage.inflow, later], format="csr"))
        found.append(owed[: np.flatnonzero(np.diff(owed.indptr)).max(initial=-1) + 1])
        if len(stage.random_inflow):
            owed = owed + Sparse((means[stage.layout.inflow], tuple(stage.random_inflow.T)), owed.shape)
        later = owed
    return found[::-1]
