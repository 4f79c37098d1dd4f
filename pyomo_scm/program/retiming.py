"""Turns periods into stages, where some decisions are made before their period's random variables are seen.

Such a decision joins the stage of the period before, so there is one more stage than periods. A period has a stage
of its own for them only if something is seen first, or if they take goods that later decisions could also take.
docs/algorithms.md gives the argument.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_scm.arrays import Ints, Sparse, from_triplets
from pyomo_scm.block.timing import Phase
from pyomo_scm.errors import ModelError
from pyomo_scm.program.drafting import Column, Row, flatten, quantities_in
from pyomo_scm.program.flat import FlatProgram, TruePeriods
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, RandomVariable, in_periods, ranges, walk

FIRST, EARLY, LATE, BOTH = map(int, Phase)
_PHASES = 3  # a moment is `_PHASES * period + phase`


@dataclass
class Retimed:
    """Each period of `flat` is a stage. The user's runs are `lift @ runs`, and its row prices `price_lift @ prices`."""

    flat: FlatProgram
    lift: Sparse
    price_lift: Sparse


def retimed(flat: FlatProgram) -> Retimed:
    if flat.timing is None:
        height, width = flat.matrix.shape
        return Retimed(flat, sparse.eye_array(width, format="csr"), sparse.eye_array(height, format="csr"))
    draft = _Draft(flat)
    draft.add_early_copies()
    draft.advance_dependants()
    draft.defer_payments()
    return draft.result(draft.split_rows())


class _Draft:
    """Until the result, the `period` of each column and row holds its moment."""

    def __init__(self, flat: FlatProgram) -> None:
        assert flat.timing is not None
        self.flat, early = flat, set(flat.timing.seen_early)
        self.seen: dict[Polynomial, int] = {}  # the moment at which each is known
        for node in walk(flat.random_quantities()):
            if isinstance(node, RandomVariable):
                self.seen[node] = _PHASES * (node.period - 1) + (EARLY if node.name in early else LATE)
            else:
                self.seen[node] = max(self.seen[child] for child in node.children)
        self.sees_early = any(moment % _PHASES == EARLY for moment in self.seen.values())
        phases = flat.timing.phases.clip(FIRST if self.sees_early else EARLY, LATE)
        self.columns = [
            Column(name, moment, None, lower, flat.random_upper.get(j, upper), flat.random_profit.get(j, profit))
            for j, (name, moment, lower, upper, profit) in enumerate(
                zip(
                    flat.column_names,
                    (_PHASES * flat.column_period + phases).tolist(),
                    *(each.tolist() for each in (flat.lower, flat.upper, flat.profit)),
                    strict=True,
                )
            )
        ]
        self.run_of = list(range(len(self.columns)))  # the user's column that each adds to, or -1
        self.price_of = list(range(len(flat.rhs)))  # for each of the user's rows, the row that has its price
        self.copied = set(np.flatnonzero(flat.timing.phases == BOTH).tolist())
        terms: list[dict[int, Quantity]] = [{} for _ in flat.rhs]
        cells = flat.matrix.tocoo()
        places = zip(cells.row.tolist(), cells.col.tolist(), strict=True)
        for (i, j), entry in (dict(zip(places, cells.data.tolist(), strict=True)) | flat.random_matrix).items():
            terms[i][j] = entry
        self.rows = [
            Row(name, _PHASES * t, list(terms[i].items()), flat.random_rhs.get(i, rhs), None, bool(flat.is_balance[i]))
            for i, (name, t, rhs) in enumerate(
                zip(flat.row_names, flat.row_period.tolist(), flat.rhs.tolist(), strict=True)
            )
        ]
        for i in flat.expected_rows.tolist():
            self.rows[i].in_mean = True

    def add_early_copies(self) -> None:
        copies = {}
        for j in sorted(self.copied):
            column = self.columns[j]
            copies[j] = self._add(replace(column, name=f"{column.name} (early)", period=column.period - 1), j)
        for row in self.rows if copies else ():
            row.terms += [(copies[j], entry) for j, entry in row.terms if j in copies]

    def advance_dependants(self) -> None:
        """Late columns that only describe early ones, as a lot's count does, gain nothing by waiting."""
        width, own = len(self.columns), [c.period % _PHASES == LATE for c in self.columns]
        links = [(j, width + i, 1.0) for i, row in enumerate(self.rows) for j, _ in row.terms if own[j]]
        size = width + len(self.rows)
        group = csgraph.connected_components(from_triplets(links, (size, size)), directed=False)[1].tolist()
        known: dict[int, float] = defaultdict(lambda: -1)  # when all of a group's data and other columns are
        for i, row in enumerate(self.rows):
            others = (self.columns[j].period for j, _ in row.terms if not own[j])
            moment = max(row.period, *others, *map(self._moment, (row.rhs, *(entry for _, entry in row.terms))))
            known[group[width + i]] = math.inf if row.is_balance else max(known[group[width + i]], moment)
        is_tied = {group[width + i] for i, row in enumerate(self.rows) if not all(own[j] for j, _ in row.terms)}
        late = [(group[j], column) for j, column in enumerate(self.columns) if own[j] and group[j] in is_tied]
        for k, column in late:
            known[k] = max(known[k], self._moment(column.profit), self._moment(column.upper))
        waiting = {k for k, column in late if not column.period - LATE <= known[k] < column.period}
        for k, column in late:
            if k not in waiting:
                column.period = max(int(known[k]), column.period - (LATE if self.sees_early else 1))

    def defer_payments(self) -> None:
        """A decision whose price is seen later is paid for then."""
        for j, column in list(enumerate(self.columns)):
            if self._moment(column.upper) > column.period:
                assert isinstance(column.upper, Polynomial)
                late = max(column.upper.variables, key=self.seen.__getitem__)
                raise ModelError(
                    f"{self.flat.describe_column(self.run_of[j])} is decided before {late.name!r} is seen, "
                    "so its capacity or bound cannot use that."
                )
            if (moment := self._moment(column.profit)) > column.period:
                name = f"(payment for {column.name})"
                paid = self._add(Column(name, moment, None, -math.inf, math.inf, 1.0))
                self.rows += [
                    Row(name, moment, [(j, sign * column.profit), (paid, -sign)], 0.0) for sign in (1.0, -1.0)
                ]
                column.profit = 0.0

    def split_rows(self) -> bool:
        """Give each row its moment. Says whether early decisions need stages of their own."""
        for row in self.rows:
            moments = [self._moment(row.rhs), *(self._term_moment(term) for term in row.terms)]
            row.period = max(row.period + (row.period not in moments), *moments)
        random = list(dict.fromkeys(q for q in quantities_in([], self.rows) if isinstance(q, Polynomial)))
        self._ranges = dict(zip(random, ranges(random), strict=True))
        sides = self._sides()
        late = [rows for rows in sides if self.rows[rows[0]].period % _PHASES == LATE]
        shared = [found for rows in late for found in (rows, rows[::-1])[: len(rows)] if self._is_shared(found[0])]
        shared = list({min(rows): rows for rows in reversed(shared)}.values())
        if not (shared or self.sees_early):
            return False
        done = {i for rows in shared for i in rows}
        # Stock then passes through every stage, as it does in any other chain.
        for rows in [*shared, *(rows for rows in late if rows[0] not in done and self._is_received(rows[0]))]:
            self._split(rows)
        return True

    def result(self, is_halved: bool) -> Retimed:
        flat, moments = self.flat, np.arange(_PHASES * self.flat.periods)
        period, phase = np.divmod(moments, _PHASES)
        if is_halved:
            opening = any(each.period % _PHASES == FIRST for each in self.columns)
            stage = (2 * period + phase - 1 + opening).tolist()
        else:
            stage = (period + (phase == LATE)).tolist()
        stage_period = np.full(stage[-1] + 1, -1)
        for k in (EARLY, LATE) if is_halved else (LATE,):
            stage_period[stage[k::_PHASES]] = np.arange(flat.periods)
        columns = sorted(range(len(self.columns)), key=lambda j: self.columns[j].period)
        rows = sorted(range(len(self.rows)), key=lambda i: self.rows[i].period)
        true_periods = TruePeriods(
            stage_period,
            period[[self.columns[j].period for j in columns]],
            period[[self.rows[i].period for i in rows]],
        )
        moved = in_periods(quantities_in(self.columns, self.rows), lambda variable: stage[self.seen[variable]] + 1)
        for column in self.columns:
            column.period = stage[column.period]
            column.upper, column.profit = moved.get(column.upper, column.upper), moved.get(column.profit, column.profit)
        for row in self.rows:
            row.period, row.rhs = stage[row.period], moved.get(row.rhs, row.rhs)
            row.terms = [(j, moved.get(entry, entry)) for j, entry in row.terms]
        found = flatten(len(stage_period), self.columns, columns, [self.rows[i] for i in rows])
        run_of = np.array(self.run_of)[columns]
        step = None if flat.step is None else np.where(run_of >= 0, flat.step[run_of], 0.0)
        return Retimed(
            replace(found, step=step, true_periods=true_periods),
            Sparse(_picking(run_of, len(flat.profit)).T),
            _picking(np.argsort(rows)[self.price_of], len(rows)),
        )

    def _add(self, column: Column, run_of: int = -1) -> int:
        self.columns.append(column)
        self.run_of.append(run_of)
        return len(self.columns) - 1

    def _moment(self, quantity: Quantity) -> int:
        if not isinstance(quantity, Polynomial):
            return -1
        return self.seen[quantity] if quantity in self.seen else max(map(self._moment, quantity.children))

    def _term_moment(self, term: tuple[int, Quantity]) -> int:
        return max(self.columns[term[0]].period, self._moment(term[1]))

    def _range(self, quantity: Quantity) -> tuple[float, float]:
        return self._ranges[quantity] if isinstance(quantity, Polynomial) else (quantity, quantity)

    def _gives(self, term: tuple[int, Quantity]) -> bool:
        return self._range(term[1])[0] >= 0 and self.columns[term[0]].lower >= 0

    def _takes(self, term: tuple[int, Quantity]) -> bool:
        return self._range(term[1])[1] <= 0 and self.columns[term[0]].lower >= 0

    def _sides(self) -> list[list[int]]:
        """Each of the user's rows alone, or the two sides of an equality together."""
        flat, found, conserved = self.flat, [], set(self.flat.conserved_rows.tolist())
        is_opposite = np.append(abs(flat.matrix[:-1] + flat.matrix[1:]).sum(axis=1) == 0, False)
        i = 0
        while i < len(flat.rhs):
            is_pair = (
                is_opposite[i] and flat.rhs[i] == -flat.rhs[i + 1] and flat.row_period[i] == flat.row_period[i + 1]
            )
            is_pair = is_pair and (flat.row_names[i] == flat.row_names[i + 1] or i in conserved)
            found += [] if self.rows[i].in_mean else [[i, i + 1] if is_pair else [i]]
            i += 1 + bool(is_pair)
        return found

    def _halves(self, row: Row) -> tuple[list[tuple[int, Quantity]], list[tuple[int, Quantity]]]:
        """A late row's early terms, and its late ones."""
        is_late = [self._term_moment(term) == row.period for term in row.terms]
        early, late = ([term for term, own in zip(row.terms, is_late, strict=True) if own == side] for side in (0, 1))
        return early, late

    def _is_shared(self, i: int) -> bool:
        """Whether early decisions take from a row to which no late one can add."""
        row = self.rows[i]
        early, late = self._halves(row)
        takers = [self.columns[term[0]].period // _PHASES for term in early if not self._gives(term)]
        cannot_add = all(self._takes(term) or term[0] in self.copied for term in late)
        is_current = set(takers) == {row.period // _PHASES}
        return is_current and cannot_add and self._range(row.rhs)[0] > -math.inf

    def _is_received(self, i: int) -> bool:
        """Whether it is a balance to which early terms only add."""
        early = self._halves(self.rows[i])[0]
        return self.rows[i].is_balance and bool(early) and all(map(self._gives, early))

    def _split(self, rows: list[int]) -> None:
        """The early half leaves what it does not use to the late half. An equality's second side mirrors its first."""
        first, halves = self.rows[rows[0]], self._halves(self.rows[rows[0]])
        least, most = self._range(first.rhs)
        is_given = self._moment(first.rhs) < first.period and most <= 0
        at_hand = first.rhs if is_given else 0.0 if all(map(self._gives, halves[0])) else min(least, 0.0)
        # Copies that draw stock need leave nothing, since the late ones can draw it.
        is_drawn = at_hand == 0 and all(self.run_of[t[0]] in self.copied for t in halves[0] if self._gives(t))
        name = f"({first.name}, left by early decisions)"
        left = [] if is_drawn else [self._add(Column(name, first.period - 1, None))]
        for i in sorted(rows):
            row, sign = self.rows[i], 1.0 if i == rows[0] else -1.0
            early, late = self._halves(row)
            share = row.rhs if is_given else sign * at_hand
            self.rows.append(replace(row, period=row.period - 1, terms=early + [(j, -sign) for j in left], rhs=share))
            row.terms, row.rhs = late + [(j, sign) for j in left], row.rhs - share
            self.price_of[i] = len(self.rows) - 1 if is_given and left else i


def _picking(picked: Ints, width: int) -> Sparse:
    """The matrix whose rows each pick one entry of a vector, or none for -1."""
    rows = np.flatnonzero(picked >= 0)
    return Sparse((np.ones(len(rows)), (rows, picked[rows])), (len(picked), width))
