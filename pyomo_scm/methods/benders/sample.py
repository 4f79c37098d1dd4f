"""The outcomes over which a stage's cuts take their expectation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.program.staged import Stage


@dataclass
class Sample:
    values: Floats
    probabilities: Floats
    monomials: Floats
    complete: bool  # whether these are all the true outcomes

    @staticmethod
    def of(stage: Stage, values: Floats, probabilities: Floats, complete: bool) -> Sample:
        return Sample(values, probabilities, stage.transition.monomials(values), complete)

    @staticmethod
    def draw(stage: Stage, count: int, rng: np.random.Generator, enumerate_up_to: int) -> Sample:
        shocks = stage.transition.shocks
        values, probabilities = shocks.outcomes(count, rng, enumerate_up_to)
        order = _similar_together(values)
        return Sample.of(stage, values[order], probabilities[order], shocks.size <= max(count, enumerate_up_to))

    @property
    def mean_monomials(self) -> Floats:
        return self.probabilities @ self.monomials

    def pick(self, levels: Floats) -> Floats:
        """The outcome at each level in [0, 1)."""
        picks = np.searchsorted(np.cumsum(self.probabilities), levels, side="right")
        return self.values[np.minimum(picks, len(self.values) - 1)]


def _similar_together(values: Floats) -> list[int]:
    """A nearest-neighbour tour of the outcomes, so that each solve starts close to its answer."""
    if len(values) > 2000:
        return list(range(len(values)))
    points = values / np.maximum(np.abs(values).mean(axis=0), 1e-300)
    distance = (points**2).sum(axis=1) - 2 * points @ points.T
    tour = [int(np.argmin(points.sum(axis=1)))]
    for _ in range(len(values) - 1):
        distance[:, tour[-1]] = np.inf
        tour.append(int(np.argmin(distance[tour[-1]])))
    return tour
