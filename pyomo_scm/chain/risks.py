"""Supply risks: cost, lead time, failure and yield (dissertation 2.2, 5.4).

Where the production has a capacity, chance opens and shuts the capacities of helpers, so that only right-hand sides
are random. Without one there is no limit to open them to, and chance acts on coefficients.
"""

import math
from typing import Any

from pyomo_scm.chain.outcomes import Outcomes, happens
from pyomo_scm.chain.production import Production, Role
from pyomo_scm.chain.scaffolding import Scaffolding, all_or_nothing, is_limited
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.periods import Schedule, checked, number, whole
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, linear
from pyomo_scm.uncertainty.signs import negative_outcome

Limits = dict[int, Quantity]  # the most that can pass, in the periods when anything can


class Risks(Scaffolding):
    @all_or_nothing
    def add_cost_risk(self, production: str | Production, *, extra_cost: Any, persistence: float = 0) -> Production:
        """Add a random `extra_cost` a unit, seen before each period's decision.

        It is a mapping from value to probability, a list of equally likely values or a SciPy distribution.
        With probability `persistence` a period repeats the last one, which needs the production to have a capacity.
        """
        subject = self._subject(production, "cost_risk")
        extra = Outcomes.read(extra_cost, f"{subject.name}.extra_cost")
        limits = {t: limit for t, limit in enumerate(subject.capacity, 1) if limit != 0}
        if extra.least == -math.inf:
            raise ModelError(f"The extra cost of {subject.name!r} needs a lowest value. Discretise or truncate it.")
        # Helpers cost what lies above the least, since one with a negative cost would be run for its own sake.
        token = self._require(subject, "cost risk")
        if regimes := _regimes(subject, extra, persistence, limits):
            for value, capacity in regimes.items():
                cost = value - extra.least
                self._helper(subject, "cost_risk", f"at {value:.12g}", output=token, cost=cost, capacity=capacity)
        else:
            costs = {t: extra.draw(t) - extra.least for t in limits}
            unlimited = dict.fromkeys(limits, math.inf)
            self._helper(subject, "cost_risk", "cost risk", output=token, cost=costs, capacity=unlimited)
        return self._change(subject, cost=tuple(cost + extra.least for cost in subject.cost))

    @all_or_nothing
    def add_random_lead_time(self, production: str | Production, *, lags: Any) -> Production:
        """Replace the lag by `lags`: a mapping from lag to probability, or a list of equally likely lags.

        Each period's order has its own lead time, which is learnt only as it arrives or fails to.
        """
        subject = self._subject(production, "random_lead_time", delivers=True)
        law = Outcomes.read(lags, f"{subject.name}.lag")
        law.require_table("A random lead time")
        steps = [whole(lag, f"Each lag of {subject.name!r}") for lag in law.values]
        checked(list(subject.output_quantity), f"The output quantity of {subject.name!r}", lag=steps[0])
        subject = self._change(subject, lag=steps[0])
        waiting, output, first = self._intercept(subject, f"after {steps[0]}")
        if len(steps) == 1:
            self._helper(subject, "random_lead_time", "arrival", inputs={waiting: 1}, output=output, capacity=first)
        role: Role = "random_lead_time"
        for lag, later, hazard in zip(steps, steps[1:], law.hazards(), strict=False):
            limits = {t + lag - steps[0]: limit for t, limit in first.items() if t + lag - steps[0] <= self.periods}
            arrives = {t: happens(hazard, t, f"{subject.name}.arrives[{t - lag},{t}]") for t in limits}
            on_time, late = _gate(limits, arrives), _gate(limits, {t: 1 - chance for t, chance in arrives.items()})
            self._helper(subject, role, f"arrives after {lag}", inputs={waiting: 1}, output=output, **on_time)
            if "output_quantity" in late:
                # A coefficient is seen when its output arrives, so it cannot sit on the step that takes time.
                delayed = f"{subject.name} (late after {lag})"
                self._helper(subject, role, f"late after {lag}", inputs={waiting: 1}, output=delayed, **late)
                waiting, late = delayed, {"capacity": late["capacity"]}
            onward = output if later == steps[-1] else f"{subject.name} (after {later})"
            self._helper(
                subject, role, f"waits to {later}", inputs={waiting: 1}, output=onward, lag=later - lag, **late
            )
            waiting = onward
        return self._productions[subject.name]

    @all_or_nothing
    def add_supplier_failure(
        self,
        production: str | Production,
        *,
        probability: Schedule | None = None,
        failed: Schedule | None = None,
        refund: Schedule | bool = False,
    ) -> Production:
        """With `probability`, all that is due in a period is lost. This is learnt in that period.

        For failures that last or are shared, give `failed` instead: your own quantities, 1 for failure and else 0.
        `refund` is True for the cost paid, or an amount for each unit lost. All refer to the period of arrival.
        """
        subject = self._subject(production, "supplier_failure", delivers=True)
        if (probability is None) == (failed is None):
            raise ModelError(f"The supplier failure of {subject.name!r} needs either probability or failed.")
        refunds = self._series(
            self._cost_paid(subject) if refund is True else refund, f"The refund of {subject.name!r}"
        )
        due, output, limits = self._intercept(subject, "due")
        lost = self._failures(subject.name, probability, failed, limits)
        delivery = _gate(limits, {t: 1 - chance for t, chance in lost.items()})
        if "output_quantity" in delivery:
            delivery["cost"] = {t: 0.0 - refunds[t - 1] * lost[t] for t in limits}
        elif any(refunds):
            back = [0.0 - amount for amount in refunds]
            self._helper(subject, "supplier_failure", "refund", inputs={due: 1}, cost=back, **_gate(limits, lost))
        self._helper(subject, "supplier_failure", "delivery", inputs={due: 1}, output=output, **delivery)
        return self._productions[subject.name]

    @all_or_nothing
    def add_random_yield(self, production: str | Production, *, yields: Any, persistence: float = 0) -> Production:
        """Multiply what arrives in a period by a random yield, seen on arrival.

        `yields` is a mapping from value to probability, a list of equally likely values or a SciPy distribution.
        With probability `persistence` a period repeats the last one, which needs the production to have a capacity.
        """
        subject = self._subject(production, "random_yield", delivers=True)
        law = Outcomes.read(yields, f"{subject.name}.yield")
        if law.least < 0:
            raise ModelError(f"The yield of {subject.name!r} can be negative: {law.least:g}.")
        raw, output, limits = self._intercept(subject, "before yield")
        route: dict[str, Any] = {"inputs": {raw: 1}, "output": output}
        if regimes := _regimes(subject, law, persistence, limits):
            for value, capacity in regimes.items():
                what = f"yield {value:.12g}"
                self._helper(subject, "random_yield", what, output_quantity=value, capacity=capacity, **route)
        else:
            drawn, unlimited = {t: law.draw(t) for t in limits}, dict.fromkeys(limits, math.inf)
            self._helper(subject, "random_yield", "yield", output_quantity=drawn, capacity=unlimited, **route)
        return self._productions[subject.name]

    def _intercept(self, subject: Production, what: str) -> tuple[str, str, Limits]:
        """Send all that a production delivers to a new helper item. Gives that, the old output, and the most due."""
        family = [self._productions[subject.name], *self._parts(subject)]
        used = {item for p in family for item in p.inputs}
        outlets = [p for p in family if p.output is not None and p.output not in used]
        item, limits = f"{subject.name} ({what})", Limits()
        for t in range(1, self.periods + 1):
            starts = [(p.capacity[t - p.lag - 1], p.output_quantity[t - p.lag - 1]) for p in outlets if t > p.lag]
            if any(most == math.inf for most, _ in starts):
                limits[t] = math.inf
            elif (total := linear((1, most * quantity) for most, quantity in starts)) != 0:
                limits[t] = total
        for outlet in outlets:
            self._change(outlet, output=item)
        return item, str(outlets[0].output), limits

    def _failures(self, name: str, probability: Schedule | None, failed: Schedule | None, limits: Limits) -> Limits:
        if probability is not None:
            label = f"The failure probability of {name!r}"
            chances = [number(chance, label, 0, 1) for chance in self._series(probability, label)]
            return {t: happens(chances[t - 1], t, f"{name}.fails[{t}]") for t in limits}
        given = self._series(0 if failed is None else failed, f"The failures of {name!r}")
        for t, value in enumerate(given, 1):
            miss = -((value * (value - 1)) ** 2)
            if negative_outcome(miss) if isinstance(miss, Polynomial) else miss != 0:
                raise ModelError(f"The failures of {name!r} must be 0 or 1, and in period {t} they can be neither.")
        return {t: given[t - 1] for t in limits}

    def _cost_paid(self, subject: Production) -> Limits:
        """For each period of arrival, what a unit of output cost."""
        roles = {part.role for part in self._parts(subject)}
        starts = {t: t - subject.lag - 1 for t in range(subject.lag + 1, self.periods + 1)}
        paid = {t: (subject.cost[s], subject.output_quantity[s]) for t, s in starts.items() if subject.capacity[s] != 0}
        distinct = set(paid.values())
        if "random_lead_time" in roles and distinct:
            paid = dict.fromkeys(starts, next(iter(distinct)))
        random = any(isinstance(q, Polynomial) for pair in distinct for q in pair)
        if random or roles - {"random_lead_time"} or (roles and len(distinct) > 1):
            raise ModelError(f"What a unit of {subject.name!r} cost is not fixed, so give its refund as an amount.")
        return {t: cost / size for t, (cost, size) in paid.items() if isinstance(size, float) and size}


def _gate(limits: Limits, is_open: Limits) -> dict[str, Any]:
    """The part of a helper's recipe that lets everything through when `is_open` is 1, and nothing when it is 0."""
    if is_limited(limits.values()):
        return {"capacity": {t: limit * is_open[t] for t, limit in limits.items()}}
    return {"output_quantity": is_open, "capacity": dict.fromkeys(limits, math.inf)}


def _regimes(subject: Production, law: Outcomes, persistence: float, limits: Limits) -> dict[float, Limits]:
    """For each value, a capacity that is open only while that value holds; nothing without persistence."""
    if not number(persistence, f"The persistence of {law.name!r}", 0, 1) or not limits:
        return {}
    law.require_table("Persistence")
    if not is_limited(limits.values()):
        raise ModelError(f"Persistence acts through capacities, so {subject.name!r} needs one in every period.")
    held = law.indicators(range(min(limits), max(limits) + 1), persistence)
    return {value: _gate(limits, is_open)["capacity"] for value, is_open in zip(law.values, held, strict=True)}
