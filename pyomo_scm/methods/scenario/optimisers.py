"""The four ways to choose the next point from a bundle (dissertation 4.2).

Each yields after every call of the oracle, and ends when the centre is optimal to within the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.methods.scenario.cuts import Bundle, MasterError, Proposal, Sample

_SERIOUS, _GOOD = 0.1, 0.5  # shares of the predicted fall that move the centre, and that lengthen the step
_MOST_REPEATS = 5  # oracle calls in a row that bring neither a new cut nor a fall
_LEVEL = 0.5  # the level's place from the best value down to the model's least
_LONGEST_STEP, _SHORTEST_STEP = 1e4, 1e-4  # times the first


@dataclass
class Step:
    """One call of the oracle: what was proposed from which centre, and what was found there."""

    proposal: Proposal
    centre: Floats
    sample: Sample
    serious: bool
    level: float = math.nan


class Descent:
    """A minimisation under way. `step` turns a subgradient into a move of a sensible length.

    `tolerance` gives the fall that is too small to matter, at a value.
    """

    def __init__(
        self,
        oracle: Callable[[Floats], Sample],
        bundle: Bundle,
        start: Floats,
        step: float,
        tolerance: Callable[[float], float],
    ) -> None:
        self._oracle, self.bundle, self.step, self._tolerance = oracle, bundle, step, tolerance
        self._repeats = 0
        self.first = self._sample(start)
        self.centre, self.value, self.lower_bound = start, self.first.value, -math.inf

    @property
    def tolerance(self) -> float:
        return self._tolerance(self.value)

    def visit(self, proposal: Proposal, share: float = 0.0, level: float = math.nan) -> Step:
        """Call the oracle. The centre moves if the value falls by more than `share` of what was predicted."""
        if self._repeats >= _MOST_REPEATS:
            self._repeats = 0
            raise MasterError("the masters are too imprecise to find a new cut")
        sample = self._sample(proposal.point)
        serious = self.value - sample.value > share * max(self.value - proposal.predicted, 0)
        step = Step(proposal, self.centre, sample, serious, level)
        if self.value - sample.value > self.tolerance / 10:
            self._repeats = 0
        if serious:
            self.centre, self.value = proposal.point, sample.value
        return step

    def least(self) -> Proposal | None:
        """The model's least point, or None if its value proves the centre optimal."""
        proposal, bound = self.bundle.minimum(self.centre)
        self.lower_bound = max(self.lower_bound, bound)
        return None if self.value - self.lower_bound <= self.tolerance else proposal

    def _sample(self, point: Floats) -> Sample:
        sample = self._oracle(point)
        self._repeats = 0 if self.bundle.add(sample.intercepts, sample.slopes) else self._repeats + 1
        return sample


def cutting_plane(descent: Descent) -> Iterator[Step]:
    descent.bundle.patience = math.inf  # with no centre to hold it, only old cuts keep it from going back
    while proposal := descent.least():
        yield descent.visit(proposal)


def level(descent: Descent) -> Iterator[Step]:
    length = 1.0
    while least := descent.least():
        target = descent.value - _LEVEL * (descent.value - max(descent.lower_bound, least.predicted))
        proposal = descent.bundle.projection(descent.centre, target, length)
        length = max(float(np.linalg.norm(proposal.point - descent.centre)), length / 10)
        yield descent.visit(proposal, level=target)


def proximal(descent: Descent) -> Iterator[Step]:
    step, misses = descent.step, 0
    while True:
        proposal = descent.bundle.proximal(descent.centre, step)
        before, predicted = descent.value, descent.value - proposal.predicted
        if predicted <= descent.tolerance:
            # A short step predicts little anywhere, so only a long one proves anything.
            if step >= _LONGEST_STEP * descent.step:
                return
            step *= 10
            continue
        found = descent.visit(proposal, _SERIOUS)
        fall = before - found.sample.value
        misses = misses + 1 if fall < -predicted else 0
        if fall > _GOOD * predicted:
            step = min(2 * step, _LONGEST_STEP * descent.step)
        elif misses >= 2:
            step, misses = max(step / 2, _SHORTEST_STEP * descent.step), 0
        yield found


def epsilon_descent(descent: Descent) -> Iterator[Step]:
    bundle, step = descent.bundle, descent.step
    epsilon = max(descent.value - bundle.proximal(descent.centre, step).predicted, descent.tolerance) / 2
    while True:
        direction, reach = bundle.descent(descent.centre, epsilon, step)
        steepness = float(direction @ direction)
        if step * steepness <= _SERIOUS * epsilon:
            # Zero is nearly an epsilon-subgradient: ask for more precision, and at the last look further.
            if epsilon > descent.tolerance / 2:
                epsilon /= 4
            elif step < _LONGEST_STEP * descent.step:
                step *= 10
            else:
                return
            continue
        # The line search: go to where epsilon should be gained, and double the length while that pays.
        start, before, length = descent.centre, descent.value, min(reach, 2 * epsilon / steepness)
        while True:
            point = np.clip(start + length * direction, bundle.lower, bundle.upper)
            last, proposal = descent.value, Proposal(point, bundle.model(point))
            found = descent.visit(proposal, _SERIOUS)
            yield found
            length *= 2
            further = np.clip(start + length * direction, bundle.lower, bundle.upper)
            paid = found.serious and last - descent.value > _GOOD * (last - proposal.predicted)
            if not paid or bundle.model(further) >= descent.value - descent.tolerance:
                break
        epsilon = max(epsilon, (before - descent.value) / 2)


OPTIMISERS = {"cutting_plane": cutting_plane, "proximal": proximal, "epsilon_descent": epsilon_descent, "level": level}
NEED_BOUNDS = ("cutting_plane", "level")
