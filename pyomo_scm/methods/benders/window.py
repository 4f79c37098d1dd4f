"""Towards a time limit that will come before the gap is reached, cutting moves from the last stages to the first.

A cut is only as tight as the later stages' cuts were when it was made, so most cuts of early stages are soon stale.
Finishing the later stages first gives the same bound in about half the solves, but only at the end.
"""

from __future__ import annotations

from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.sweeps import LONG, Sweeps
from pyomo_scm.methods.benders.trainer import Stop, Trainer
from pyomo_scm.running.job import Job

_PLAIN_SHARE, _LATEST_SHARE, _END_SHARE = 0.25, 0.6, 0.92  # of the time from the first iteration to the limit
_PACE = 0.35  # a gap falls about as this power of the time
_LEAST_WINDOW, _WINDOWS = 5, 3  # a third of the stages, but enough of them to span a lead time
_FULL_EVERY = 8  # so often an iteration goes down to the first stage, and the bound moves


class Schedule:
    """A window from the first time that it is asked, or sweeps on a long horizon, where the options allow them."""

    def __init__(self, options: BendersOptions, job: Job) -> None:
        # With an iteration limit, nothing may depend on the clock.
        self._allowed = options.shortcuts and options.iteration_limit is None
        self._allowed &= options.sampling != "fresh" and options.risk is None
        self._job, self._sweeps = job, Sweeps(job)
        self._window: StageWindow | None = None

    @property
    def is_committed(self) -> bool:
        """Whether the window is moving, so that the bound will fall mostly at the end."""
        return self._window is not None and self._window.begun is not None

    def iterate(self, trainer: Trainer, stop: Stop, gap: float, target: float, share: float = 1.0) -> bool:
        """The trainer's next iteration, which may take this share of the time left. Says whether a sweep is over."""
        count = len(trainer.cutter.stages)
        # Dummy stages make no horizon long: their forward passes are not stabilised, so they need many iterations.
        is_long = len(trainer.part.stages) >= LONG
        if self._allowed and is_long and trainer.part.states and trainer.cutter.is_compiled(count // 2):
            return self._sweeps.iterate(trainer, stop, share)
        trainer.iterate(stop, self.stages(count, trainer.iteration, gap, target))
        return False

    def stages(self, count: int, iteration: int, gap: float, target: float) -> range | None:
        if not self._allowed:
            return None
        now = max(self._job.team.gather(self._job.elapsed))
        self._window = self._window or StageWindow(count, now, self._job.time_limit)
        return self._window.stages_to_cut(now, iteration, gap, target)


class StageWindow:
    def __init__(self, stages: int, started: float, limit: float) -> None:
        self._last, self._window = stages - 1, max(stages // _WINDOWS, _LEAST_WINDOW)
        self._started, self._span = started, max(limit - started, 1e-3)
        self.begun: float | None = None

    def stages_to_cut(self, now: float, iteration: int, gap: float, target: float) -> range:
        """The stages of this iteration's backward pass, last first."""
        last, window, spent = self._last, self._window, (now - self._started) / self._span
        in_time = _PLAIN_SHARE <= spent <= _LATEST_SHARE
        if self.begun is None and in_time and last >= 2 * window and gap * spent**_PACE > target:
            self.begun = spent
        if self.begun is None:
            return range(last, 0, -1)
        progress = min((spent - self.begun) / (_END_SHARE - self.begun), 1.0)
        top = round(last + window / 2 - progress * (last - window / 2))
        return range(min(top, last), max(top - window, 0) if iteration % _FULL_EVERY else 0, -1)
