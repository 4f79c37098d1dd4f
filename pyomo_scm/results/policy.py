"""The policy a user steps through the periods."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.calendars.labels import labelling_errors
from pyomo_scm.chain.done import Runs
from pyomo_scm.errors import InfeasibleError, ModelError, listing, suggest
from pyomo_scm.policies.decision_rule import Rollout
from pyomo_scm.policies.flat_policy import FlatPolicy
from pyomo_scm.program.labels import CONSTANT
from pyomo_scm.results.backlog import Backlog, backlogs
from pyomo_scm.results.charges import charges, total
from pyomo_scm.results.cuts import readable_cuts
from pyomo_scm.uncertainty.moves import observed_names, with_moves
from pyomo_scm.uncertainty.polynomial import Quantity


class Policy:
    """What to do in each period, given what has been seen.

    `run = policy.start()`, then `run.step({variable name: value})` once a period.
    """

    def __init__(self, flat_policy: FlatPolicy) -> None:
        self._flat_policy = flat_policy

    @property
    def periods(self) -> int:
        return self._flat_policy.flat.periods

    @property
    def calendar(self) -> tuple[str, ...]:
        """The label of each period; empty if they are just numbered."""
        return self._flat_policy.calendar

    @property
    def minimises(self) -> bool:
        """Whether the model minimises a cost. Profit is then the negative of that cost."""
        return self._flat_policy.minimises

    def variables(self, period: int) -> list[str]:
        """The names that `step` needs in a period."""
        if period not in range(1, self.periods + 1):
            raise ModelError(f"There is no period {period!r}: periods run from 1 to {self.periods}.")
        return observed_names(self._flat_policy.flat.shocks[period - 1].sources)

    def start(self) -> PolicyRun:
        """Begin a run at period 1. Runs are independent of each other."""
        return PolicyRun(self)

    def cuts(self, period: int) -> list[Any]:
        """The Benders cuts on the profit after `period`. Each prints as a polynomial in your own names."""
        return readable_cuts(self._flat_policy, period)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to one file, for `load_policy`. An existing file is replaced only once all is written."""
        from pyomo_scm.policies.files import write_policy

        write_policy({"playbook": self._flat_policy}, path)

    @cached_property
    def _charges(self) -> list[Quantity]:
        return charges(self._flat_policy.flat, self._flat_policy.offset, self._flat_policy.labels)

    @cached_property
    def _backlogs(self) -> list[list[Backlog]]:
        return backlogs(self._flat_policy.flat, self._flat_policy.labels)

    def __repr__(self) -> str:
        return f"<Policy for {self.periods} periods>"


class PolicyRun:
    """One pass of a policy through the periods."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._flat_policy = flat_policy = policy._flat_policy
        self._rollouts = [Rollout(subpolicy) for subpolicy in flat_policy.subpolicies]
        self._seen: dict[str, float] = {}
        self._runs = np.zeros(len(flat_policy.flat.profit))
        self.period = 1  # the period that the next step decides

    @property
    def profit(self) -> float:
        """The profit of the periods so far, net of the goodwill lost in them. An order that waits is not yet lost."""
        flat_policy, done = self._flat_policy, self.period - 1
        earned = sum(rollout.subpolicy.part.money * float(rollout.profit[0]) for rollout in self._rollouts)
        if done == flat_policy.flat.periods:
            return flat_policy.offset + earned
        if CONSTANT in flat_policy.labels:
            earned -= float(self._runs[flat_policy.flat.column_names.index(CONSTANT)])
        due = self._policy._charges[:done]
        # With no charge, the objective leaves goodwill out, and there is none to give back.
        if any(amount != 0 for amount in due):
            for kept in self._policy._backlogs[done - 1]:
                due += [-float(self._runs[j]) * goodwill for j, goodwill in zip(kept.waits, kept.goodwill, strict=True)]
        return earned - total(due, self._seen)

    @property
    def cost(self) -> float:
        """The negative of `profit`."""
        return 0.0 - self.profit

    def step(self, seen: Mapping[str, float] | None = None) -> Runs:
        """Give this period's random variables, and get how much of each production to start.

        Values need not be among the trained outcomes. After an error the run is unchanged.
        The result is a dict, whose attribute `waiting` tells `roll_forward` which orders the policy kept.
        """
        with labelling_errors(self._flat_policy.calendar):
            return self._step(seen)

    def _step(self, seen: Mapping[str, float] | None) -> Runs:
        flat_policy, t = self._flat_policy, self.period - 1
        if t >= flat_policy.flat.periods:
            raise ModelError(f"The run is over: the model has {flat_policy.flat.periods} periods.")
        values = self._values({} if seen is None else seen)
        situations = [w.see(values[:, c[t]]) for w, c in zip(self._rollouts, flat_policy.variable_columns, strict=True)]
        decisions = [w.subpolicy.rule.decide(s) for w, s in zip(self._rollouts, situations, strict=True)]
        for rollout, situation, decision in zip(self._rollouts, situations, decisions, strict=True):
            if decision.broken is not None and decision.broken[0]:
                stage = rollout.subpolicy.part.stages[t]
                rows = listing(stage.row_names[i] for i in stage.broken_rows(situation.nodes, decision.runs[0]))
                raise InfeasibleError(f"In period {self.period}, given what happened, no decision satisfies {rows}.")
        for rollout, situation, decision in zip(self._rollouts, situations, decisions, strict=True):
            rollout.move(situation, decision)
        self.period += 1
        names, columns = flat_policy.flat.column_names, flat_policy.flat.columns_of(t)
        self._seen.update(zip(flat_policy.flat.shocks[t].names, values[0].tolist(), strict=True))
        self._runs[columns] = flat_policy.lift(t, [decision.runs for decision in decisions])[0] + 0.0
        named = zip(names[columns], self._runs[columns].tolist(), strict=True)
        decided = Runs({name: run for name, run in named if not flat_policy.labels[name].hidden})
        for backlog in self._policy._backlogs[t]:
            decided.keep([names[j] for j in backlog.sales], {names[j]: float(self._runs[j]) for j in backlog.waits})
        return decided

    def _values(self, seen: Mapping[str, float]) -> Floats:
        if not hasattr(seen, "keys"):
            raise ModelError(f"step needs a mapping from variable name to value, not {seen!r}.")
        shocks = self._flat_policy.flat.shocks
        names, sources = shocks[self.period - 1].names, shocks[self.period - 1].sources
        given = with_moves(sources, dict(seen))
        unseen = (source for source in sources if not given.keys() >= set(source.names))
        if missing := [name for name in observed_names(unseen) if name not in given]:
            typo = next((key for key in given if key not in names and suggest(key, missing)), None)
            hint = f" {typo!r} is not one of its variables.{suggest(typo, missing)}" if typo is not None else ""
            raise ModelError(f"Period {self.period} needs a value for {listing(map(repr, missing))}.{hint}")
        if extra := given.keys() - set(names):
            for period, later in enumerate(shocks[self.period :], self.period + 1):
                if early := extra.intersection(observed_names(later.sources)):
                    raise ModelError(
                        f"{min(early)!r} belongs to period {period}, but this step is period {self.period}."
                    )
        for name in names:
            if not isinstance(given[name], Real) or not math.isfinite(given[name]):
                raise ModelError(f"{name!r} in period {self.period} must be a finite number, not {given[name]!r}.")
        return np.array([[given[name] for name in names]], dtype=float)
