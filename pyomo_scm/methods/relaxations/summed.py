"""A bound that is the sum of many small problems' bounds. Time goes to those that take most off it for their work."""

from __future__ import annotations

import math
from collections.abc import Hashable, MutableMapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_scm.arrays import Floats, Sparse
from pyomo_scm.methods.benders.trainer import Bound, Stop, Trainer
from pyomo_scm.methods.benders.trust_region import LITTLE
from pyomo_scm.methods.relaxations.relaxation import Goal, Setting, in_job
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Part
from pyomo_scm.program.staging import make_stages
from pyomo_scm.running.helper import Resident
from pyomo_scm.running.job import Job
from pyomo_scm.running.team import Team

_VISITS_A_STEP, _WORTH_A_VISIT = 12, 0.2  # enough to share among cores, if each gains this share of what the best does
_ITERATIONS_A_VISIT = 2  # most of the saving of a problem with a few states comes in its first two
_TRAINING_STEPS = 20  # of its safety-stock plan, which need only be roughly right
_PATHS, _RADIUS, _SCATTER = 24, 0.08, 0.25  # with these, the same bound takes a third of the iterations
_SETTING_UP = 1.5  # visits: about what it costs to begin one
_OVERHEAD = 14  # columns a period, whose solves take as long as the Python around them
_LEAST_HOPE = 0.3  # of the first guess, however little the problems begun so far have saved
_SUCCESSOR, _PERSISTENCE = 3, 4  # a tighter bound takes thrice as long; with less time left, this one is worth more
_STALLED = 0.01  # of the residual may still be saved for each state, even where the bound has stood still


class Share(Protocol):
    """A small problem whose bound, less its `worth`, adds to the mean-value bound. `hope` is what that may save."""

    worth: float
    speculates: bool

    @property
    def hope(self) -> float: ...

    @property
    def width(self) -> float:
        """Its number of columns."""

    @property
    def key(self) -> Hashable:
        """The same for shares that are the same problem."""

    def program(self, whole: Part) -> tuple[FlatProgram, float]:
        """Its program, and the user's money in a unit of that one's profit."""


def part_of(flat: FlatProgram, money: float) -> Part:
    return Part(flat, make_stages(flat), money, Sparse((0, 0)), Sparse((0, 0)))


def _has_moved(bounds: Sequence[float], residual: float) -> bool:
    """Whether the bound has left the floor. One that lies on it still falls a little, by the sample's own means."""
    return LITTLE * (bounds[0] - bounds[-1]) > residual


class Report(NamedTuple):
    bounds: list[float]  # before the first iteration, and after each
    cut_bound: float
    residual: float
    states: int
    is_exact: bool
    solves: Floats  # in this visit


@dataclass
class ShareTrainer:
    """Benders on one share. Until its first visit it is small enough to send to another process."""

    flat: FlatProgram
    money: float
    setting: Setting
    training: int
    outcomes: int
    hope: float

    def __call__(self, stop: Stop) -> Report:
        trainer, before = self._trainer, self._trainer.solves()
        if self.outcomes and trainer.is_sampled and trainer.outcomes != self.outcomes:
            trainer.resample(self.outcomes, stop)
        for _ in range(_ITERATIONS_A_VISIT):
            trainer.iterate(stop)
            self._bounds.append(trainer.bound)
            # If cuts near the plan gain little and the bound has never moved, those that are missing lie further off.
            is_stuck = not _has_moved(self._bounds, trainer.residual) and LITTLE * trainer.residual < self.hope
            trainer.trust_region.adapt(is_stuck, lift=False)
        if math.isinf(trainer.cut_bound):
            trainer.update_bound()
        solves = trainer.solves() - before
        figures = trainer.cut_bound, trainer.residual, trainer.part.states, trainer.bound_is_exact
        return Report(list(self._bounds), *figures, solves)

    @cached_property
    def _trainer(self) -> Trainer:
        trainer = self.setting.trainer_of(part_of(self.flat, self.money), Team(1, mpi=False), self.training)
        trainer.lane_size = trainer.options.forward_paths
        if trainer.trust_region.centre is not None and trainer.cutter.engine == "dense":
            trainer.first_paths, trainer.trust_region.scatter = _PATHS, _SCATTER
            # Supply risks move a state by whole deliveries. In a small region the bound then stalls as if it were done.
            if not self.flat.random_matrix:
                trainer.trust_region.move(trainer.trust_region.centre, _RADIUS)
        self._bounds = [trainer.bound]
        return trainer


class Begun:
    """What is known of one share so far."""

    iterations, is_exact = 0, True

    def __init__(self, share: Share, resident: Resident[Report]) -> None:
        self._share, self.resident, self.potential = share, resident, share.hope
        self.saved = self.saved_by_cuts = -math.inf if share.speculates else 0.0

    def hear(self, report: Report) -> None:
        """About as much is left to save as the last half of the iterations did."""
        share, self.iterations = self._share, len(report.bounds) - 1
        saved = [max(share.worth - bound, -math.inf if share.speculates else 0.0) for bound in report.bounds]
        if saved[-1] >= self.saved:  # else a helper was lost, and it has begun again
            self.saved, self.saved_by_cuts, self.is_exact = saved[-1], share.worth - report.cut_bound, report.is_exact
        has_moved = _has_moved(report.bounds, report.residual) and saved[-1] != 0
        hidden = _STALLED * report.states * report.residual
        left = max(saved[-1] - saved[self.iterations // 2], hidden) if has_moved else math.inf
        self.potential = min(left, report.residual, share.hope)


class Summed:
    """Each share belongs to one MPI rank. Those in `known` go on from where an earlier sum left them."""

    patience = 1.0  # its potential counts so many times when it is to give way

    def __init__(
        self,
        whole: Trainer,
        part: Part,
        shares: Sequence[Share],
        on_means: float,
        key: int,
        training: int = _TRAINING_STEPS,
        outcomes: int = 0,
        known: MutableMapping[Hashable, Begun] | None = None,
    ) -> None:
        self._team, self._on_means, self._is_sampled = whole.job.team, on_means, bool(outcomes)
        self._is_portable, self._solves = whole.cutter.engine != "glpk", np.zeros(3)  # GLPK cannot change threads
        self._job, self._seconds, self._is_timed = whole.job, 0.0, whole.options.iteration_limit is None
        self._given = whole, part, shares, on_means, key, training, outcomes
        mine, known = range(self._team.rank, len(shares), self._team.ranks), {} if known is None else known

        def make(k: int) -> ShareTrainer:
            setting = Setting.of(whole, (key, k))
            return ShareTrainer(*shares[k].program(part), setting, training, outcomes, shares[k].hope)

        self._mine = [known.setdefault(shares[k].key, Begun(shares[k], Resident(partial(make, k)))) for k in mine]
        self._hopes = np.array([shares[k].hope for k in mine])
        self._costs = 1 + np.array([shares[k].width for k in mine]) / (_OVERHEAD * part.flat.periods)
        self.potential = sum(self._team.gather(float(self._potentials().sum()))) if on_means < math.inf else 0.0

    def step(self, goal: Goal, stop: Stop) -> Bound:
        started, chosen = self._job.elapsed, [self._mine[k] for k in self._most_promising()]
        residents = [each.resident for each in chosen]
        if self._is_portable:
            reports = self._team.residence.visit(residents, stop)
        else:
            reports = {k: resident.visit_here(stop) for k, resident in enumerate(residents) if not stop()}
        for k, report in sorted(reports.items()):
            chosen[k].hear(report)
            self._solves = self._solves + report.solves
        own = sum(each.saved for each in self._mine), sum(not each.is_exact for each in self._mine)
        saved, sampled, self.potential = np.sum(self._team.gather((*own, self._potentials().sum())), axis=0).tolist()
        self._seconds += self._job.elapsed - started
        is_last = self._is_timed and self._team.agree(goal.share * self._job.remaining < _SUCCESSOR * self._seconds)
        self.potential *= self.patience * (_PERSISTENCE if is_last and self.patience >= 1 else 1)
        return Bound(self._on_means - saved, not sampled and not self._is_sampled)

    def solves(self) -> Floats:
        return self._solves

    def afresh(self, job: Job) -> Summed:
        return Summed(in_job(self._given[0], job), *self._given[1:])

    def unbiased_bound(self) -> float:
        """There is none from waves, whose demand is on a grid."""
        saved = sum(self._team.gather(sum(each.saved_by_cuts for each in self._mine)))
        return math.inf if self._is_sampled else self._on_means - saved

    def _most_promising(self) -> list[int]:
        """The dearest first, so that the cores finish together."""
        done = np.array([each.iterations for each in self._mine]) / _ITERATIONS_A_VISIT
        visits = np.where(done > 0, done, 1 + _SETTING_UP)
        gains = self._potentials() / (visits * self._costs)
        order, costs = np.argsort(-gains, kind="stable"), self._costs * np.where(done > 0, 1.0, visits)
        count = min(int(np.sum(gains >= _WORTH_A_VISIT * gains.max(initial=0.0))), _VISITS_A_STEP)
        # A rank with less to do would only wait for the others.
        spent = np.cumsum(np.append(0.0, costs[order]))
        best = order[spent[1:] <= max(self._team.gather(float(spent[count])))]
        return list(best[np.argsort(-costs[best], kind="stable")].tolist())

    def _potentials(self) -> Floats:
        """A share that is not begun is expected to do as well, against its hope, as the others have."""
        rows = [(each.iterations, each.saved, each.potential) for each in self._mine]
        iterations, saved, left = np.reshape(rows, (-1, 3)).T
        known = (iterations > 0) & np.isfinite(self._hopes)
        met = (saved[known] + left[known]).sum() / self._hopes[known].sum() if known.any() else 1.0
        return np.where(iterations > 0, left, max(met, _LEAST_HOPE) * self._hopes)
