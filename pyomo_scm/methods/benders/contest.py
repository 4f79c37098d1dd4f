"""Chooses a part's policy among candidates, on validation paths that never measure the reported profit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pyomo_scm.results.controller import Piece, Valuer
from pyomo_scm.results.estimate import Estimate
from pyomo_scm.results.evaluate import Evaluation

_SHARPER = 0.6  # pricing by the cuts doubles a path's cost, so it must narrow the interval by more than root 2
_SHARPENING_PATHS = 128
_CLEAR = 1.5  # intervals; a race is looked at several times, so one would too often end it by chance


class Contest:
    """Candidates race the champion on the same paths until one is clearly better, or the difference cannot matter.

    Keeping the rows comes first: profit decides only between policies that break them equally often.
    """

    def __init__(self, evaluate: Callable[[Piece], Evaluation], stop: Callable[[], bool]) -> None:
        self._evaluate, self._stop = evaluate, stop
        self.name = ""
        self.gain = 0.0  # of the last challenger over the champion
        self.champion: Piece
        self._raced: Evaluation
        self.measured: Evaluation  # the champion's most precise sample

    def enter(self, name: str, piece: Piece, most_paths: int, alike: float, wins_ties: bool = False) -> bool:
        """Whether the piece becomes the champion. Profits within `alike` of each other are a tie."""
        challenger, self.gain = self._evaluate(piece), 0.0
        challenger.extend(challenger.fewest_paths, self._stop)
        if self.name and not self._beats_champion(challenger, most_paths, alike, wins_ties):
            return False
        self.name, self.champion, self._raced, self.measured = name, piece, challenger, challenger
        return True

    def sharpen(self, valuer: Valuer) -> None:
        """Price the champion's surprises by the cuts from now on, if that narrows its interval by enough to pay."""
        piece = replace(self.champion, valuer=valuer, sharp=True)
        sharp = self._evaluate(piece)
        paths = max(_SHARPENING_PATHS, sharp.fewest_paths)
        sharp.extend(paths, self._stop)
        self._raced.extend(paths, self._stop)
        if sharp.paths < paths or self._raced.measured is None or self._raced.estimate.broken:
            return
        if sharp.estimate.error < _SHARPER * self._raced.measured.first(sharp.paths).estimate.error:
            self.champion, self.measured = piece, sharp

    def refine(self, error: float, most_paths: int) -> Estimate:
        """The champion's profit, on enough paths for about this interval."""
        return self.measured.refine(error, most_paths, self._stop)

    def _beats_champion(self, challenger: Evaluation, most_paths: int, alike: float, wins_ties: bool) -> bool:
        paths, risky = challenger.fewest_paths, self.champion.part.flat.can_be_infeasible
        while True:
            challenger.extend(paths, self._stop)
            self._raced.extend(paths, self._stop)
            if challenger.measured is None or self._raced.measured is None:  # both were walked on the whole tree
                new, old = challenger.estimate, self._raced.estimate
                return (-new.broken, new.profit) >= (-old.broken, old.profit)
            shared = min(challenger.paths, self._raced.paths)
            new, old = (each.first(shared).estimate for each in (challenger.measured, self._raced.measured))
            if new.broken != old.broken:
                return new.broken < old.broken
            if bool(challenger.estimate.broken) != bool(self.measured.estimate.broken):
                return not challenger.estimate.broken
            gain = challenger.measured.less(self._raced.measured).estimate
            self.gain, tied = gain.profit, abs(gain.profit) + gain.error <= alike
            wins = wins_ties if tied else gain.profit > 0
            # A policy may be earning more by breaking a row now and then, so it must run the full distance.
            settled = (tied or abs(gain.profit) >= _CLEAR * gain.error) and not (wins and risky and not old.broken)
            if settled or shared >= most_paths:
                return wins
            if shared < paths:  # out of time
                return wins and shared >= challenger.fewest_paths
            paths = min(2 * shared, most_paths)
