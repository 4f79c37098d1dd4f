"""The policy a user steps through the periods."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Collection, Mapping
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.block.timing import Phase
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


class _Progress(NamedTuple):
    """What a `PolicyRun` keeps of a step."""

    rollouts: list[Rollout]
    decided: list[list[Floats]]
    ahead: float
    runs: Floats


class PolicyRun:
    """One pass of a policy through the periods."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._flat_policy = flat_policy = policy._flat_policy
        self._rollouts = [Rollout(subpolicy) for subpolicy in flat_policy.subpolicies]
        self._decided: list[list[Floats]] = [[] for _ in self._rollouts]  # by part and stage
        self._ahead = 0.0  # the profit of the next period's early decisions, if they are made already
        self._values_so_far: list[Floats] = []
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
        earned -= self._ahead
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

    def before(self, seen: Mapping[str, float] | None = None) -> dict[str, float]:
        """The period's decisions that come before its demand. The run stays as it is, and `step` gives them again.

        `seen` needs only the variables that are seen first, such as a purchase price or a yield.
        """
        flat_policy, flat, t = self._flat_policy, self._flat_policy.flat, self.period - 1
        with labelling_errors(flat_policy.calendar):
            self._check_not_over()
            if flat.timing is None:
                return {}
            early = set(flat.timing.seen_early)
            runs = self._decide(self._values({} if seen is None else seen, early), flat_policy.last_stage(t)).runs
        columns = flat.columns_of(t)
        named = zip(flat.column_names[columns], runs.tolist(), flat.timing.phases[columns], strict=True)
        return {name: run for name, run, phase in named if phase <= Phase.EARLY and not flat_policy.labels[name].hidden}

    def _step(self, seen: Mapping[str, float] | None) -> Runs:
        flat_policy, t = self._flat_policy, self.period - 1
        self._check_not_over()
        values = self._values({} if seen is None else seen)
        names, columns = flat_policy.flat.column_names, flat_policy.flat.columns_of(t)
        self._rollouts, self._decided, self._ahead, self._runs[columns] = self._decide(
            values, flat_policy.last_stage(t) + 1
        )
        self.period += 1
        self._values_so_far.append(values)
        self._seen.update(zip(flat_policy.flat.shocks[t].names, values[0].tolist(), strict=True))
        named = zip(names[columns], self._runs[columns].tolist(), strict=True)
        decided = Runs({name: run for name, run in named if not flat_policy.labels[name].hidden})
        for backlog in self._policy._backlogs[t]:
            decided.keep([names[j] for j in backlog.sales], {names[j]: float(self._runs[j]) for j in backlog.waits})
        return decided

    def _check_not_over(self) -> None:
        if self.period > self._policy.periods:
            raise ModelError(f"The run is over: the model has {self._policy.periods} periods.")

    def _decide(self, values: Floats, stages: int) -> _Progress:
        """Take copies of the rollouts to the end of so many stages. The period's later ones then decide nothing."""
        flat_policy, t, ahead = self._flat_policy, self.period - 1, 0.0
        rollouts, decided = [copy.copy(each) for each in self._rollouts], [list(each) for each in self._decided]
        for k, (rollout, runs) in enumerate(zip(rollouts, decided, strict=True)):
            part, seen = rollout.subpolicy.part, flat_policy.by_stage(k, [*self._values_so_far, values])
            for s in range(len(runs), stages):
                situation, decision = rollout.step(seen[s])
                if decision.broken is not None and decision.broken[0]:
                    stage = part.stages[s]
                    rows = listing(stage.row_names[i] for i in stage.broken_rows(situation.nodes, decision.runs[0]))
                    raise InfeasibleError(f"In period {t + 1}, given what happened, no decision satisfies {rows}.")
                runs.append(decision.runs)
                is_ahead = part.flat.user_periods.columns[part.flat.columns_of(s)] > t
                ahead += part.money * float((situation.nodes.profit * decision.runs)[0] @ is_ahead)
            runs += [np.zeros((1, len(stage.profit))) for stage in part.stages[stages : len(seen)]]
        return _Progress(rollouts, decided, ahead, flat_policy.lift(t, decided)[0] + 0.0)

    def _values(self, seen: Mapping[str, float], needed: Collection[str] | None = None) -> Floats:
        """The period's variables, or only the `needed` ones with 0 for the rest."""
        if not hasattr(seen, "keys"):
            raise ModelError(f"step needs a mapping from variable name to value, not {seen!r}.")
        shocks = self._flat_policy.flat.shocks
        names, sources = shocks[self.period - 1].names, shocks[self.period - 1].sources
        given = with_moves(sources, dict(seen))
        given |= {name: 0.0 for name in names if needed is not None and name not in needed}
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
