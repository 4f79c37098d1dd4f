"""On a long horizon, a few very wide iterations.

Each gain at a late stage lowers every earlier stage's value, and so leaves their old cuts stale. Over many stages only
the last iteration's cuts count, so it should have as many paths as the time allows.
"""

from __future__ import annotations

import math

from pyomo_scm.methods.benders.trainer import Stop, Trainer
from pyomo_scm.running.job import Job

LONG = 24  # periods; on fewer, the window of `window` does as well
_FIRST_ITERATIONS = 20  # are narrow, to find where cuts are missing altogether
_BETWEEN = 6  # narrow iterations after each sweep, for the same reason: until then its policy is worse than before
_FIRST_PATHS, _GROWTH, _COST = 200, 3, 1.5  # a sweep's time grows as this power of its paths, as its pools grow too
_END_SHARE = 0.86  # of the time limit, which leaves time for a last race and the fresh paths


class Sweeps:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._due, self._paths, self._seconds = _FIRST_ITERATIONS, _FIRST_PATHS // _GROWTH, 0.0

    def iterate(self, trainer: Trainer, stop: Stop, share: float) -> bool:
        """Whether this ended the narrow iterations after a sweep. A sweep may take this share of the time left."""
        job = self._job
        started = max(job.team.gather(job.elapsed))
        left = share * (_END_SHARE * job.time_limit - started)
        if trainer.iteration < self._due or trainer.residual == math.inf or not left > self._seconds:
            trainer.iterate(stop)
            return trainer.iteration == self._due and self._seconds > 0
        # Grow as usual only if that leaves time for a yet wider sweep.
        cost, most = _GROWTH**_COST * self._seconds, int(0.8 * trainer.options.max_cuts) // job.team.ranks
        growth = _GROWTH if cost * (1 + _GROWTH) < left else 1.2 * (left / self._seconds) ** (1 / _COST)
        self._paths = max(min(int(growth * self._paths), most), 1)
        trainer.sweep(self._paths, trainer.job.elapsed + left, stop)
        self._due, self._seconds = trainer.iteration + _BETWEEN, max(job.team.gather(job.elapsed)) - started
        return False
