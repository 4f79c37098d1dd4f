"""The whole horizon as one linear program whose coefficients may be polynomials."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import Bools, Floats, Ints, Sparse
from pyomo_scm.errors import UnsupportedError
from pyomo_scm.uncertainty.importance import PathSampler
from pyomo_scm.uncertainty.polynomial import Quantity, ranges, variables_of
from pyomo_scm.uncertainty.shocks import Shocks, scenarios_of, shocks_by_period
from pyomo_scm.uncertainty.sums import Summands, summands

Value = TypeVar("Value")


class ExpectationConstraints(NamedTuple):
    """The expectation of `matrix @ x` is at least `rhs`."""

    matrix: Sparse
    rhs: Floats
    names: list[str]


@record("timing", "phases seen_early")
class Timing(NamedTuple):
    """Of a model with decisions that come before some of their period's random variables."""

    phases: Ints  # by column, a `Phase`
    seen_early: list[str]  # the variables that are seen before the early decisions


@record("true periods", "stages columns rows")
class TruePeriods(NamedTuple):
    """The user's periods, in a program whose own are stages. A stage that sees nothing before period 1 has -1."""

    stages: Ints
    columns: Ints
    rows: Ints


@record("cycle", "start end discount")
class Cycle(NamedTuple):
    """The periods from `start` up to `end` recur for ever, and each lap's money is `discount` times the last one's."""

    start: int
    end: int
    discount: float

    @property
    def length(self) -> int:
        return self.end - self.start

    def fold(self, period: int) -> tuple[int, int]:
        """How many laps a period comes after the one that it repeats, and that one."""
        laps = max((period - self.start) // self.length, 0)
        return laps, period - laps * self.length


def surplus_name(item: str) -> str:
    """The side of an item's balance that keeps its surplus from vanishing."""
    return f"the surplus of {item!r}, which must be used, kept or disposed of,"


@record(
    "program",
    "periods column_names column_period profit lower upper row_names "
    "row_period is_balance matrix rhs random_profit random_upper random_rhs random_matrix step in_mean "
    "timing true_periods cycle",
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
    step: Floats | None = None  # of which each column is a whole number; 0 for a continuous one
    in_mean: Bools | None = None  # the rows that need hold only in expectation
    timing: Timing | None = None  # only until it is retimed
    true_periods: TruePeriods | None = None  # only once it is
    cycle: Cycle | None = None  # only in the user's own program

    def __post_init__(self) -> None:
        """Sparse arithmetic drops zeros, but a random entry is stored even if its mean is 0."""
        places = np.array(list(self.random_matrix), dtype=np.int64).reshape(-1, 2)
        if len(places) and len(lost := places[self.matrix[places[:, 0], places[:, 1]] == 0]):
            cells = self.matrix.tocoo()
            where = np.append(cells.row, lost[:, 0]), np.append(cells.col, lost[:, 1])
            self.matrix = Sparse((np.pad(cells.data, (0, len(lost))), where), self.matrix.shape)

    @cached_property
    def user_periods(self) -> TruePeriods:
        return self.true_periods or TruePeriods(np.arange(self.periods), self.column_period, self.row_period)

    def picked_periods(self, rows: Ints | slice, columns: Ints | slice) -> TruePeriods | None:
        """The `true_periods` of a program made of some rows and columns."""
        return (own := self.true_periods) and TruePeriods(own.stages, own.columns[columns], own.rows[rows])

    @cached_property
    def integers(self) -> Ints:
        return np.flatnonzero(() if self.step is None else self.step)

    @cached_property
    def expected_rows(self) -> Ints:
        return np.flatnonzero(() if self.in_mean is None else self.in_mean)

    def refuse_extras(self, who: str, *, integers: bool = True, cycles: bool = True) -> None:
        """Raise if it has integer variables, rows that hold in expectation, or a cycle."""
        if cycles and self.cycle:
            what = "a horizon without end"
        elif integers and len(self.integers):
            what = f"lots and integer variables, such as {self.describe_column(self.integers[0])}"
        elif len(self.expected_rows):
            what = self.row_names[self.expected_rows[0]]
        else:
            return
        raise UnsupportedError(f"{who} cannot take {what}. scm.solve can, with its default method and options.")

    @cached_property
    def shocks(self) -> list[Shocks]:
        """What each period reveals."""
        return shocks_by_period(variables_of(self.random_quantities()), self.periods)

    @property
    def scenarios(self) -> float:
        """How many there are; infinite if a variable is continuous."""
        return scenarios_of(self.shocks)

    @cached_property
    def summands(self) -> Summands:
        return summands(self.random_quantities())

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
    def conserved_rows(self) -> Ints:
        """The balances that are equalities. The row after each is its other side."""
        names = self.row_names
        return np.array(
            [i - 1 for i in np.flatnonzero(~self.is_balance).tolist() if i and names[i] == surplus_name(names[i - 1])],
            dtype=np.int64,
        )

    @cached_property
    def rows_at_risk(self) -> Bools:
        """The rows that starting nothing may break, whatever has happened, but for those that can be paid off."""
        cells, (least, most), width = self.matrix.tocoo(), self.entry_ranges, len(self.upper)
        row, column = cells.row, cells.col
        earlier = self.column_period[column] < self.row_period[row]
        at_risk = self.rhs_range[1] > 0
        at_risk[row[earlier & ((least < 0) | (self.lower[column] < 0))]] = True

        def count(entries: Bools) -> Ints:
            return np.bincount(column[entries], minlength=width)

        unlimited, certain = np.isinf(self.upper), ~earlier & (least == most)
        relieved = np.isin(row, row[certain & (least > 0) & (unlimited & (count(least < 0) == 0))[column]])
        at_risk[row[relieved]] = False
        # A surplus can be passed on by a column that takes nothing else which is scarce. Then it is the next row's.
        kept, surplus = np.isin(row, self.conserved_rows), np.isin(row, self.conserved_rows + 1)
        outlet = unlimited & (count((least < 0) & ~surplus & ~relieved) == 1) & (count((least < 0) & kept) == 1)
        at_risk[row[certain & surplus & (least > 0) & outlet[column]]] = False
        returns = np.isinf(self.lower) & (count(~(kept | surplus) | earlier) == 0)
        at_risk[row[certain & kept & (least < 0) & returns[column]]] = False
        return at_risk

    @cached_property
    def columns_at_risk(self) -> Bools:
        """The columns whose bounds may not let them start nothing."""
        every = np.arange(len(self.lower))
        in_rows, is_random = np.isin(every, self.matrix.indices), np.isin(every, list(self.random_upper))
        return (in_rows & (self.lower > 0)) | (is_random & (self.lower < 0)) | (self.upper < 0)

    @cached_property
    def can_be_infeasible(self) -> bool:
        return bool(self.rows_at_risk.any() or self.columns_at_risk.any())

    def without_expectations(self) -> tuple[FlatProgram, ExpectationConstraints | None]:
        """The program without the rows that hold in expectation, and those rows."""
        if not len(rows := self.expected_rows):
            return self if self.in_mean is None else replace(self, in_mean=None), None
        rest = self.select(np.setdiff1d(np.arange(len(self.rhs)), rows), np.arange(len(self.profit)))
        return replace(rest, in_mean=None), ExpectationConstraints(
            Sparse(self.matrix[rows]), self.rhs[rows], [self.row_names[i] for i in rows]
        )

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

    def random_quantities(self) -> list[Quantity]:
        groups = (self.random_profit, self.random_upper, self.random_rhs, self.random_matrix)
        return [quantity for group in groups for quantity in group.values()]

    def columns_of(self, period: int) -> slice:
        return slice(*np.searchsorted(self.column_period, [period, period + 1]).tolist())

    def rows_of(self, period: int) -> slice:
        return slice(*np.searchsorted(self.row_period, [period, period + 1]).tolist())

    def describe_column(self, column: int) -> str:
        return f"{self.column_names[column]!r} in period {self.user_periods.columns[column] + 1}"

    def describe_row(self, row: int) -> str:
        name = f"the balance of {self.row_names[row]!r}" if self.is_balance[row] else self.row_names[row]
        return name if row in self.expected_rows else f"{name} in period {self.user_periods.rows[row] + 1}"

    def select(self, rows: Ints, columns: Ints) -> FlatProgram:
        """The program of some rows and columns, given in ascending order."""
        row_of = {old: new for new, old in enumerate(rows.tolist())}
        column_of = {old: new for new, old in enumerate(columns.tolist())}
        entries = sorted(entry for own in _picked(self._random_entries, row_of).values() for entry in own)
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
            _picked(self.random_profit, column_of),
            _picked(self.random_upper, column_of),
            _picked(self.random_rhs, row_of),
            {(row_of[i], column_of[j]): q for _, (i, j), q in entries if j in column_of},
            None if self.step is None else self.step[columns],
            None if self.in_mean is None else self.in_mean[rows],
            self.timing and self.timing._replace(phases=self.timing.phases[columns]),
            self.picked_periods(rows, columns),
        )

    @cached_property
    def _random_entries(self) -> dict[int, list[tuple[int, tuple[int, int], Quantity]]]:
        """By row, each with its place in the order of `random_matrix`."""
        found: dict[int, list[tuple[int, tuple[int, int], Quantity]]] = {}
        for k, (place, quantity) in enumerate(self.random_matrix.items()):
            found.setdefault(place[0], []).append((k, place, quantity))
        return found

    def in_units(self, row_unit: Floats, column_unit: Floats, money: float) -> FlatProgram:
        """The same program with each row, each column and money measured in the given units."""
        return replace(
            self,
            profit=self.profit * column_unit / money,
            lower=self.lower / column_unit,
            upper=self.upper / column_unit,
            matrix=Sparse(sparse.diags_array(1 / row_unit) @ self.matrix @ sparse.diags_array(column_unit)),
            rhs=self.rhs / row_unit,
            step=None if self.step is None else self.step / column_unit,
            random_profit={j: q * float(column_unit[j] / money) for j, q in self.random_profit.items()},
            random_upper={j: q / float(column_unit[j]) for j, q in self.random_upper.items()},
            random_rhs={i: q / float(row_unit[i]) for i, q in self.random_rhs.items()},
            random_matrix={(i, j): q * float(column_unit[j] / row_unit[i]) for (i, j), q in self.random_matrix.items()},
        )


def _picked(values: dict[int, Value], new_index: dict[int, int]) -> dict[int, Value]:
    """It goes through the shorter of the two, so that splitting a program into many takes linear time."""
    shorter = values if len(values) <= len(new_index) else new_index
    return {new_index[k]: values[k] for k in shorter if k in values and k in new_index}


def _ranges(means: Floats, random: dict[int, Quantity]) -> tuple[Floats, Floats]:
    ends = np.tile(means, (2, 1))
    ends[:, list(random)] = np.reshape(ranges(list(random.values())), (-1, 2)).T
    return ends[0], ends[1]
