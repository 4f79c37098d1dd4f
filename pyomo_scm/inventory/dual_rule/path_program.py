"""Tightens the dual decision rule where it takes a limit at a fixed price, by an information relaxation.

A planner is told a whole path of demands, and keeps every row and capacity. Whatever is on its way earns the planner
no surprise in its price: that is paid back, which costs a true policy nothing on average (Brown, Smith and Sun 2010).
The rule's prices are feasible for the dual of this linear program, so its optimum is at most the rule's value.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats, Sparse
from pyomo_scm.inventory.dual_rule.dual_problem import Dualised
from pyomo_scm.inventory.dual_rule.supplies import item_rows
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.highs import HighsProgram
from pyomo_scm.program.problem import Part


class PathData(NamedTuple):
    """Some paths' data, with a row for each."""

    profit: Floats  # less the penalty
    upper: Floats
    rhs: Floats
    demands: Floats


def has_fixed_prices(flat: FlatProgram) -> bool:
    """Whether a row is no item's balance, or a production that is not free has a capacity."""
    is_item = item_rows(flat)
    makes = is_item @ flat.matrix.maximum(0) > 0
    return bool(not is_item.all() or (makes & (flat.profit < 0) & np.isfinite(flat.upper)).any())


class PathProgram:
    def __init__(self, part: Part, dualised: Dualised) -> None:
        m, self._part, self._dualised = dualised.problem, part, dualised
        self._matrix = Sparse(part.flat.matrix[dualised.rows])
        self._takes = Sparse((m.input_amount, m.input_row, m.input_start), (len(m.money), len(m.period)))
        program = self._program()
        program.solve()
        self._basis = program.highs.getBasis()

    def start(self, count: int) -> PathData:
        flat, demands = self._part.flat, self._dualised.problem.mean_demand
        return PathData(*(np.tile(each, (count, 1)) for each in (flat.profit, flat.upper, flat.rhs, demands)))

    def note(self, paths: PathData, t: int, outputs: Floats, demands: np.ndarray, surprises: Floats) -> None:
        """Put in what the paths met in a period. `surprises` are the prices, less their means over its outcomes."""
        flat, stage = self._part.flat, self._part.stages[t]
        own = slice(*self._dualised.problem.demand_start[t : t + 2])
        paths.profit[:] -= (surprises @ self._matrix) * (flat.column_period < t)
        paths.upper[:, flat.columns_of(t).start + stage.random_upper] = outputs[:, stage.layout.upper]
        paths.rhs[:, flat.rows_of(t).start + stage.random_rhs] = outputs[:, stage.layout.rhs]
        paths.demands[:, own] = demands[:, own]

    def changes(self, paths: PathData, prices: Floats, stop: Callable[[], bool]) -> Floats:
        """For each path, its optimum less the rule's value at its last `prices`. Without an optimum it is 0."""
        lower, program, found = self._part.flat.lower, self._program(), np.zeros(len(prices))
        program.start_from(self._basis)
        for k, value in enumerate(self._values(paths, prices)):
            program.set_profit(paths.profit[k])
            program.set_bounds(lower, np.maximum(paths.upper[k], lower))
            program.set_rhs(paths.rhs[k])
            if program.solve(stop) == "optimal":
                found[k] = program.solution().value - value
        return found

    def _values(self, paths: PathData, prices: Floats) -> Floats:
        """The dual objective: the paths' data at the mean-value prices, and then what the rule's prices change."""
        flat, plan, random = self._part.flat, self._part.nearest_solution, list(self._part.flat.random_upper)
        values = self._dualised.on_means - (paths.rhs - flat.rhs) @ plan.row_prices.clip(0)
        values += (paths.upper[:, random] - flat.upper[random]) @ plan.column_prices[random].clip(0)
        moved = self._margins(prices) - self._margins(self._dualised.problem.mean_price[None])
        return np.asarray(values + (paths.demands * moved).sum(axis=1))

    def _margins(self, prices: Floats) -> Floats:
        """What a unit of each demand adds to the dual objective."""
        m = self._dualised.problem
        margins = (m.money - prices @ self._takes.T)[:, : len(m.is_sale)]
        return np.where(m.is_sale, margins.clip(0), margins)

    def _program(self) -> HighsProgram:
        flat = self._part.flat
        return HighsProgram(flat.profit, flat.lower, flat.upper, flat.matrix, flat.rhs, names=flat)
