"""Facts about each of a program's independent blocks, found for all of them at once."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_scm.arrays import Bools, Floats, Ints
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.recourse import rows_that_can_break
from pyomo_scm.uncertainty.polynomial import Quantity, RandomVariable, variables_of
from pyomo_scm.uncertainty.shocks import scenarios_of, shocks_by_period


class Census:
    """Each answer is an array with an entry for each block."""

    def __init__(self, flat: FlatProgram, blocks: Sequence[tuple[Ints, Ints]]) -> None:
        self.flat, self._blocks = flat, blocks
        self._of_row, self._of_column = (np.zeros(size, dtype=np.int64) for size in flat.matrix.shape)
        for k, (rows, columns) in enumerate(blocks):
            self._of_row[rows] = self._of_column[columns] = k

    def block(self, k: int) -> FlatProgram:
        """One as a program of its own, for a question that must be asked of it alone."""
        return self.flat.select(*self._blocks[k])

    def has(self, rows: Any = slice(0), columns: Any = slice(0)) -> Bools:
        """Whether it has any of these, which are given by index or by mask."""
        return np.bincount(np.append(self._of_row[rows], self._of_column[columns]), minlength=len(self._blocks)) > 0

    @cached_property
    def states(self) -> Ints:
        """As `Part.states`, counted from the rows so that no stage has to be built."""
        flat, cells, first = self.flat, self.flat.matrix.tocoo(), self.flat.row_period.copy()
        np.minimum.at(first, cells.row, flat.column_period[cells.col])
        owed = (self._of_row[(first <= t) & (t < flat.row_period)] for t in range(flat.periods))
        found: Ints = np.max([np.bincount(each, minlength=len(self._blocks)) for each in owed], axis=0)
        return found

    @cached_property
    def most_columns(self) -> Ints:
        """In one period."""
        counts = np.zeros((len(self._blocks), self.flat.periods), dtype=np.int64)
        np.add.at(counts, (self._of_column, self.flat.column_period), 1)
        return np.asarray(counts.max(axis=1))

    @cached_property
    def can_be_infeasible(self) -> Bools:
        return self.has(rows=rows_that_can_break(self.flat), columns=self.flat.columns_at_risk)

    @cached_property
    def scenarios(self) -> Floats:
        return np.array([scenarios_of(shocks_by_period(own, self.flat.periods)) for own in self._variables])

    @cached_property
    def is_self_contained(self) -> Bools:
        """Whether it shares no random variable with another block, and has no Markov chain."""
        users = Counter(variable for own in self._variables for variable in own)
        return np.array([all(users[v] == 1 and not v.source.markov for v in own) for own in self._variables])

    @cached_property
    def _variables(self) -> list[list[RandomVariable]]:
        flat, quantities = self.flat, [list[Quantity]() for _ in self._blocks]
        by_row = [*flat.random_rhs.items(), *((i, quantity) for (i, _), quantity in flat.random_matrix.items())]
        by_column = [*flat.random_upper.items(), *flat.random_profit.items()]
        for owners, found in ((self._of_row.tolist(), by_row), (self._of_column.tolist(), by_column)):
            for place, quantity in found:
                quantities[owners[place]].append(quantity)
        return [variables_of(own) for own in quantities]
