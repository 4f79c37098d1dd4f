"""What a policy is made of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.calendars.labels import Calendar
from pyomo_scm.policies.decision_rule import Rollout, Subpolicy
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.labels import Label
from pyomo_scm.program.problem import Part, Problem

_ZERO = 1e-9  # in a part's units, where flows are about 1: within the solvers' tolerance, so rounding and no decision


@record("playbook", "flat offset labels price_offset subpolicies=pieces calendar minimises")
@dataclass(eq=False)
class FlatPolicy:
    """What a policy is made of: the user's program, and a subpolicy for each of its parts."""

    flat: FlatProgram
    offset: float
    labels: dict[str, Label]
    price_offset: Floats
    subpolicies: list[Subpolicy]
    calendar: Calendar = ()
    minimises: bool = False  # whether the model's objective is the negative of profit

    def __post_init__(self) -> None:
        self.calendar = tuple(self.calendar)  # a file holds it as a list

    @cached_property
    def has_chain(self) -> bool:
        return any(label.kind not in ("variable", "charge") for label in self.labels.values())

    @cached_property
    def stage_periods(self) -> Ints:
        """The period (from 0) whose variables each stage sees; -1 for a stage before them all."""
        return self.subpolicies[0].part.flat.user_periods.stages

    def last_stage(self, period: int) -> int:
        """The stage that ends a period (from 0)."""
        return int(np.searchsorted(self.stage_periods, period, side="right")) - 1

    def by_stage(self, subpolicy: int, values: Sequence[Floats]) -> list[Floats]:
        """A part's variables in each stage, given all those of the first few periods."""
        return [values[t][:, columns] for t, columns in self._variables[subpolicy] if t < len(values)]

    @cached_property
    def own_columns(self) -> list[Ints]:
        """For each part, the user's column behind each of its own; -1 where there is none."""
        place = {key: j for j, key in enumerate(_column_keys(self.flat))}
        flats = (subpolicy.part.flat for subpolicy in self.subpolicies)
        return [np.array([place.get(key, -1) for key in _column_keys(flat)], dtype=np.int64) for flat in flats]

    @cached_property
    def capacity_price_lifts(self) -> list[Sparse]:
        """For each part, from the prices of its columns' upper bounds to those of the user's."""
        found = []
        for own, part in zip(self.own_columns, (subpolicy.part for subpolicy in self.subpolicies), strict=True):
            kept = np.flatnonzero(own >= 0)
            units = part.lift[own[kept]][:, kept].diagonal()
            found.append(Sparse((part.money / units, (kept, own[kept])), part.lift.shape[::-1]))
        return found

    @cached_property
    def _variables(self) -> list[list[tuple[int, Ints]]]:
        """For each part and stage, a period and where the stage's variables are among that period's."""
        places = [{name: k for k, name in enumerate(shocks.names)} for shocks in self.flat.shocks]
        periods = range(self.flat.periods) if self.flat.true_periods else self.stage_periods.clip(0).tolist()
        return [
            [
                (t, np.array([places[t][name] for name in stage.transition.shocks.names], dtype=np.int64))
                for t, stage in zip(periods, subpolicy.part.stages, strict=True)
            ]
            for subpolicy in self.subpolicies
        ]

    @cached_property
    def _lifts(self) -> list[list[Sparse]]:
        """By period and part: from the runs of that period's stages, and of the one before, to the user's."""
        return [
            [
                Sparse(part.lift[self.flat.columns_of(t)][:, self._columns_for(part, t)].T)
                for part in (subpolicy.part for subpolicy in self.subpolicies)
            ]
            for t in range(self.flat.periods)
        ]

    def _stages_for(self, period: int) -> range:
        return range(max(self.last_stage(period - 1), 0), self.last_stage(period) + 1)

    def _columns_for(self, part: Part, period: int) -> slice:
        stages = self._stages_for(period)
        return slice(part.flat.columns_of(stages[0]).start, part.flat.columns_of(stages[-1]).stop)

    @cached_property
    def _zero_tolerances(self) -> list[Floats]:
        """For each part and column, the largest run that is taken for 0. A tiny bound is no rounding."""
        flats = [subpolicy.part.flat for subpolicy in self.subpolicies]
        return [_ZERO * (f.lower <= 0) * np.where(f.upper == 0, 1.0, np.abs(f.upper).clip(0, 1)) for f in flats]

    def without_noise(self, subpolicy: int, stage: int, runs: Floats) -> Floats:
        """A part's runs in a stage (from 0), with what a solver left in place of 0 set to exactly 0."""
        tolerances = self._zero_tolerances[subpolicy][self.subpolicies[subpolicy].part.flat.columns_of(stage)]
        return np.where(np.abs(runs) <= tolerances, 0.0, runs)

    def first_runs(self, values: Floats) -> Floats:
        """The user's runs in period 1, for each row of that period's variables."""
        found: list[list[Floats]] = [[] for _ in self.subpolicies]
        for k, rollout in enumerate(map(Rollout, self.subpolicies)):
            for seen in self.by_stage(k, [values]):
                runs = rollout.step(rollout.spread(seen))[1].runs
                found[k].append(np.broadcast_to(runs, (len(values), runs.shape[1])))
        return self.lift(0, found)

    def lift(self, period: int, runs: Sequence[Sequence[Floats]]) -> Floats:
        """The user's runs in a period (from 0), given each part's in every stage up to that period's last."""
        stages = self._stages_for(period)
        own = (np.hstack([self.without_noise(k, s, each[s]) for s in stages]) for k, each in enumerate(runs))
        found = np.asarray(sum(each @ lift for each, lift in zip(own, self._lifts[period], strict=True)))
        return (
            found
            if self.flat.step is None
            else np.where(self.flat.step[self.flat.columns_of(period)], found.round(), found)
        )


def _column_keys(flat: FlatProgram) -> Iterator[tuple[str, int]]:
    return zip(flat.column_names, flat.user_periods.columns.tolist(), strict=True)


def flat_policy_of(problem: Problem, subpolicies: list[Subpolicy]) -> FlatPolicy:
    model, prices = problem.model, problem.reduction.price_offset
    return FlatPolicy(model.flat, model.offset, model.labels, prices, subpolicies, model.calendar, model.sense < 0)
