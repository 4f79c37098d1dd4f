"""A linear program held in HiGHS, with checked answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from pyomo_scm.arrays import Floats, Ints, Sparse

Status = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]
_FREE_PIVOTS, _PIVOTS_A_LINE = 10_000, 100
_TOLERANCE = 1e-9
_STATUS = highspy.HighsModelStatus


@dataclass
class LpSolution:
    """Prices are what a unit less of a row's right-hand side, or a unit more of a column's bound, is worth."""

    value: float
    runs: Floats
    row_prices: Floats
    column_prices: Floats


class HighsProgram:
    """Maximise `profit @ x` subject to `matrix @ x >= rhs` and `lower <= x <= upper`. Re-solves start warm."""

    def __init__(
        self, profit: Floats, lower: Floats, upper: Floats, matrix: Sparse, rhs: Floats, *, presolve: bool = False
    ) -> None:
        self._presolve = "on" if presolve else "off"
        self.highs: Any = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("small_matrix_value", 1e-12)
        self.highs.setOptionValue("ipm_iteration_limit", 500)
        # On nearly parallel cuts the simplex method can cycle for ever. A solve that meets this limit is retried.
        pivots = _FREE_PIVOTS + _PIVOTS_A_LINE * (len(profit) + len(rhs))
        self.highs.setOptionValue("simplex_iteration_limit", min(pivots, 2**31 - 1))
        self._configure(self._presolve, _TOLERANCE)
        self.width = len(profit)
        self._columns = np.arange(self.width, dtype=np.int32)
        self.highs.addVars(self.width, lower, upper)
        self.set_profit(profit)
        self.add_rows(matrix, rhs)

    def add_rows(self, matrix: Sparse, rhs: Floats) -> None:
        if len(rhs):
            starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
            self.highs.addRows(len(rhs), rhs, np.full(len(rhs), np.inf), matrix.nnz, starts, indices, matrix.data)

    def add_dense_row(self, row: Floats, rhs: float) -> None:
        columns = np.flatnonzero(row).astype(np.int32)
        self.highs.addRow(rhs, np.inf, len(columns), columns, row[columns])

    def delete_rows(self, rows: Ints) -> None:
        self.highs.deleteRows(len(rows), rows.astype(np.int32))

    def set_profit(self, profit: Floats) -> None:
        self.highs.changeColsCost(self.width, self._columns, -profit)

    def set_bounds(self, lower: Floats, upper: Floats, columns: Ints | None = None) -> None:
        which = self._columns if columns is None else columns.astype(np.int32)
        self.highs.changeColsBounds(len(which), which, lower, upper)

    def set_rhs(self, rhs: Floats, rows: Ints | None = None) -> None:
        which = np.arange(len(rhs), dtype=np.int32) if rows is None else rows.astype(np.int32)
        self.highs.changeRowsBounds(len(which), which, rhs, np.full(len(rhs), np.inf))

    def set_entries(self, places: Ints, values: Floats) -> None:
        for (row, column), value in zip(places.tolist(), values.tolist(), strict=True):
            self.highs.changeCoeff(row, column, value)

    def solve(self, stop: Callable[[], bool] | None = None) -> Status:
        """Solve, asking `stop` now and then. Anything but an optimum is confirmed from a cold start."""
        if self.width == 0:
            return "optimal" if max(self.highs.getLp().row_lower_, default=0) <= _TOLERANCE else "infeasible"
        if stop is not None:
            self.highs.clearCallbacks()
            self.highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(stop()))
        self.highs.run()
        status = self.highs.getModelStatus()
        if status not in (_STATUS.kOptimal, _STATUS.kInterrupt):
            status = self._retry()
        known: dict[Any, Status] = {
            _STATUS.kOptimal: "optimal",
            _STATUS.kInfeasible: "infeasible",
            _STATUS.kUnbounded: "unbounded",
            _STATUS.kInterrupt: "stopped",
        }
        return known.get(status, "failed")

    def _retry(self) -> Any:
        # Nearly parallel cuts can defeat the simplex method where the interior-point method still works.
        for presolve, tolerance, solver in (
            ("on", _TOLERANCE, "simplex"),
            ("off", 1e-7, "simplex"),
            ("off", 1e-7, "ipm"),
        ):
            self._configure(presolve, tolerance, solver)
            self.highs.clearSolver()
            self.highs.run()
            status = self.highs.getModelStatus()
            if status in (_STATUS.kOptimal, _STATUS.kInterrupt) or (presolve, status) == ("off", _STATUS.kInfeasible):
                break
        self._configure(self._presolve, _TOLERANCE)
        return status

    def _configure(self, presolve: str, tolerance: float, solver: str = "simplex") -> None:
        self.highs.setOptionValue("solver", solver)
        self.highs.setOptionValue("presolve", presolve)
        self.highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        self.highs.setOptionValue("dual_feasibility_tolerance", tolerance)

    def solution(self) -> LpSolution:
        """The optimum. Call it only after `solve` has returned "optimal"."""
        if self.width == 0:
            return LpSolution(0.0, np.zeros(0), np.zeros(self.highs.getNumRow()), np.zeros(0))
        found = self.highs.getSolution()
        value = -self.highs.getObjectiveValue()
        return LpSolution(value, np.array(found.col_value), np.array(found.row_dual), -np.array(found.col_dual))


def elastic(profit: Floats, lower: Floats, upper: Floats, matrix: Sparse, rhs: Floats, penalty: Floats) -> HighsProgram:
    """The program in which each row may be broken, at its `penalty` a unit. The shortfalls are the last columns."""
    height = len(rhs)
    return HighsProgram(
        np.concatenate([profit, -penalty]),
        np.concatenate([lower, np.zeros(height)]),
        np.concatenate([upper, np.full(height, np.inf)]),
        Sparse(sparse.hstack([matrix, sparse.eye_array(height)], format="csr")),
        rhs,
    )
