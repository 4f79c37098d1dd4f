"""For a part with integer variables: what could be earned with each path known in advance, lots and all.

Cuts are for the continuous relaxation, which hardly sees a fixed cost. This bound does, but misses the uncertainty.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_scm.evaluation.estimate import Measurements
from pyomo_scm.evaluation.foresight import Foresight
from pyomo_scm.evaluation.path_stream import PathStream
from pyomo_scm.methods.benders.trainer import Bound, Stop, Trainer
from pyomo_scm.methods.relaxations.relaxation import Goal
from pyomo_scm.running.job import Stream

_FEWEST, _MOST = 16, 1024  # paths: from enough for an interval, to where more would hardly narrow it
_INTERVALS = 1.5  # it is looked at several times, so one interval would too often be passed by chance
_SHARE = 0.35  # of the time limit, at most


class Hindsight:
    """The top of a confidence interval for the mean, over a sample that doubles."""

    def __init__(self, whole: Trainer) -> None:
        self._job, self._seer = whole.job, Foresight(whole.part)
        self._paths = PathStream(whole.part.flat, whole.job, Stream.OUTCOMES, whole.index)
        self._profits: list[float] = []
        self._seconds, self.potential = _SHARE * whole.job.time_limit, math.inf

    def step(self, goal: Goal, stop: Stop) -> Bound:
        job, done = self._job, len(self._profits)
        count, deadline = max(2 * done, _FEWEST), job.elapsed + self._seconds
        paths = self._paths.take(0, count)

        def profit(k: int) -> float:
            # Each path has its share of the time. HiGHS's own bound stands for a plan that it has not finished.
            mine = job.elapsed + self._seconds * job.team.width / (count - done)
            if stop() or job.elapsed > deadline + self._seconds:
                return math.inf
            return float(self._seer.profits(paths[k : k + 1].values, lambda: stop() or job.elapsed > mine)[0])

        self._profits += job.team.map(profit, range(done, count))
        self._seconds, none = min(job.team.gather(deadline - job.elapsed)), np.zeros(count, dtype=bool)
        found = Measurements(np.array(self._profits), paths.weights, paths.controls, none, none).estimate
        if not math.isfinite(top := found.profit + _INTERVALS * found.error):
            self.potential = 0.0
            return Bound(math.inf, False)
        hopeless = found.profit - found.error > goal.bound
        self.potential = 0.0 if hopeless or count >= _MOST or self._seconds <= 0 else 2 * _INTERVALS * found.error
        return Bound(top, False)
