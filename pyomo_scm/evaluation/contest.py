"""Chooses a part's policy among candidates, on validation paths that never measure the reported profit."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.evaluation.estimate import Estimate
from pyomo_scm.evaluation.evaluate import Evaluation
from pyomo_scm.evaluation.path_stream import PathStream
from pyomo_scm.policies.controller import Controller, Piece
from pyomo_scm.program.problem import Part
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.uncertainty.importance import Paths

_CLEAR = 1.5  # intervals; a race is looked at several times, so one would too often end it by chance
_REFINING_SHARE = 0.2  # of the time limit: a precise profit must not starve the cuts that would raise it
_TIE = 0.01  # of a material difference


class Contest:
    """Challengers race the incumbent on common paths until one is clearly better, or the difference cannot matter.

    Keeping the rows comes first: profit decides only between policies that break them equally often.
    Each part has paths of its own, so the parts' errors are independent.
    """

    incumbent: Piece
    _sample: Evaluation  # the incumbent's

    def __init__(
        self, part: Part, job: Job, index: int, most_paths: int, stop: Callable[[], bool], by_cuts: bool = False
    ) -> None:
        self.by_cuts = by_cuts  # as for an `Evaluation`
        self._part, self._job, self._most_paths, self._stop = part, job, most_paths, stop
        self._refining_seconds = _REFINING_SHARE * job.time_limit
        self._stream, self._studied = PathStream(part.flat, job, Stream.VALIDATION, index), False
        self.name = ""  # the incumbent's, or none while the place is open
        self.material = 0.0  # a difference in profit that matters, such as the target gap
        self.gain = self.level = 0.0  # of the last challenger over the incumbent, and of all winners together

    @property
    def estimate(self) -> Estimate:
        return self._sample.estimate

    def enter(
        self, controller: Controller, most_paths: int, wins_ties: bool = False, seconds: float = math.inf
    ) -> bool:
        """Whether the challenger becomes the incumbent. It loses a race that is still open after so many seconds."""
        piece, self.gain, deadline = Piece(self._part, controller), 0.0, self._job.elapsed + seconds
        challenger = Evaluation.of_piece(piece, self._job.team, self._stream, self.by_cuts)
        challenger.extend(challenger.fewest_paths, self._stop)
        if self.name and not self._beats_incumbent(challenger, min(most_paths, self._most_paths), wins_ties, deadline):
            return False
        self.name, self.incumbent, self._sample = controller.name, piece, challenger
        self.level, self._studied = self.level + self.gain, False
        return True

    def refine(self, error: float) -> Estimate:
        """The incumbent's profit, on enough paths for about this interval while there is time."""
        deadline = self._job.elapsed + self._refining_seconds
        found = self._sample.refine(error, self._most_paths, lambda: self._stop() or self._job.elapsed > deadline)
        self._refining_seconds = deadline - self._job.elapsed
        return found

    def new_broken_paths(self, most: int) -> list[Floats] | None:
        """Some paths on which the incumbent broke a row, by period. They are given only once."""
        if self._studied or (measured := self._sample.measured) is None or not measured.broken.any():
            return None
        self._studied, chosen = True, np.flatnonzero(measured.broken)[:most].tolist()
        return Paths.joined([self._stream.take(k, 1) for k in chosen]).values

    def _beats_incumbent(self, challenger: Evaluation, most_paths: int, wins_ties: bool, deadline: float) -> bool:
        paths, risky = challenger.fewest_paths, self._part.flat.can_be_infeasible
        while True:
            challenger.extend(paths, self._stop)
            self._sample.extend(paths, self._stop)
            if challenger.measured is None or self._sample.measured is None:  # both were walked on the whole tree
                new, old = challenger.estimate, self._sample.estimate
                return (-new.broken, new.profit) >= (-old.broken, old.profit)
            shared = min(challenger.paths, self._sample.paths)
            new, old = (each.first(shared).estimate for each in (challenger.measured, self._sample.measured))
            if new.broken != old.broken:
                return new.broken < old.broken
            if bool(challenger.estimate.broken) != bool(self.estimate.broken):
                return not challenger.estimate.broken
            gain = challenger.measured.less(self._sample.measured).estimate
            self.gain, tied = gain.profit, abs(gain.profit) + gain.error <= _TIE * self.material
            wins = wins_ties if tied else gain.profit > 0
            # A policy may be earning more by breaking a row now and then, so it must run the full distance.
            settled = (tied or abs(gain.profit) >= _CLEAR * gain.error) and not (wins and risky and not old.broken)
            if settled or shared >= most_paths or shared < paths:
                # If time ran out before rare outcomes were seen, the lead may be owed to ignoring them.
                return wins and (shared >= challenger.fewest_paths or not self._part.flat.path_sampler.families)
            if self._job.team.agree(self._job.elapsed > deadline):
                return wins and abs(gain.profit) >= _CLEAR * gain.error
            paths = min(2 * shared, most_paths)
