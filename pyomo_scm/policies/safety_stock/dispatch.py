"""One period's runs, recorded on a tape: each request (unconstrained order) is cut to what the rows allow."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from pyomo_scm.policies.safety_stock.forecast import PeriodForecast
from pyomo_scm.policies.safety_stock.handling import ALWAYS, NEVER
from pyomo_scm.policies.safety_stock.layout import Layout
from pyomo_scm.policies.safety_stock.structure import FORCED, FREE, MAKE, SALE, SLACK, STORE
from pyomo_scm.policies.safety_stock.tape import ONE, ZERO, Number, Tape

_NEARLY = 1e-5  # of a lot: above single precision's rounding. A run that is short by less is repaired.
_TINY = 1e-12  # keeps a ratio finite


class Dispatch:
    """It keeps `forecast.due` up to date for the period's own rows."""

    def __init__(self, layout: Layout, tape: Tape, forecast: PeriodForecast) -> None:
        self._layout, self._tape, self._forecast, self._due = layout, tape, forecast, forecast.due
        self._role, self._handling, self._groups = layout.network.role, layout.handling, layout.groups(forecast.period)
        self._rows = range(len(layout.flat.rhs))[layout.flat.rows_of(forecast.period)]
        self.runs: dict[int, Number] = defaultdict(int)
        self.placed: dict[int, Number] = {}  # whether a lot is ordered, which in training can be a share

    def receive(self) -> None:
        """Take in what comes free, and pass on what has arrived. This comes before requirements planning."""
        for columns in self._groups:
            for j in columns if self._role[columns[0]] == FREE else ():
                self._start(j, self._forecast.capacity(j))
        for row in self._rows:
            self._force(row)
            if self._handling.row_penalty[row]:
                self._draw(row)

    def run(self, requests: Mapping[int, Number | None]) -> None:
        """A request of None is for everything."""
        tape, lower = self._tape, self._handling.lower
        bounded = [j for columns in self._groups for j in columns if lower[j] > 0]
        for columns in self._groups:
            role = self._role[columns[0]]
            for j in bounded if role <= SLACK else ():
                self._start(j, self._left_of(j, self._forecast.within_capacity(j, tape.constant(lower[j]))))
            left = {j: self._left_of(j, requests[j]) for j in columns if j in requests}
            if role == MAKE:
                if not self._layout.has_reorder_points:  # older files serve lots first, one by one
                    for j in (j for j in columns if j in self._layout.in_lots):
                        self._start(j, left.get(j) or ZERO)
                    columns = [j for j in columns if j not in self._layout.in_lots]
                self._ration(columns, self._spread({j: left.get(j) or ZERO for j in columns}))
            for j in left if role in (SALE, STORE) else ():
                self._start(j, left[j])
            for j in (j for j in columns if role == SLACK and j not in self._layout.counters):
                if j not in self._layout.in_accounts:
                    self._start(j, left.get(j, ZERO))
                    self._fill_slack(j)
        for row in (row for row in self._rows if row in self._layout.outlets):
            for j, size in self._layout.outlets[row]:
                surplus = tape.add(ZERO, 1 / size, tape.positive(self._due[row]))
                headroom = self._left_of(j, self._forecast.capacity(j))
                self._start(j, surplus if headroom is None else tape.least(surplus, headroom))
        for row, j in self._layout.settling.get(self._forecast.period, ()):
            self._settle(row, j)

    def penalty(self) -> Number:
        """What training charges for the rows and lower bounds that the runs fall short of."""
        tape, handling, total = self._tape, self._handling, ZERO
        for row in (row for row in self._rows if handling.row_penalty[row]):
            total = tape.add(total, handling.row_penalty[row], tape.positive(tape.add(ZERO, -1, self._due[row])))
        for j in (j for columns in self._groups for j in columns if handling.column_penalty[j]):
            total = tape.add(
                total, handling.column_penalty[j], self._left_of(j, tape.constant(handling.lower[j])) or ZERO
            )
        return total

    def stock(self, row: int) -> Number | None:
        """How much of a row can be taken, with what flows on demand can add. None if there is no limit."""
        tape, found = self._tape, self._due[row]
        for j in self._layout.on_demand.get(row, ()):
            if (headroom := self._headroom(j)) is None:
                return None
            found = tape.add(found, dict(self._layout.entries[j])[row], headroom)
        return tape.positive(found) if self._handling.row_penalty[row] else found

    def _left_of(self, j: int, request: Number | None) -> Number | None:
        if request is None or self.runs[j] == ZERO:
            return request
        return self._tape.positive(self._tape.add(request, -1, self.runs[j]))

    def _inputs(self, j: int) -> list[tuple[int, float]]:
        """The rows that stop a run, and its mean entries in them."""
        stops, rows = self._handling.stops, self._rows
        return [
            (row, mean)
            for row, mean in self._layout.entries.get(j, ())
            if mean < 0 and (stops[row] == ALWAYS or (stops[row] != NEVER and row in rows))
        ]

    def _headroom(self, j: int) -> Number | None:
        """How much more a column can run."""
        return self._allowed(j, self._left_of(j, self._forecast.capacity(j)))

    def _allowed(self, j: int, request: Number | None) -> Number | None:
        tape = self._tape
        for row, mean in self._inputs(j) if request != ZERO else ():
            if (stock := self.stock(row)) is None:
                continue
            if (entry := self._forecast.entries.get((row, j))) is None:
                most = tape.add(ZERO, -1 / mean, stock)
            else:
                size = tape.add(tape.positive(tape.add(ZERO, -1, entry)), _TINY, ONE)
                most = tape.over(tape.add(stock, 1e3 * _TINY, ONE), size)
            request = most if request is None else tape.least(request, most)
        return request

    def _spread(self, requests: dict[int, Number]) -> dict[int, Number]:
        """Where makers must use up an item, each takes a share of what their requests miss, by its usual flow."""
        tape, planned = self._tape, self._layout.network.planned_share
        for row in (row for row in self._rows if row in self._layout.outlets):
            if (users := self._layout.outlets[row]) and all(j in requests for j, _ in users):
                spare, flows = self._due[row], [planned[j] + _TINY for j, _ in users]
                for j, size in users:
                    spare = tape.add(spare, -size, requests[j])
                total = sum(flow * size for flow, (_, size) in zip(flows, users, strict=True))
                for flow, (j, _) in zip(flows, users, strict=True):
                    requests[j] = tape.positive(
                        self._forecast.within_capacity(j, tape.add(requests[j], flow / total, spare))
                    )
        return requests

    def _ration(self, columns: Sequence[int], requests: Mapping[int, Number]) -> None:
        """Run a group of makers: scarce inputs are shared in proportion, and the rest goes to whoever can use it."""
        tape, claimants = self._tape, defaultdict(list)
        for j in columns:
            for row, mean in self._inputs(j):
                claimants[row].append((j, mean))
        if all(len(claims) == 1 for claims in claimants.values()):
            for j in columns:
                self._start(j, requests[j])
            return
        shares = dict.fromkeys(columns, ONE)
        for row, claims in claimants.items():
            if (stock := self.stock(row)) is None:
                continue
            claim = tape.constant(_TINY)
            for j, mean in claims:
                entry = self._forecast.entries.get((row, j))
                size = ONE if entry is None else tape.positive(tape.add(ZERO, 1 / mean, entry))
                claim = tape.add(claim, -mean, tape.times(size, requests[j]))
            share = tape.over(stock, claim)
            for j, _ in claims:
                shares[j] = tape.least(shares[j], share)
        first = {j: tape.times(requests[j], shares[j]) for j in columns}
        for j in (j for j in columns if j not in self._layout.in_lots):
            self._take(j, first[j])
        for j in (j for j in columns if j in self._layout.in_lots):  # each share is rounded down to a lot
            before = self.runs[j]
            self._start(j, first[j])
            first[j] = tape.add(self.runs[j], -1, before)
        for j in columns:
            if any(len(claimants[row]) > 1 for row, _ in self._inputs(j)):
                self._start(j, tape.add(requests[j], -1, first[j]))

    def _fill_slack(self, j: int) -> None:
        tape, needed = self._tape, ZERO
        for row, mean in self._layout.entries.get(j, ()):
            if mean > 0 and row in self._rows:
                needed = tape.most(needed, tape.add(ZERO, -1 / mean, self._due[row]))
        headroom = self._left_of(j, self._forecast.capacity(j))
        self._start(j, needed if headroom is None else tape.least(needed, headroom))

    def _settle(self, row: int, j: int) -> None:
        """Run a column until the row is at 0, as far as its own limits allow."""
        tape, lower = self._tape, float(self._layout.flat.lower[j])
        run = tape.add(ZERO, -1 / dict(self._layout.entries[j])[row], self._due[row])
        if lower > -math.inf:
            run = tape.most(run, tape.add(tape.constant(lower), -1, self.runs[j]) if lower < 0 else ZERO)
        self._take(j, run if (headroom := self._headroom(j)) is None else tape.least(run, headroom))

    def _force(self, row: int) -> None:
        for j in self._layout.forced.get(row, ()):
            run = self._headroom(j) or ZERO
            for output, mean in self._layout.entries[j] if len(self._layout.forced[row]) > 1 else ():
                if mean > 0 and (entry := self._forecast.entries.get((output, j))) is not None:
                    run = self._tape.choose(ZERO, entry, run, ZERO)  # a gate that is shut leaves it to the next
            self._take(j, run)

    def _draw(self, row: int) -> None:
        tape = self._tape
        for j in self._layout.on_demand.get(row, ()):
            short = tape.positive(tape.add(ZERO, -1 / dict(self._layout.entries[j])[row], self._due[row]))
            self._take(j, short if (headroom := self._headroom(j)) is None else tape.least(short, headroom))

    def _start(self, j: int, request: Number | None) -> None:
        run = self._allowed(j, request) or ZERO
        if j in self._layout.in_lots and run != ZERO:
            self._start_lot(j, self._tape.add(self.runs[j], 1, run))
        else:
            self._take(j, run)

    def _start_lot(self, j: int, total: Number) -> None:
        """Run as much of this total as the lots allow, and keep the count and the switch in step."""
        tape, lots, steps = self._tape, self._layout.lots, self._layout.flat.step
        assert lots is not None and steps is not None
        total = tape.least(total, tape.constant(lots.most[j])) if lots.most[j] < math.inf else total
        placed = self.placed.get(j, ONE)
        if lots.has_reorder_points and (k := lots.switch[j]) >= 0:
            total = self._after_set_up(j, total, k, tape.add(tape.add(ZERO, steps[k], placed), -1, self.runs[k]))
        wanted = total
        if size := lots.multiple[j]:
            total = tape.add(ZERO, size, tape.floor(tape.add(tape.constant(_NEARLY), 1 / size, total)))
        least = tape.constant(max(lots.minimum[j] * (1 - _NEARLY), _NEARLY))
        # A share of a lot is not rounded. One that lacks an input keeps its slope, or nothing would ask for more.
        total = tape.through(wanted, tape.choose(placed, ONE, wanted, tape.choose(total, least, ZERO, total)))
        self._take(j, tape.add(total, -1, self.runs[j]))
        if (k := lots.count[j]) >= 0:
            self._take(k, tape.add(tape.add(ZERO, steps[k] / size, total), -1, self.runs[k]))
        if (k := lots.switch[j]) >= 0:
            setting = tape.add(tape.add(ZERO, steps[k], placed), -1, self.runs[k])
            # A lot that is not placed sets up nothing, but its slope must still count the fixed cost.
            self._take(k, tape.choose(ZERO, total, setting, tape.choose(ZERO, placed, ZERO, setting)))

    def _after_set_up(self, j: int, total: Number, switch: int, setting: Number) -> Number:
        """The total, cut to what is left once the set-up has taken its own share of a row, such as machine time."""
        tape, own = self._tape, dict(self._inputs(j))
        for row, mean in self._inputs(switch):
            if (stock := self.stock(row)) is not None:
                room = tape.add(stock, mean, setting)
                fits = tape.least(total, tape.add(self.runs[j], -1 / own[row], room)) if row in own else total
                total = tape.choose(room, tape.constant(-_TINY), self.runs[j], fits)
        return total

    def _take(self, j: int, run: Number) -> None:
        if run == ZERO:
            return
        tape, layout, due = self._tape, self._layout, self._due
        self.runs[j] = tape.add(self.runs[j], 1, run)
        touched = layout.entries.get(j, [])
        if self._role[j] != FORCED:  # which runs before netting, so later rows must know of it too
            touched = [(row, mean) for row, mean in touched if row in self._rows or self._handling.stops[row] == ALWAYS]
        for row, mean in touched:
            entry = self._forecast.entries.get((row, j))
            due[row] = tape.add(due[row], mean, run) if entry is None else tape.add(due[row], 1, tape.times(entry, run))
        for row, mean in touched:
            if row in (layout.forced if mean > 0 else layout.on_demand) and row in self._rows:
                (self._force if mean > 0 else self._draw)(row)
