"""The dual policy's mean over ever more paths, as a relaxation."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_scm.arrays import SINGLES, Floats
from pyomo_scm.evaluation.estimate import Estimate, Measurements
from pyomo_scm.methods.benders.trainer import Bound, Stop, Trainer
from pyomo_scm.methods.relaxations.dual_policy.market import Priced, priced
from pyomo_scm.methods.relaxations.easing import on_means
from pyomo_scm.methods.relaxations.ladder import Eased, Ladder
from pyomo_scm.methods.relaxations.relaxation import NARROW, TRACTABLE, Goal
from pyomo_scm.program.folding import sources_of
from pyomo_scm.running.job import Job, Stream

_KEY = 2  # apart from the other relaxations' seeds
# Of the controls, for samples too small to fit their own. This one fit about halves the spread on nine chains.
_WEIGHTS = np.array([-1.2, 1.6, -1.3, -1.8, 1.7, -0.5])
_FEWEST_PATHS, _GROWTH = 8, 1.5  # the bound is the least of its looks, so they must be few
_LANE, _MOST_IN_A_LANE, _LANES = 2e6, 16, 8  # a lane is about a sixth of a second, and a step is so many lanes
_SHORTFALL = 0.3  # with n outcomes a period, about this over n of the saving is missed
_OUTCOMES = (64, 32)  # for the second sample, whichever there is time for
_TIME_SHARE = 0.3  # of the time left, for that sample to overtake the first; the policy needs the rest
_LEADING = 0.7  # of the mean-value bound's gap; with less, the model has something that prices miss
_OVERTIME = 10.0  # on a part so wide that its own cuts will never overtake it
_WORK_A_STEP = 0.06  # where a column in one stage solve is 1


def dual_policies(whole: Trainer, ladder: Ladder) -> Iterator[DualPolicy]:
    if ladder.part.states > NARROW and (found := market_of(ladder.priced)) is not None:
        yield DualPolicy(whole.job, whole.index, ladder.priced, found, whole.options.iteration_limit is None)


def market_of(eased: Eased) -> Priced | None:
    """None unless means can stand for the random coefficients, and some demand is random."""
    flat, plan = eased.part.flat, eased.part.mean_plan
    demands = sources_of([*flat.random_upper.values(), *flat.random_rhs.values()])
    if plan is None or not demands or flat.random_profit:
        return None
    return None if flat.random_matrix and on_means(flat, demands).random_matrix else priced(flat, plan)


class DualPolicy:
    """The top of a confidence interval. A first sample has few outcomes a period, and a second has more."""

    _saved = 0.0

    def __init__(self, job: Job, index: int, eased: Eased, found: Priced, is_timed: bool) -> None:
        from pyomo_scm.methods.relaxations.dual_policy.walker import Walker  # which imports Numba

        self._job, self._given, self._key = job, (index, eased, found, is_timed), (index, _KEY)
        self._money, self._on_means = eased.part.money, eased.offset + eased.part.money * found.on_means
        self._walker = Walker(eased.part, found, job.rng(Stream.OUTCOMES, *self._key, 0, 0))
        self._is_timed, self._is_complete = is_timed, not eased.part.flat.random_matrix
        self._work, self._lowest, self.potential = 0.0, math.inf, math.inf
        self.overtime = _OVERTIME if eased.part.states > TRACTABLE else 1.0
        self._begin(SINGLES)

    def step(self, goal: Goal, stop: Stop) -> Bound:
        self._extend(stop)
        is_last = self._job.team.agree(stop())
        if len(self._paths) >= max(_FEWEST_PATHS, 0 if is_last else _GROWTH * self._looked):
            self._look(goal)
        return Bound(self._lowest, False)

    def leads(self, goal: Goal) -> bool:
        """Against the best policy by now: at the first look, most of the gap may be an untrained plan's."""
        left = max(self._on_means - self._saved - (goal.bound - goal.gap), 0.0)
        return self._is_complete and self._saved > _LEADING * (self._saved + left)

    def saving(self) -> float:
        return self._saved

    def solves(self) -> Floats:
        return np.array([0.0, 0.0, self._work])

    def afresh(self, job: Job) -> DualPolicy:
        other = DualPolicy(job, *self._given)
        other._begin(self._outcomes)
        return other

    def unbiased_bound(self) -> float:
        return self._estimate().profit if len(self._paths) else math.inf

    def _begin(self, outcomes: int) -> None:
        self._outcomes, self._paths = outcomes, np.zeros((0, 1 + len(_WEIGHTS)))
        self._lanes, self._looked, self._seconds = 0, 0, 0.0

    def _extend(self, stop: Stop) -> None:
        job, steps, started = self._job, self._outcomes * self._walker.steps, self._job.elapsed
        count = int(np.clip(_LANE / steps, 1, _MOST_IN_A_LANE))
        lanes = range(self._lanes, self._lanes + max(_LANES, job.team.ranks))

        def walk(lane: int) -> Floats:
            rng = job.rng(Stream.OUTCOMES, *self._key, self._outcomes, lane)
            return self._walker.walk(count, self._outcomes, rng, stop)

        self._paths, self._lanes = np.vstack([self._paths, *job.team.map(walk, lanes)]), lanes.stop
        self._work += _WORK_A_STEP * steps * count * len(lanes) / job.team.ranks
        self._seconds += job.elapsed - started

    def _look(self, goal: Goal) -> None:
        found, self._looked = self._estimate(), len(self._paths)
        self._lowest = min(self._lowest, found.profit + found.error)
        self._saved = self._on_means - found.profit
        missed = _SHORTFALL * self._saved / self._outcomes if self._outcomes == SINGLES else 0.0
        if found.error < 2 * missed and (outcomes := self._affordable(goal)):
            self._begin(outcomes)
        is_hopeless = not found.profit - found.error - missed < goal.bound
        self.potential = 0.0 if is_hopeless else found.error + missed * (not self._looked)

    def _affordable(self, goal: Goal) -> int:
        """The most outcomes with which there is time for as many paths again; 0 if none."""
        seconds = _TIME_SHARE * goal.share * self._job.remaining if self._is_timed else math.inf
        return next((n for n in _OUTCOMES if not self._job.team.agree(self._seconds * n / SINGLES > seconds)), 0)

    def _estimate(self) -> Estimate:
        """With or without the usual weights of the controls, whichever is more precise."""
        raw, controls, count = self._paths[:, 0], self._paths[:, 1:], len(self._paths)
        none, values = np.zeros(count, dtype=bool), (raw, raw - controls @ _WEIGHTS)
        each = (Measurements(self._on_means + self._money * v, np.ones(count), controls, none, none) for v in values)
        return min((found.estimate for found in each), key=lambda found: found.error)
