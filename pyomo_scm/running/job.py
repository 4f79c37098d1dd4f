"""One call of `solve`: its clock, seeds, team, progress and Ctrl-C."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

import numpy as np

from pyomo_scm.running.blas import one_blas_thread
from pyomo_scm.running.deadline import GRACE, Deadline
from pyomo_scm.running.progress import Progress
from pyomo_scm.running.team import Team

_GRACE_SHARE = 0.25  # of a long time limit: a model that is given hours has slow linear programs


class Stream(IntEnum):
    """Independent uses of randomness. Only `FINAL` measures the reported profit, and it does nothing else."""

    OUTCOMES = 0
    TRAINING = 1
    VALIDATION = 2
    FINAL = 3
    FIRST_PERIOD = 4


class Job:
    def __init__(self, seed: int, time_limit: float | None, team: Team, progress: Progress) -> None:
        self.seed, self.team, self.progress = seed, team, progress
        self.time_limit = math.inf if time_limit is None else time_limit
        self.deadline = Deadline(self.time_limit, max(GRACE, _GRACE_SHARE * (time_limit or 0)))
        self._ctrl_c = threading.Event()
        self._started = time.perf_counter()

    @property
    def interrupted(self) -> bool:
        return self._ctrl_c.is_set()

    def interrupt(self) -> None:
        """As Ctrl-C does: the method is to finish with what it has, and the solvers stop early where they can."""
        self._ctrl_c.set()
        self.deadline.expire()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining(self) -> float:
        return self.time_limit - self.elapsed

    def must_stop(self, reserve: float = 0.0) -> bool:
        """Whether Ctrl-C was pressed, or at most `reserve` seconds are left. With ranks, pass it to `team.agree`."""
        return self.interrupted or self.remaining <= reserve

    def rng(self, stream: Stream, *key: int) -> np.random.Generator:
        """A generator that depends on the seed and the key alone, never on the thread or rank."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(stream, *key)))

    def record(self, iteration: int, bound: float, profit: float = math.nan, error: float = math.nan) -> None:
        self.progress.record(self.elapsed, iteration, bound, profit, error)

    def notes_on_haste(self) -> list[str]:
        """A note if any rank's deadline cut decisions short."""
        if not self.team.agree(self.deadline.cut_short > 0):
            return []
        return [
            "Time ran out, so some decisions in whole numbers were rounded or taken from an unfinished search. "
            "The figures count those decisions. The policy itself searches longer, and may decide otherwise."
        ]

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """The first Ctrl-C asks the method to finish with what it has; a second one interrupts at once."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def handle(number: int, frame: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupt()

        previous = signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous or signal.SIG_DFL)


@contextmanager
def running_job(
    seed: int = 0,
    time_limit: float | None = None,
    workers: int | None = None,
    progress: bool | None = False,
    mpi: bool = True,
) -> Iterator[Job]:
    team = Team(workers, mpi=mpi)
    job = Job(seed, time_limit, team, Progress(time_limit, progress if team.rank == 0 else False))
    try:
        with one_blas_thread(), job.deadline:
            yield job
    except BaseException as error:
        team.abort(error)
        raise
    finally:
        job.progress.close()
        team.close()
