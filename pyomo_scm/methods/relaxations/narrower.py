"""One pool of cuts on each easier version of a part that has many fewer states, from the narrowest up."""

from __future__ import annotations

import math
from collections.abc import Iterator

from pyomo_scm.methods.benders.trainer import Bound, Stop, Trainer
from pyomo_scm.methods.benders.window import Schedule
from pyomo_scm.methods.relaxations.ladder import Eased, Ladder
from pyomo_scm.methods.relaxations.relaxation import NARROW, Goal, trainer_of

_TRAINING_STEPS, _RADIUS = 300, 0.1  # as for the whole part's first rounds
_WORTHWHILE = 0.7  # of the states: the part itself has the better plan to cut around, and loses nothing
_FIRST_ITERATIONS = 10  # until then the cuts of the mean-value plan can hide how much is left


def narrowings(whole: Trainer, ladder: Ladder) -> Iterator[Narrower]:
    for k, eased in enumerate(steps_of(ladder)):
        yield Narrower(whole, eased, k)


def steps_of(ladder: Ladder) -> list[Eased]:
    if ladder.part.states <= NARROW:
        return []
    steps = [Eased(ladder.part)]
    for eased in (ladder.close, ladder.priced, ladder.certain):
        if steps[-1].part.states > NARROW and eased.part.states <= _WORTHWHILE * steps[-1].part.states:
            steps.append(eased)
    if ladder.narrowest.part.states < min(ladder.certain.part.states, steps[-1].part.states):
        steps.append(ladder.narrowest)
    return steps[:0:-1]


class Narrower:
    def __init__(self, whole: Trainer, eased: Eased, index: int = 0) -> None:
        self._trainer = trainer_of(eased.part, whole, whole.job.team, (0, index), _TRAINING_STEPS)
        self._trainer.trust_region.radius, self.solves = _RADIUS, self._trainer.solves
        self._offset, self.potential, self._schedule = eased.offset, math.inf, Schedule(whole.options, whole.job)

    def step(self, goal: Goal, stop: Stop) -> Bound:
        trainer = self._trainer
        trainer.iterate(stop, self._schedule.stages(len(trainer.cutter.stages), trainer.iteration, *goal))
        is_known = trainer.iteration >= _FIRST_ITERATIONS and not self._schedule.is_committed
        self.potential = trainer.residual if is_known else math.inf
        return Bound(self._offset + trainer.bound, trainer.bound_is_exact)
