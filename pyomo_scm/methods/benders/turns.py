"""Shares the training among a chain's independent parts."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pyomo_scm.methods.benders.checkpoint import PartTrainer
from pyomo_scm.methods.benders.path_trainer import PathTrainer

_LEAST_SHARE = 0.01


class Turns:
    """Every part takes the first turn. After that, those on sampled paths take turns in proportion to their gaps."""

    def __init__(self, trainers: Sequence[PartTrainer]) -> None:
        self._trainers = trainers
        self._credit = [1 - _LEAST_SHARE / 2] * len(trainers)

    def due(self) -> list[PartTrainer]:
        """The parts that take a step now, the widest gap first."""
        unfinished = [trainer for trainer in self._trainers if not trainer.finished]
        gaps = {t.index: t.bound - t.estimate().profit for t in unfinished if isinstance(t, PathTrainer)}
        widest = max(gaps.values(), default=0.0)
        for trainer in unfinished:
            share = gaps.get(trainer.index, widest) / widest if 0 < widest < math.inf else 1.0
            self._credit[trainer.index] = self._credit[trainer.index] % 1 + max(share, _LEAST_SHARE)
        due = [trainer for trainer in unfinished if self._credit[trainer.index] >= 1]
        return sorted(due, key=lambda trainer: -gaps.get(trainer.index, widest))
