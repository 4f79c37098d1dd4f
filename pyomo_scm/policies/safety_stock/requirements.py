"""One period of requirements planning, recorded on a tape: net forecasts against supply, then run what stock allows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from pyomo_scm.policies.safety_stock.network import MAKE, SALE, Network
from pyomo_scm.policies.safety_stock.tape import ONE, ZERO, Number, Tape

_CRUMB, _SPECK = 1e-3, 1e-12  # a target that is only noise; a claim that keeps a ratio finite


def parameter_count(n: Network) -> int:
    """A maker's target has a constant and shares of need and supply; a row has a spread and a share that is owed."""
    return 3 * len(n.role) + 2 * len(n.row_period)


class Requirements:
    """`due` is what each row has or will get, and `forecasts` the conditional mean of each random capacity."""

    def __init__(
        self, n: Network, tape: Tape, period: int, due: Mapping[int, Number], forecasts: Mapping[int, Number]
    ) -> None:
        self._n, self._tape, self._period, self._forecasts = n, tape, period, forecasts
        self._due = defaultdict(int, due)
        self._need: dict[int, Number] = defaultdict(int)
        self._wishes: dict[int, Number] = defaultdict(int)  # by column
        self.runs: dict[int, Number] = defaultdict(int)

    def plan(self) -> None:
        """Explode forecasts, downstream first, into what each maker wishes to start now."""
        n, tape, t = self._n, self._tape, self._period
        for item, lead_time in enumerate(n.item_lead_time):
            carried, period, store = ZERO, -1, -1
            for row in n.item_row[n.item_start[item] : n.item_start[item + 1]]:
                if t <= n.row_period[row] <= t + lead_time:
                    carried = self._plan_row(row, carried if n.row_period[row] == period + 1 else ZERO)
                    period = n.row_period[row]
                    if period == t:
                        store = n.row_store[row]
                    elif store >= 0:
                        self._wishes[store] = tape.add(
                            tape.add(self._wishes[store], 1, self._need[row]), -1, self._due[row]
                        )

    def adjustable(self) -> dict[int, Number]:
        """The wishes of the period's makers and limited sales, by column."""
        n, t, found = self._n, self._period, {}
        for j in n.group_column[n.group_start[n.period_start[t]] : n.group_start[n.period_start[t + 1]]]:
            if n.role[j] == MAKE:
                found[j] = self._wishes[j]
            elif n.role[j] == SALE and (capacity := self._capacity(j)) is not None:
                found[j] = capacity
        return found

    def adjust(self, j: int, wish: Number) -> None:
        self._wishes[j] = self._tape.positive(self._within_capacity(j, wish))

    def run(self) -> None:
        n, tape, t = self._n, self._tape, self._period
        for group in range(n.period_start[t], n.period_start[t + 1]):
            columns = n.group_column[n.group_start[group] : n.group_start[group + 1]]
            if n.role[columns[0]] == MAKE:
                self._ration(columns)
                continue
            for j in columns:
                if n.role[j] != SALE:
                    # Stock beyond what the plan still needs, and a margin, is not worth keeping.
                    keep = tape.learned(tape.learned(self._wishes[j], len(n.role) + j, self._wishes[j]), j, ONE)
                    self._start(j, self._within_capacity(j, tape.positive(keep)))
                # A sale without capacity, such as salvage, takes what is left only where the mean-value plan uses it.
                elif self._capacity(j) is not None or n.planned_share[j] > 0 or self._is_last_use(j):
                    self._start(j, self._wishes.get(j, self._capacity(j)))

    def _within_capacity(self, j: int, wish: Number) -> Number:
        return wish if (capacity := self._capacity(j)) is None else self._tape.least(wish, capacity)

    def _capacity(self, j: int) -> Number | None:
        if self._n.forecast_slot[j] >= 0:
            return self._forecasts.get(j, ZERO)
        return self._tape.constant(self._n.upper[j]) if self._n.upper[j] < math.inf else None

    def _inputs(self, j: int) -> list[tuple[int, float]]:
        n = self._n
        return [(n.input_row[e], n.input_amount[e]) for e in range(n.input_start[j], n.input_start[j + 1])]

    def _is_last_use(self, j: int) -> bool:
        return all(self._n.row_store[row] < 0 for row, _ in self._inputs(j))

    def _plan_row(self, row: int, carried: Number) -> Number:
        """Net one item's need in one period against its supply, order the rest, and return what is left."""
        n, tape = self._n, self._tape
        for k in range(n.sale_start[row], n.sale_start[row + 1]):
            capacity, share = self._capacity(n.sale_column[k]), n.planned_share[n.sale_column[k]]
            self._need[row] = tape.add(self._need[row], n.sale_amount[k] * share, ONE if capacity is None else capacity)
        left = tape.add(carried, 1, self._due[row])
        left, supply = tape.add(left, -1, self._need[row]), left
        for j in n.source_column[n.source_start[row] : n.source_start[row + 1]]:
            if n.column_period[j] >= self._period:
                order = self._order(j, row, supply, left)
                left, supply = tape.add(left, n.output_amount[j], order), tape.add(supply, n.output_amount[j], order)
                if n.column_period[j] == self._period:
                    self._wishes[j] = order
                for source, amount in self._inputs(j):
                    self._need[source] = tape.add(self._need[source], amount, order)
        if n.row_store[row] < 0:
            return ZERO
        # Expected leftover is a smoothed positive part, and some of a shortage is ordered again.
        spread, ahead = 3 * len(n.role) + row, n.row_period[row] - self._period
        doubt = tape.learned(ZERO, spread, tape.constant(math.sqrt(ahead)))
        kept = tape.add(left, 0.5, tape.add(tape.length(left, doubt), -1, left))
        return tape.learned(kept, spread + len(n.row_period), tape.add(left, -1, kept))

    def _order(self, j: int, row: int, supply: Number, left: Number) -> Number:
        n, tape, columns = self._n, self._tape, len(self._n.role)
        if n.profit[j] == 0 and not self._inputs(j) and (capacity := self._capacity(j)) is not None:
            return capacity
        target = tape.learned(tape.learned(ZERO, j, ONE), columns + j, self._need[row])
        target = tape.learned(target, 2 * columns + j, supply)
        # Today's need is known, so a regular source meets it in full, and makes no more than can be kept.
        if n.row_period[row] == self._period and n.planned_share[j] > 0:
            target = ZERO if n.row_store[row] < 0 else tape.choose(target, tape.constant(_CRUMB), ZERO, target)
        return tape.positive(
            self._within_capacity(j, tape.add(ZERO, 1 / n.output_amount[j], tape.add(target, -1, left)))
        )

    def _ration(self, columns: Sequence[int]) -> None:
        """Run a group of makers: scarce inputs are shared in proportion, and the rest goes to whoever can use it."""
        tape, claimants = self._tape, defaultdict(list)
        for j in columns:
            for row, amount in self._inputs(j):
                claimants[row].append((j, amount))
        if all(len(claims) == 1 for claims in claimants.values()):
            for j in columns:
                self._start(j, self._wishes[j])
            return
        shares = dict.fromkeys(columns, ONE)
        for row, claims in claimants.items():
            claim = tape.constant(_SPECK)
            for j, amount in claims:
                claim = tape.add(claim, amount, self._wishes[j])
            share = tape.over(self._due[row], claim)
            for j, _ in claims:
                shares[j] = tape.least(shares[j], share)
        for j in columns:
            self._take(j, tape.times(self._wishes[j], shares[j]))
        for j in columns:
            if any(len(claimants[row]) > 1 for row, _ in self._inputs(j)):
                self._start(j, tape.add(self._wishes[j], -1, self.runs[j]))

    def _start(self, j: int, wish: Number | None) -> None:
        """Run as much of a wish as the stock allows. None wishes for everything."""
        for row, amount in self._inputs(j) if wish != ZERO else ():
            stock = self._tape.add(ZERO, 1 / amount, self._due[row])
            wish = stock if wish is None else self._tape.least(wish, stock)
        self._take(j, wish or ZERO)

    def _take(self, j: int, run: Number) -> None:
        n, tape = self._n, self._tape
        for row, amount in self._inputs(j):
            self._due[row] = tape.add(self._due[row], -amount, run)
        if n.output_row[j] >= 0 and n.row_period[n.output_row[j]] == self._period:
            self._due[n.output_row[j]] = tape.add(self._due[n.output_row[j]], n.output_amount[j], run)
        self.runs[j] = tape.add(self.runs[j], 1, run)
