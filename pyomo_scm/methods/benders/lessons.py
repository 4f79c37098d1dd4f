"""When the planner learns: ever longer lessons, each once cutting has done about as much work as it will cost.

Work is counted, not timed, so that a seed gives the same result on every run.
"""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_scm.methods.safety_stock.learning import learn, untrained, with_corrections
from pyomo_scm.methods.safety_stock.network import Network
from pyomo_scm.methods.safety_stock.planner import SafetyStockPlanner
from pyomo_scm.program.problem import Part
from pyomo_scm.running.job import Job, Stream


@dataclass(frozen=True)
class Lesson:
    steps: int
    batches: int
    rate: float
    corrects: bool = True


FIRST_RATE = 0.045
_COURSE = (
    Lesson(200, 1, FIRST_RATE, corrects=False),
    Lesson(600, 1, 0.025, corrects=False),
    Lesson(800, 2, 0.02),
    Lesson(1500, 6, 0.025),
    Lesson(3000, 14, 0.025),
    Lesson(6000, 32, 0.02),
)
_HIDDEN, _MOST_WEIGHTS = 24, 600_000
_WORK_A_NUMBER = 0.03  # of a tape step or parameter in a batch, where a column in one stage solve is 1
_FIRST_SHARE, _LATER_SHARE = 0.3, 0.25  # of the time left
_WORTHWHILE, _PATIENCE = 0.03, 6  # after a lesson that closed less of the gap, the next waits so much longer


class Lessons:
    def __init__(self, part: Part, network: Network, job: Job, index: int) -> None:
        self.planner = untrained(part, network)
        self._tape_steps = len(self.planner.horizon.steps)
        self._job, self._index, self._taken, self._wait = job, index, 0, 1
        # About how many weights corrections would have.
        self._weights = sum((len(s.profit) // 2 + _HIDDEN) * (s.width_out + len(s.profit) // 2) for s in part.stages)

    def is_due(self, cutting_work: float) -> bool:
        if self._taken == len(_COURSE):
            return False
        lesson = _COURSE[self._taken]
        numbers = self._tape_steps + self._weights * self._corrects(lesson)
        return cutting_work >= self._wait * _WORK_A_NUMBER * lesson.steps * lesson.batches * numbers

    def take(self) -> SafetyStockPlanner:
        """Each lesson goes on from the last."""
        job, taken, lesson = self._job, self._taken, _COURSE[self._taken]
        if self._corrects(lesson) and not self.planner.hidden:
            self.planner = with_corrections(self.planner, _HIDDEN, job.rng(Stream.TRAINING, self._index, 0))
        started, allowed = job.elapsed, max((_LATER_SHARE if taken else _FIRST_SHARE) * job.remaining, 1e-3)
        self.planner = learn(
            self.planner,
            job.team,
            lambda lane: job.rng(Stream.TRAINING, self._index, 0, lane, taken),
            steps=lesson.steps,
            rate=lesson.rate,
            batches=-(-lesson.batches // job.team.ranks),
            spent=lambda: 1.0 if job.interrupted else (job.elapsed - started) / allowed,
        )
        self._taken += 1
        return self.planner

    def grade(self, gain: float, gap: float) -> None:
        """Note how much the last lesson added to the best profit."""
        same_kind = self._taken > 1 and self._corrects(_COURSE[self._taken - 1]) == self._corrects(_COURSE[-1])
        self._wait = _PATIENCE if same_kind and gain < _WORTHWHILE * gap else 1

    def _corrects(self, lesson: Lesson) -> bool:
        return lesson.corrects and self._weights <= _MOST_WEIGHTS
