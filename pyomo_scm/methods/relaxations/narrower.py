"""One pool of cuts on each easier version of a part that has many fewer states, from the narrowest up."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

from pyomo_scm.evaluation.evaluate import Evaluation
from pyomo_scm.evaluation.path_stream import PathStream
from pyomo_scm.methods.benders.trainer import Bound, Stop, Trainer
from pyomo_scm.methods.benders.window import Schedule
from pyomo_scm.methods.relaxations.ladder import Eased, Ladder
from pyomo_scm.methods.relaxations.relaxation import NARROW, TRACTABLE, Goal, Setting, in_job
from pyomo_scm.policies.controller import Piece
from pyomo_scm.running.job import Job, Stream

_TRAINING_STEPS, _RADIUS = 300, 0.1  # as for the whole part's first rounds
_WORTHWHILE = 0.7  # of the states: the part itself has the better plan to cut around, and loses nothing
_IF_CLOSE = 0.85  # the same, for a version that loses next to nothing either
_IMPATIENCE = 0.3  # so that it gives way once half of the gap is its own loss, if a wider version is tractable
_PATHS = 512  # for its plan's profit, within a fraction of a percent
_FIRST_ITERATIONS = 10  # until then the cuts of the mean-value plan can hide how much is left


def narrowings(whole: Trainer, ladder: Ladder) -> Iterator[Narrower]:
    for k, (eased, wider) in enumerate(pairwise([*steps_of(ladder), Eased(ladder.part)])):
        yield Narrower(whole, eased, k, wider.part.states <= TRACTABLE)


def steps_of(ladder: Ladder) -> list[Eased]:
    if ladder.part.states <= NARROW:
        return []
    steps = [Eased(ladder.part)]
    for eased, share in ((ladder.close, _IF_CLOSE), (ladder.priced, _WORTHWHILE), (ladder.certain, _WORTHWHILE)):
        if steps[-1].part.states > NARROW and eased.part.states <= share * steps[-1].part.states:
            steps.append(eased)
    if ladder.narrowest.part.states < min(ladder.certain.part.states, steps[-1].part.states):
        steps.append(ladder.narrowest)
    return steps[:0:-1]


class Narrower:
    """Its bound cannot fall below what its own plan earns. With `has_successor`, it gives way sooner."""

    def __init__(self, whole: Trainer, eased: Eased, index: int = 0, has_successor: bool = False) -> None:
        self._trainer = trainer = Setting.of(whole, (0, index)).trainer_of(eased.part, whole.job.team, _TRAINING_STEPS)
        self._given = whole, eased, index
        trainer.trust_region.radius, self.solves = _RADIUS, trainer.solves
        self._offset, self.potential, self._schedule = eased.offset, math.inf, Schedule(whole.options, whole.job)
        self._least, self._patience = -math.inf, _IMPATIENCE if has_successor else 1.0
        if (plan := trainer.trust_region.centre) is not None:
            paths = PathStream(eased.part.flat, trainer.job, Stream.VALIDATION)
            earned = Evaluation.of_piece(Piece(eased.part, plan), whole.job.team, paths).extend(_PATHS)
            self._least = -math.inf if earned.broken else eased.offset + earned.profit - earned.error

    def step(self, goal: Goal, stop: Stop) -> Bound:
        trainer = self._trainer
        self._schedule.iterate(trainer, stop, goal.gap, goal.target, goal.share)
        is_known = trainer.iteration >= _FIRST_ITERATIONS and not self._schedule.is_committed
        self.potential = min(trainer.residual if is_known else math.inf, self._patience * (goal.bound - self._least))
        return Bound(self._offset + trainer.bound, trainer.bound_is_exact)

    def afresh(self, job: Job) -> Narrower:
        return Narrower(in_job(self._given[0], job), *self._given[1:])

    def unbiased_bound(self) -> float:
        self._trainer.update_bound()
        return self._offset + self._trainer.cut_bound
