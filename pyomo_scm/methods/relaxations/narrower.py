"""One pool of cuts on each easier version of a part that has many fewer states, from the narrowest up."""

from __future__ import annotations

import math
from collections.abc import Iterator

from pyomo_scm.methods.benders.trainer import Bound, Stop, Trainer
from pyomo_scm.methods.relaxations.ladder import Eased, Ladder
from pyomo_scm.methods.relaxations.pooling import WORTHWHILE
from pyomo_scm.methods.relaxations.relaxation import NARROW, trainer_of

_TRAINING_STEPS, _RADIUS = 300, 0.1  # as for the whole part's first rounds


def narrowings(whole: Trainer, ladder: Ladder) -> Iterator[Narrower]:
    for k, eased in enumerate(steps_of(ladder)):
        yield Narrower(whole, eased, k)


def steps_of(ladder: Ladder) -> list[Eased]:
    steps = [Eased(ladder.part)]
    for name in ("close", "priced", "certain", "narrowest"):
        if (
            steps[-1].part.states > NARROW
            and (eased := getattr(ladder, name)).part.states <= WORTHWHILE * steps[-1].part.states
        ):
            steps.append(eased)
    return steps[:0:-1]


class Narrower:
    def __init__(self, whole: Trainer, eased: Eased, index: int = 0) -> None:
        self._trainer = trainer_of(eased.part, whole, whole.job.team, (0, index), _TRAINING_STEPS)
        self._trainer.trust_region.radius, self.solves = _RADIUS, self._trainer.solves
        self._offset, self.potential = eased.offset, math.inf

    def step(self, stop: Stop) -> Bound:
        self._trainer.iterate(stop)
        self.potential = self._trainer.residual
        return Bound(self._offset + self._trainer.bound, self._trainer.bound_is_exact)
