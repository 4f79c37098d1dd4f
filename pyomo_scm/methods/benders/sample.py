"""The outcomes over which a stage's cuts take their expectation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_scm.arrays import Floats, for_products
from pyomo_scm.methods.benders.extremes import corners
from pyomo_scm.program.concavity import not_concave
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.staged import Stage
from pyomo_scm.uncertainty.source import pick
from pyomo_scm.uncertainty.strata import Axis, axes_of, every_outcome, stratified

_MOST_DECORRELATED, _SWEEPS, _MOST_SWAPS = 120, 6, 80
_NEGLIGIBLE = 1e-7  # an outcome this rare is not sought out by forward passes


@dataclass(frozen=True)
class Design:
    """How a period with over `enumerate_up_to` outcomes is sampled: `count` ordinary ones, and its rare strata."""

    count: int
    enumerate_up_to: int
    light_tails: bool  # heavy tails always have strata
    decorrelate: bool  # the bound then varies less between seeds, but may be biased either way
    fresh: bool  # true outcomes, and not the means of slices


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
    def draw(flat: FlatProgram, stage: Stage, design: Design, rng: np.random.Generator) -> Sample:
        shocks, most = stage.transition.shocks, max(design.count, design.enumerate_up_to)
        axes = [] if shocks.size <= most else axes_of(shocks, flat.summands)
        every = every_outcome(axes, most) if axes else shocks.enumerate()
        values, probabilities = every or _stratified(stage, axes, design, rng)
        if every is None and flat.can_be_infeasible:
            values, probabilities = _with_unweighted(values, probabilities, corners(stage, axes))
        order = _similar_together(values)
        return Sample.of(stage, values[order], probabilities[order], every is not None)

    def including(self, stage: Stage, outcomes: Floats) -> Sample:
        """The same sample, but the rows must also hold in these outcomes."""
        return Sample.of(stage, *_with_unweighted(self.values, self.probabilities, outcomes), self.complete)

    @property
    def mean_monomials(self) -> Floats:
        return self.probabilities @ self.monomials

    def pick(self, levels: Floats, evenly: float = 0.0) -> Floats:
        """The outcome at each level in [0, 1). A share of the probability can be spread evenly, to reach rare ones."""
        reached = (self.probabilities > _NEGLIGIBLE) | (self.probabilities == 0)
        return self.values[pick((1 - evenly) * self.probabilities + evenly * reached / reached.sum(), levels)]


def _stratified(stage: Stage, axes: list[Axis], design: Design, rng: np.random.Generator) -> tuple[Floats, Floats]:
    columns = [axis.columns for axis in axes]
    drawn = set().union(*columns) if design.fresh else not_concave(stage, columns)
    values, probabilities, plain = stratified(axes, design.count, rng, light_tails=design.light_tails, drawn=drawn)
    if design.decorrelate and values.shape[1] < plain <= _MOST_DECORRELATED:
        _decorrelate(values[:plain], columns)
    return values, probabilities


def _with_unweighted(values: Floats, probabilities: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    return np.vstack([values, outcomes]), np.pad(probabilities, (0, len(outcomes)))


def _decorrelate(values: Floats, axes: list[list[int]]) -> None:
    """Swap values between outcomes, an axis at a time, until independent axes are nearly uncorrelated."""
    scores = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-9 * np.abs(values).max(axis=0) + 1e-300)
    for own in (axes * _SWEEPS)[: _MOST_SWAPS * (len(axes) > 1)]:
        others = np.delete(scores, own, axis=1)
        # What swapping two outcomes does to the sum of squared cross-products.
        pull = _pair_gaps(scores[:, own] @ (scores[:, own].T @ others) @ others.T)
        change = _pair_gaps(scores[:, own] @ scores[:, own].T) * _pair_gaps(others @ others.T) - 2 * pull
        a, b = np.unravel_index(np.argmin(change.round(6)), change.shape)
        for table in (values, scores):
            table[a, own], table[b, own] = table[b, own], table[a, own]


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
