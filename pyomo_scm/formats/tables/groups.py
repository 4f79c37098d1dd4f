"""Rows that describe one thing: a row with no period holds for all, and one with a period overrides it there."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import FormatError
from pyomo_scm.formats.chain_data import ChainBuilder
from pyomo_scm.formats.problems import AlreadyReportedError, Problems
from pyomo_scm.formats.tables.rows import LIMITS, Row
from pyomo_scm.formats.tables.timing import Timing
from pyomo_scm.uncertainty.polynomial import Quantity

Key = TypeVar("Key")
_SIGNED = ("cost", "price", "storage_cost", "disposal_cost", "drift", "opening")


def grouped(rows: Iterable[Row], key: Callable[[Row], Key], problems: Problems) -> dict[Key, list[Row]]:
    groups: dict[Key, list[Row]] = {}
    for row in rows:
        with problems.at(row.where):
            groups.setdefault(key(row), []).append(row)
    return groups


class Builder(ChainBuilder):
    def __init__(self, chain: SupplyChain, problems: Problems, version: int, timing: Timing) -> None:
        super().__init__(chain, problems, version)
        self.timing = timing


class Group:
    """Its methods note each fault at its row and carry on. Call `finish` before using what they gave."""

    def __init__(self, rows: list[Row], builder: Builder) -> None:
        self.rows, self.problems, self.scope = rows, builder.problems, builder.scope
        self.span = range(1, builder.chain.periods + 1)
        self._faults = self.problems.noted
        self.periods: dict[Row, list[int] | None] = dict.fromkeys(rows, [])  # noqa: RUF024 (never changed in place)
        for row in rows:
            with self.problems.at(row.where):
                self.periods[row] = builder.timing.span(row)
                self.scope.count_values(len(self.periods[row] or [None]))

    def finish(self) -> None:
        if self.problems.noted > self._faults:
            raise AlreadyReportedError()

    def by_period(self, rows: Iterable[Row]) -> dict[int | None, list[Row]]:
        found: dict[int | None, list[Row]] = {}
        for row in rows:
            periods = self.periods[row]
            for t in [None] if periods is None else periods:
                found.setdefault(t, []).append(row)
        return found

    def refuse_repeats(self, rows: Iterable[Row], what: str) -> None:
        for first, *others in self.by_period(rows).values():
            for row in others:
                self.problems.add(row.where, f"Duplicate: row {first.number} already gives {what} for the same period.")

    def constant(self, column: str, read: Callable[[Row, str], Any], default: Any = None) -> Any:
        """A value that cannot change with the period."""
        values: dict[Row, Any] = {}
        for row in self.rows:
            if row.has(column):
                with self.problems.at(row.where):
                    values[row] = read(row, column)
                    first = next(iter(values))
                    if values[row] != values[first]:
                        raise FormatError(f"{column} differs from row {first.number}, but cannot change by period.")
        return next(iter(values.values()), default)

    def series(self, column: str, default: Any) -> list[Any]:
        self.scope.count_values(len(self.span))
        given = self.by_period(row for row in self.rows if row.has(column))
        for first, *others in given.values():
            for row in others:
                if row.cells[column] != first.cells[column]:
                    self.problems.add(row.where, f"{column} differs from row {first.number}, for the same period.")
        quantities = {rows[0]: self.quantities(rows[0], column) for rows in given.values()}
        chosen = (given.get(t) or given.get(None) for t in self.span)
        return [default if rows is None else quantities[rows[0]](t) for t, rows in zip(self.span, chosen, strict=True)]

    def quantities(self, row: Row, column: str) -> Callable[[int], Quantity]:
        """A cell's value in any period."""
        value: Any = 0.0
        with self.problems.at(row.where):
            value = row.value(column)
            if isinstance(value, str) and not self.scope.has_names:
                value = 0.0
                row.number_in(column)
            if isinstance(value, float) and value < 0 and column not in _SIGNED:
                raise FormatError(f"{column} is negative: {value:g}.")
            unlimited = column in LIMITS or (column == "quantity" and "price" in row.table.columns)
            if isinstance(value, float) and math.isinf(value) and not unlimited:
                raise FormatError(f"{column} is infinite.")

        def at(period: int) -> Quantity:
            nonlocal value
            if not isinstance(value, str):
                return value
            with self.problems.at(f"{row.where}, {column}"):
                return self.scope.quantity(value, period)
            value = 0.0  # one message is enough
            return 0.0

        return at
