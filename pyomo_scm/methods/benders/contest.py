"""Chooses a part's policy among candidates, on validation paths that never measure the reported profit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_scm.results.controller import Piece, Valuer
from pyomo_scm.results.evaluate import Estimate, Evaluation

FIRST_PATHS = 32
_SHARPER = 0.6
_ALIKE = 1e-4  # a race is not run on for less than this share of the profit


class Contest:
    """Candidates race the champion on the same paths until one is clearly better, or the paths are used up."""

    def __init__(self, evaluate: Callable[[Piece], Evaluation], stop: Callable[[], bool]) -> None:
        self._evaluate, self._stop = evaluate, stop
        self.name = ""
        self.gain = 0.0  # of the last challenger over the champion
        self.champion: Piece
        self._raced: Evaluation
        self.measured: Evaluation  # the champion's most precise sample

    def enter(self, name: str, piece: Piece, most_paths: int = FIRST_PATHS) -> bool:
        """Whether the piece becomes the champion."""
        challenger = self._evaluate(piece)
        challenger.extend(FIRST_PATHS, self._stop)
        if self.name and not self._beats_champion(challenger, most_paths):
            return False
        self.name, self.champion, self._raced, self.measured = name, piece, challenger, challenger
        return True

    def sharpen(self, valuer: Valuer) -> None:
        """Price the champion's luck by the cuts from now on, if that narrows its interval by enough to pay."""
        piece = replace(self.champion, valuer=valuer, sharp=True)
        sharp = self._evaluate(piece)
        sharp.extend(4 * FIRST_PATHS, self._stop)
        self._raced.extend(4 * FIRST_PATHS, self._stop)
        if len(sharp.profits) > 2 and sharp.profits.std() < _SHARPER * self._raced.profits.std():
            self.champion, self.measured = piece, sharp

    def refine(self, error: float, most_paths: int) -> Estimate:
        """The champion's profit, on enough paths for about this interval."""
        estimate = self.measured.estimate
        if estimate.error <= error:
            return estimate
        needed = 1.1 * estimate.paths * (estimate.error / error) ** 2 if error else most_paths
        return self.measured.extend(int(min(needed, most_paths)), self._stop)

    def _beats_champion(self, challenger: Evaluation, most_paths: int) -> bool:
        paths = FIRST_PATHS
        while True:
            challenger.extend(paths, self._stop)
            self._raced.extend(paths, self._stop)
            if challenger.estimate.broken != self._raced.estimate.broken:
                return challenger.estimate.broken < self._raced.estimate.broken
            shared = min(len(challenger.profits), len(self._raced.profits))
            if not shared:
                return challenger.estimate.profit >= self._raced.estimate.profit
            gain = Estimate.of(np.asarray(challenger.profits[:shared] - self._raced.profits[:shared]))
            self.gain = gain.profit
            alike = abs(gain.profit) + gain.error <= _ALIKE * abs(challenger.estimate.profit)
            if abs(gain.profit) >= 1.5 * gain.error or alike or shared >= most_paths or shared < paths:
                return gain.profit > 0
            paths = min(2 * shared, most_paths)
