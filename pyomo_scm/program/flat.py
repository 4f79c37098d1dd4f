"""The whole horizon as one linear program whose coefficients may be polynomials."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import Bools, Floats, Ints, Sparse
from pyomo_scm.uncertainty.importance import PathSampler
from pyomo_scm.uncertainty.polynomial import Quantity, ranges, variables_of
from pyomo_scm.uncertainty.shocks import Shocks, shocks_by_period
from pyomo_scm.uncertainty.sums import Summands, summands


@record(
    "program",
    "periods column_names column_period profit lower upper row_names "
    "row_period is_balance matrix rhs random_profit random_upper random_rhs random_matrix",
)
@dataclass(eq=False)
class FlatProgram:
    """Maximise `profit @ x` subject to `matrix @ x >= rhs` and `lower <= x <= upper`.

    The arrays hold means, and the `random_*` mappings hold the polynomials behind them, by index.
    Columns and rows are sorted by period, and periods count from 0.
    """

    periods: int
    column_names: list[str]  # a production has the same name in every period
    column_period: Ints
    profit: Floats
    lower: Floats
    upper: Floats
    row_names: list[str]  # a balance row is named after its item
    row_period: Ints
    is_balance: Bools
    matrix: Sparse
    rhs: Floats
    random_profit: dict[int, Quantity]
    random_upper: dict[int, Quantity]
    random_rhs: dict[int, Quantity]
    random_matrix: dict[tuple[int, int], Quantity]

    @cached_property
    def shocks(self) -> list[Shocks]:
        """What each period reveals."""
        return shocks_by_period(variables_of(self._random_quantities()), self.periods)

    @cached_property
    def summands(self) -> Summands:
        return summands(self._random_quantities())

    @cached_property
    def path_sampler(self) -> PathSampler:
        """A variable's family is the first column that it acts on."""
        users: dict[str, list[Quantity]] = {}
        for j, quantity in (*self.random_upper.items(), *self.random_profit.items()):
            users.setdefault(self.column_names[j], []).append(quantity)
        for (_, j), quantity in self.random_matrix.items():
            users.setdefault(self.column_names[j], []).append(quantity)
        families = {v.name: name for name, used in reversed(users.items()) for v in variables_of(used)}
        return PathSampler(self.shocks, self.summands, families)

    @cached_property
    def can_be_infeasible(self) -> bool:
        """False if starting nothing keeps every row, whatever has happened, but for those that can be paid off."""
        cells, (least, most) = self.matrix.tocoo(), self.entry_ranges
        row, column = cells.row, cells.col
        earlier = self.column_period[column] < self.row_period[row]
        at_risk = self.rhs_range[1] > 0
        at_risk[row[earlier & ((least < 0) | (self.lower[column] < 0))]] = True
        harmless = np.isinf(self.upper) & (np.bincount(column[least < 0], minlength=len(self.upper)) == 0)
        at_risk[row[~earlier & harmless[column] & (least > 0) & (least == most)]] = False
        floors = (self.lower > 0).any() or (self.lower[list(self.random_upper)] < 0).any() or (self.upper < 0).any()
        return bool(at_risk.any() or floors)

    @cached_property
    def entry_ranges(self) -> tuple[Floats, Floats]:
        """The least and the most that each stored entry of the matrix can be."""
        cells = self.matrix.tocoo()
        places = zip(cells.row.tolist(), cells.col.tolist(), strict=True) if self.random_matrix else ()
        return _ranges(cells.data, {k: self.random_matrix[p] for k, p in enumerate(places) if p in self.random_matrix})

    @cached_property
    def rhs_range(self) -> tuple[Floats, Floats]:
        return _ranges(self.rhs, self.random_rhs)

    @cached_property
    def profit_range(self) -> tuple[Floats, Floats]:
        return _ranges(self.profit, self.random_profit)

    def _random_quantities(self) -> list[Quantity]:
        groups = (self.random_profit, self.random_upper, self.random_rhs, self.random_matrix)
        return [quantity for group in groups for quantity in group.values()]

    def columns_of(self, period: int) -> slice:
        return slice(*np.searchsorted(self.column_period, [period, period + 1]).tolist())

    def rows_of(self, period: int) -> slice:
        return slice(*np.searchsorted(self.row_period, [period, period + 1]).tolist())

    def describe_column(self, column: int) -> str:
        return f"{self.column_names[column]!r} in period {self.column_period[column] + 1}"

    def describe_row(self, row: int) -> str:
        name = f"the balance of {self.row_names[row]!r}" if self.is_balance[row] else self.row_names[row]
        return f"{name} in period {self.row_period[row] + 1}"

    def select(self, rows: Ints, columns: Ints) -> FlatProgram:
        """The program of some rows and columns, given in ascending order."""
        row_of = {old: new for new, old in enumerate(rows.tolist())}
        column_of = {old: new for new, old in enumerate(columns.tolist())}
        return FlatProgram(
            self.periods,
            [self.column_names[j] for j in columns],
            self.column_period[columns],
            self.profit[columns],
            self.lower[columns],
            self.upper[columns],
            [self.row_names[i] for i in rows],
            self.row_period[rows],
            self.is_balance[rows],
            Sparse(self.matrix[rows][:, columns]),
            self.rhs[rows],
            {column_of[j]: q for j, q in self.random_profit.items() if j in column_of},
            {column_of[j]: q for j, q in self.random_upper.items() if j in column_of},
            {row_of[i]: q for i, q in self.random_rhs.items() if i in row_of},
            {
                (row_of[i], column_of[j]): q
                for (i, j), q in self.random_matrix.items()
                if i in row_of and j in column_of
            },
        )

    def in_units(self, row_unit: Floats, column_unit: Floats, money: float) -> FlatProgram:
        """The same program with each row, each column and money measured in the given units."""
        return replace(
            self,
            profit=self.profit * column_unit / money,
            lower=self.lower / column_unit,
            upper=self.upper / column_unit,
            matrix=Sparse(sparse.diags_array(1 / row_unit) @ self.matrix @ sparse.diags_array(column_unit)),
            rhs=self.rhs / row_unit,
            random_profit={j: q * float(column_unit[j] / money) for j, q in self.random_profit.items()},
            random_upper={j: q / float(column_unit[j]) for j, q in self.random_upper.items()},
            random_rhs={i: q / float(row_unit[i]) for i, q in self.random_rhs.items()},
            random_matrix={(i, j): q * float(column_unit[j] / row_unit[i]) for (i, j), q in self.random_matrix.items()},
        )


def _ranges(means: Floats, random: dict[int, Quantity]) -> tuple[Floats, Floats]:
    ends = np.tile(means, (2, 1))
    ends[:, list(random)] = np.reshape(ranges(list(random.values())), (-1, 2)).T
    return ends[0], ends[1]
