"""The outcomes over which a stage's cuts take their expectation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_scm.arrays import Floats, for_products
from pyomo_scm.program.staged import Stage
from pyomo_scm.uncertainty.source import pick

_MOST_DECORRELATED, _SWEEPS, _MOST_SWAPS = 120, 6, 80


@dataclass
class Sample:
    values: Floats
    probabilities: Floats
    monomials: Floats
    output_map: Any  # from the previous features to every outcome's outputs
    complete: bool  # whether these are all the true outcomes

    @staticmethod
    def of(stage: Stage, values: Floats, probabilities: Floats, complete: bool) -> Sample:
        monomials = stage.transition.monomials(values)
        return Sample(values, probabilities, monomials, for_products(stage.transition.outcome_map(monomials)), complete)

    @staticmethod
    def draw(
        stage: Stage, count: int, rng: np.random.Generator, enumerate_up_to: int, decorrelate: bool = False
    ) -> Sample:
        """Decorrelating makes the bound vary less between seeds, but the sample is then not strictly unbiased."""
        shocks = stage.transition.shocks
        values, probabilities = shocks.outcomes(count, rng, enumerate_up_to)
        complete = shocks.size <= max(count, enumerate_up_to)
        if decorrelate and not complete and values.shape[1] < count <= _MOST_DECORRELATED:
            _decorrelate(values, [len(source.names) for source in shocks.sources])
        order = _similar_together(values)
        return Sample.of(stage, values[order], probabilities[order], complete)

    @property
    def mean_monomials(self) -> Floats:
        return self.probabilities @ self.monomials

    def pick(self, levels: Floats) -> Floats:
        """The outcome at each level in [0, 1)."""
        return self.values[pick(self.probabilities, levels)]


def _decorrelate(values: Floats, widths: list[int]) -> None:
    """Swap values between outcomes, a source at a time, until independent sources are nearly uncorrelated."""
    scores = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    sweeps = list(zip(np.cumsum([0, *widths]), widths, strict=False)) * _SWEEPS
    for first, width in sweeps[:_MOST_SWAPS]:
        own = slice(first, first + width)
        others = np.delete(scores, own, axis=1)
        # What swapping two outcomes does to the sum of squared cross-products.
        pull = _pair_gaps(scores[:, own] @ (scores[:, own].T @ others) @ others.T)
        change = _pair_gaps(scores[:, own] @ scores[:, own].T) * _pair_gaps(others @ others.T) - 2 * pull
        a, b = np.unravel_index(np.argmin(change.round(6)), change.shape)
        for table in (values, scores):
            table[[a, b], own] = table[[b, a], own]


def _pair_gaps(products: Floats) -> Floats:
    """`(x[a] - x[b]) . (y[a] - y[b])` for each pair, given each `x[a] . y[b]`."""
    return np.asarray(np.add.outer(np.diag(products), np.diag(products)) - products - products.T)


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
