"""What a policy is made of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.calendars.labels import Calendar
from pyomo_scm.policies.decision_rule import Subpolicy
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.labels import Label
from pyomo_scm.program.problem import Problem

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
    def variable_columns(self) -> list[list[Ints]]:
        """For each part and period, where the part's variables sit among the whole program's."""
        places = [{name: k for k, name in enumerate(shocks.names)} for shocks in self.flat.shocks]
        return [
            [
                np.array([place[name] for name in stage.transition.shocks.names], dtype=np.int64)
                for place, stage in zip(places, subpolicy.part.stages, strict=True)
            ]
            for subpolicy in self.subpolicies
        ]

    @cached_property
    def _lifts(self) -> list[list[Sparse]]:
        return [
            [Sparse(p.part.lift[self.flat.columns_of(t)][:, p.part.flat.columns_of(t)].T) for p in self.subpolicies]
            for t in range(self.flat.periods)
        ]

    @cached_property
    def _zero_tolerances(self) -> list[Floats]:
        """For each part and column, the largest run that is taken for 0. A tiny bound is no rounding."""
        flats = [subpolicy.part.flat for subpolicy in self.subpolicies]
        return [_ZERO * (f.lower <= 0) * np.where(f.upper == 0, 1.0, np.abs(f.upper).clip(0, 1)) for f in flats]

    def without_noise(self, subpolicy: int, period: int, runs: Floats) -> Floats:
        """A part's runs in a period (from 0), with what a solver left in place of 0 set to exactly 0."""
        tolerances = self._zero_tolerances[subpolicy][self.subpolicies[subpolicy].part.flat.columns_of(period)]
        return np.where(np.abs(runs) <= tolerances, 0.0, runs)

    def lift(self, period: int, runs: Sequence[Floats]) -> Floats:
        """The user's runs in a period (from 0), given each part's."""
        pairs = enumerate(zip(runs, self._lifts[period], strict=True))
        found = np.asarray(sum(self.without_noise(k, period, own) @ lift for k, (own, lift) in pairs))
        return (
            found
            if self.flat.step is None
            else np.where(self.flat.step[self.flat.columns_of(period)], found.round(), found)
        )


def flat_policy_of(problem: Problem, subpolicies: list[Subpolicy]) -> FlatPolicy:
    model, prices = problem.model, problem.reduction.price_offset
    return FlatPolicy(model.flat, model.offset, model.labels, prices, subpolicies, model.calendar, model.sense < 0)
