"""What a relaxation does, and the order in which they are trained."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.engines.engine import EngineName
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.timeline import make_timeline
from pyomo_scm.methods.benders.trainer import Bound, Stop, Trainer
from pyomo_scm.methods.learning.ascent import FIRST_RATE, learn, untrained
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
_LEAD = 3.0  # a leader goes on to a potential so many times smaller, since the others take seconds to begin
_BEHIND = 0.05  # of a leader's saving: one that expects to end further behind than this does not catch up
TRACTABLE = 3 * NARROW  # states on which one pool of cuts can still come within a few percent


class Goal(NamedTuple):
    """The whole part's bound, its gap and the target for that, in money."""

    bound: float
    gap: float
    target: float
    share: float = 1.0  # of the time left, since other parts need theirs


class Relaxation(Protocol):
    potential: float  # how much further its bound may fall

    def step(self, goal: Goal, stop: Stop) -> Bound:
        """Train a little, and give the bound on the whole part so far."""

    def solves(self) -> Floats:
        """As `Trainer.solves`."""


@runtime_checkable
class Repeatable(Relaxation, Protocol):
    """One that can give a statistical bound."""

    def afresh(self, job: Job) -> Repeatable:
        """The same relaxation, untrained, on this job's samples."""

    def unbiased_bound(self) -> float:
        """From its samples' cuts alone, so that it is valid on average. The least of several bounds is not."""


@runtime_checkable
class Leader(Relaxation, Protocol):
    """One that can close so much of the gap that others are tried only briefly."""

    def leads(self, goal: Goal) -> bool: ...

    def saving(self) -> float:
        """How far its bound is below the bound on means."""

    overtime: float  # its potential counts so many times, once no other is left


class Relaxations:
    """Trains each in turn, until it has little left to give. It gets another turn if the gap shrinks enough."""

    is_polishing = False  # whether the last step was a leader's, with little left to give

    def __init__(self, sequence: Iterator[Relaxation]) -> None:
        self._sequence, self._lowest = sequence, math.inf
        self._begun: dict[Relaxation, float] = {}  # with their last bounds
        self._earlier_solves: Floats = np.zeros(3)

    def step(self, goal: Goal, negligible: float, stop: Stop) -> Bound | None:
        """None while all are spent."""
        little, self.is_polishing = max(_SETTLED * goal.gap, negligible), False
        leaders = [each for each in self._begun if isinstance(each, Leader) and each.leads(goal)]
        while not (
            due := [each for each in self._begun if each.potential > little / (_LEAD if each in leaders else 1)]
        ):
            if (following := next(self._sequence, None)) is None:
                due = [each for each in leaders if each.overtime * each.potential > little]
                break
            self._begun[following] = -math.inf
        if not due:
            return None
        bound = (turn := due[0]).step(goal, stop)
        self._begun[turn], self._lowest = bound.value, min(self._lowest, bound.value)
        self.is_polishing = turn in leaders and turn.potential <= little
        hope = bound.value - turn.potential / getattr(turn, "patience", 1.0)
        if any(each is not turn and hope > self._begun[each] + _BEHIND * each.saving() for each in leaders):
            self._sequence = iter(())  # those that follow are slower still
            self._drop(turn)
        for each, last in list(self._begun.items()):
            if each.potential <= little and last - each.potential > self._lowest:
                self._drop(each)
        return bound

    def best(self) -> Relaxation | None:
        """The one with the lowest bound, or the first if none has had a turn."""
        return min(self._begun, key=self._begun.__getitem__) if self._begun else next(self._sequence, None)

    def abandon(self) -> None:
        self._sequence = iter(())
        for each in list(self._begun):
            self._drop(each)

    def solves(self) -> Floats:
        return self._earlier_solves + sum(each.solves() for each in self._begun)

    def _drop(self, relaxation: Relaxation) -> None:
        self._earlier_solves = self._earlier_solves + relaxation.solves()
        del self._begun[relaxation]


class Setting(NamedTuple):
    """What a relaxation takes over from the whole part's trainer."""

    options: BendersOptions
    engine: EngineName
    seed: int

    @staticmethod
    def of(whole: Trainer, key: tuple[int, int]) -> Setting:
        seed = int(whole.job.rng(Stream.OUTCOMES, whole.index, *key, 0).integers(2**63))
        return Setting(replace(whole.options, floor=True, stop=None), whole.cutter.engine, seed)

    def trainer_of(self, part: Part, team: Team, steps: int) -> Trainer:
        """Benders on the relaxation, about a safety-stock plan that has had so many steps of training."""
        job, part = Job(self.seed, None, team, Progress(None, show=False)), part.relaxed
        trainer = Trainer(make_timeline(part, 1, spread=False), self.options, job, 0, self.engine)
        if steps and self.options.stabilise and (network := find_network(part)) is not None:
            rng = partial(job.rng, Stream.TRAINING, 0, 0)
            planner = learn(untrained(part, network), team, rng, steps=steps, rate=FIRST_RATE)
            trainer.trust_region.centre = keeping_rows(planner, trainer)
        return trainer


def in_job(whole: Trainer, job: Job) -> Trainer:
    """Enough of the whole part's trainer to begin a relaxation with other seeds."""
    other = copy.copy(whole)
    other.job = job
    return other


def planner_of(trainer: Trainer) -> SafetyStockPlanner | None:
    centre = trainer.trust_region.centre
    planner = centre.plan if isinstance(centre, Repaired) else centre
    return planner if isinstance(planner, SafetyStockPlanner) else None


def keeping_rows(planner: SafetyStockPlanner, trainer: Trainer) -> Controller:
    """The plan, repaired if it could break a row or one of the trainer's feasibility cuts."""
    if planner.keeps_rows:
        return planner
    return Repaired.within(planner.part, planner, trainer.greedy().pools, trainer.cutter.engine)
