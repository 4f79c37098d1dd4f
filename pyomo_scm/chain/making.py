"""Dearer ways to get more or sooner, set-up costs and lots (dissertation 1.3, 2.2)."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo_scm.chain.production import Lot, Production
from pyomo_scm.chain.scaffolding import Scaffolding, all_or_nothing, is_limited, plus
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.periods import Schedule, by_period, checked, number, whole
from pyomo_scm.uncertainty.polynomial import ranges

_FINEST = 1e-15  # a count of smaller multiples is past what floating point holds exactly


class Making(Scaffolding):
    def add_overtime(
        self,
        production: str | Production,
        *,
        extra_cost: Schedule,
        capacity: Schedule | None = None,
        name: str | None = None,
    ) -> Production:
        """More `capacity` for a production or resource at `extra_cost` a unit, as `overtime_<production>`."""
        subject = self._subject(production, "overtime")
        name = self._name(name, f"overtime_{subject.name}")
        return self._dearer_copy(subject, name, subject.lag, extra_cost, capacity)

    def add_expediting(
        self,
        production: str | Production,
        *,
        lag: int,
        extra_cost: Schedule,
        capacity: Schedule | None = None,
        name: str | None = None,
    ) -> Production:
        """A faster route with its own `capacity`, at `extra_cost` a unit, as `expedite_<production>`."""
        subject = self._subject(production, "expediting", delivers=True)
        name = self._name(name, f"expedite_{subject.name}")
        if whole(lag, f"The lag of {name!r}") >= subject.lag:
            raise ModelError(
                f"The lag of {name!r}, {lag}, must be shorter than that of {subject.name!r}, {subject.lag}."
            )
        return self._dearer_copy(subject, name, lag, extra_cost, capacity)

    @all_or_nothing
    def add_convex_cost(
        self, production: str | Production, *, tiers: Sequence[tuple[Schedule | None, Schedule]]
    ) -> Production:
        """Run a production in (quantity, extra cost) tiers of rising cost. A quantity of None has no limit."""
        subject = self._subject(production, "convex_cost")
        least, steps = self._tiers(tiers, subject.name, "extra cost", sign=1)
        token = self._require(subject, "tier")
        for k, (size, extra) in enumerate(steps, 1):
            self._helper(subject, "convex_cost", f"tier {k}", output=token, cost=extra, capacity=size)
        return self._change(subject, cost=plus(subject.cost, least))

    @all_or_nothing
    def add_setup_cost(self, production: str | Production, *, cost: float, run_lengths: Iterable[int]) -> Production:
        """Approximate a `cost` for each set-up: a run of n periods spreads it over n periods' capacity.

        A run takes its inputs at its start, books the line for its length, and delivers at its end. The shortest
        keeps the production's name, and the others are `<production>_run_<n>`.
        """
        subject = self._subject(production, "setup_cost", delivers=True)
        if subject.lot:
            raise ModelError(f"add_setup_cost cannot be combined with the lot size of {subject.name!r}.")
        setup = number(cost, f"The set-up cost of {subject.name!r}", least=0)
        label = f"Each run length of {subject.name!r}"
        given = run_lengths if isinstance(run_lengths, Iterable) else [run_lengths]
        lengths = sorted({whole(length, label, least=1, most=self.periods) for length in given})
        line = [limit for limit in subject.capacity if isinstance(limit, float)]
        if not lengths or len(line) < self.periods or not is_limited(line):
            raise ModelError(f"A set-up cost needs run lengths, and a fixed capacity for {subject.name!r}.")
        slots = self._add_line(subject, line, lengths[-1])
        for length in lengths:
            windows = [line[t : t + length] if t + length <= self.periods else [0.0] * length for t in range(len(line))]
            totals = [sum(window) for window in windows]
            booked = {
                slot: tuple(window[j] / (total or 1) for window, total in zip(windows, totals, strict=True))
                for j, slot in enumerate(slots[:length])
            }
            run: dict[str, Any] = {
                "inputs": {**subject.inputs, **booked},
                "lag": subject.lag + length - 1,
                "cost": plus(subject.cost, tuple(setup / total if total else 0.0 for total in totals)),
                "capacity": tuple(totals),
                "by_products": subject.by_products,
                "supplier": subject.supplier,
            }
            if length == lengths[0]:
                self._change(subject, **run)
            else:
                name = f"{subject.name}_run_{length}"
                added = self.add_production(name, output=subject.output, output_quantity=subject.output_quantity, **run)
                self._mark(added, subject.kind, part_of=subject.name, role="setup_cost", item=subject.own_item)
        return self._productions[subject.name]

    def add_lot_size(
        self,
        production: str | Production,
        *,
        multiple: float | None = None,
        minimum: float | None = None,
        fixed_cost: Schedule = 0,
    ) -> Production:
        """A run is 0, or at least `minimum` and a whole number of `multiple`. Any run above 0 pays `fixed_cost`."""
        subject = self._find(production)
        name, parts = subject.name, self._parts(subject)
        if subject.lot:
            raise ModelError(f"add_lot_size has already been applied to {name!r}.")
        if subject.kind == "stock" or subject.role == "setup_cost" or any(p.role == "setup_cost" for p in parts):
            raise ModelError(f"add_lot_size cannot be applied to {name!r}, which is stock or has a set-up cost.")
        if any(p.role == "commitment" and name in p.name.partition(" via ")[2] for p in self._productions.values()):
            raise ModelError(f"{name!r} is in a bill that was rolled up. Call add_committed_demand last.")
        step = 0.0 if multiple is None else number(multiple, f"The multiple of {name!r}", least=0)
        least = 0.0 if minimum is None else number(minimum, f"The minimum of {name!r}", least=0)
        charges = self._series(fixed_cost, f"The fixed cost of {name!r}")
        if multiple == 0:
            raise ModelError(f"The multiple of {name!r} must be above 0.")
        if 0 < step < _FINEST:
            raise ModelError(f"The multiple of {name!r}, {step:g}, is too small to count in. Leave it out.")
        smallest = step * max(math.ceil(least / step - 1e-9), 1) if step else least
        if 0 < (most := max(high for _, high in ranges(subject.capacity))) < smallest * (1 - 1e-9):
            raise ModelError(f"The smallest run of {name!r}, {smallest:g}, is above its capacity, {most:g}.")
        return self._change(subject, lot=Lot(step, least, charges)) if step or least or any(charges) else subject

    def _add_line(self, subject: Production, line: list[float], reach: int) -> list[str]:
        """Items for the line's capacity 0, 1, ... periods ahead. What is not booked comes a period nearer."""
        slots = [f"{subject.name} (line in {ahead})" for ahead in range(reach)]
        for ahead, slot in enumerate(slots):
            opens = range(1, self.periods - ahead + 1) if ahead == reach - 1 else [1]
            capacity = {t: line[t + ahead - 1] for t in opens}
            self._helper(subject, "setup_cost", f"line in {ahead}", output=slot, capacity=capacity)
            if ahead:
                self._helper(
                    subject, "setup_cost", f"free in {ahead}", inputs={slot: 1}, output=slots[ahead - 1], lag=1
                )
        return slots

    def _dearer_copy(
        self, subject: Production, name: str, lag: int, extra_cost: Schedule, capacity: Schedule | None
    ) -> Production:
        label = f"The capacity of {name!r}"
        limits = checked(by_period(capacity, self.periods, label, missing=0.0), label, unlimited=True)
        # A period that a mapping left out holds 0, which a copy must not take for a real cost or quantity.
        for series in (subject.cost, subject.output_quantity, *subject.inputs.values()):
            for t, (value, usual, limit) in enumerate(zip(series, subject.capacity, limits, strict=True), 1):
                if value == usual == 0 and limit != 0 and any(series):
                    raise ModelError(
                        f"{name!r} can run in period {t}, for which {subject.name!r} has no cost or quantity."
                    )
        label = f"The extra cost of {name!r}"
        extras = by_period(extra_cost, self.periods, label)
        extras = [0.0 if extra is None and limit == 0 else extra for extra, limit in zip(extras, limits, strict=True)]
        added = self.add_production(
            name,
            inputs=subject.inputs,
            output=subject.output,
            output_quantity=subject.output_quantity,
            lag=lag,
            cost=plus(subject.cost, checked(extras, label)),
            capacity=limits,
            by_products=subject.by_products,
            supplier=subject.supplier,
        )
        return self._mark(added, "production" if subject.kind == "disposal" else subject.kind, item=subject.item)
