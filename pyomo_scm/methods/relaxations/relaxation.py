"""What a relaxation does, and the order in which they are trained."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.methods.benders.timeline import make_timeline
from pyomo_scm.methods.benders.trainer import Bound, Stop, Trainer
from pyomo_scm.methods.learning.ascent import FIRST_RATE, average_prices, learn, untrained
from pyomo_scm.policies.controller import Controller
from pyomo_scm.policies.repair import Repaired
from pyomo_scm.policies.safety_stock.network import find_network
from pyomo_scm.policies.safety_stock.planner import SafetyStockPlanner
from pyomo_scm.program.problem import Part
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.running.progress import Progress
from pyomo_scm.running.team import Team

NARROW = 15  # up to this many states, one pool of cuts is the quickest way to a bound
_SETTLED = 0.15  # of the gap: a relaxation with less potential than this gives way to a tighter one


class Relaxation(Protocol):
    potential: float  # how much further its bound may fall

    def step(self, stop: Stop) -> Bound:
        """Train a little, and give the bound on the whole part so far."""

    def solves(self) -> Floats:
        """As `Trainer.solves`."""


class Relaxations:
    """Trains each in turn, until it has little left to give."""

    def __init__(self, sequence: Iterator[Relaxation]) -> None:
        self._sequence = sequence
        self._current: Relaxation | None = None
        self._earlier_solves: Floats = np.zeros(3)

    def step(self, gap: float, negligible: float, stop: Stop) -> Bound | None:
        """None once all are spent."""
        while not self._current or self._current.potential <= max(_SETTLED * gap, negligible):
            self._earlier_solves, self._current = self.solves(), next(self._sequence, None)
            if not self._current:
                return None
        return self._current.step(stop)

    def abandon(self) -> None:
        self._earlier_solves, self._current, self._sequence = self.solves(), None, iter(())

    def solves(self) -> Floats:
        return self._earlier_solves + (self._current.solves() if self._current else 0)


def trainer_of(part: Part, whole: Trainer, team: Team, key: tuple[int, int], steps: int) -> Trainer:
    """Benders on a relaxation of the whole, about a safety-stock plan that has had so many steps of training."""
    seed = int(whole.job.rng(Stream.OUTCOMES, whole.index, *key, 0).integers(2**63))
    job, options = Job(seed, None, team, Progress(None, show=False)), replace(whole.options, floor=True)
    trainer = Trainer(make_timeline(part, 1, spread=False), options, job, 0, whole.cutter.engine)
    if options.stabilise and (network := find_network(part)) is not None:
        rng = partial(job.rng, Stream.TRAINING, 0, 0)
        planner = learn(untrained(part, network), team, rng, steps=steps, rate=FIRST_RATE)
        trainer.trust_region.centre = keeping_rows(planner, trainer)
    return trainer


def prices_under(trainer: Trainer) -> Floats | None:
    """The average prices of the shared rows under the trainer's safety-stock plan, if it has one."""
    centre = trainer.trust_region.centre
    planner = centre.plan if isinstance(centre, Repaired) else centre
    if not isinstance(planner, SafetyStockPlanner):
        return None
    return average_prices(planner, trainer.job.rng(Stream.OUTCOMES, trainer.index, 0, 0, 1))


def keeping_rows(planner: SafetyStockPlanner, trainer: Trainer) -> Controller:
    """The plan, repaired if it could break a row or one of the trainer's feasibility cuts."""
    if planner.keeps_rows:
        return planner
    return Repaired.within(planner.part, planner, trainer.greedy().pools, trainer.cutter.engine)
