"""A straight-line program of arithmetic, recorded once and then run on many paths at a time by `kernel`.

A number is the index of the step that computes it. Steps never branch, so paths can share the processor's vectors.
"""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pyomo_scm.arrays import Floats, Ints, Sparse

Number = int
ZERO, ONE = 0, 1
_TINY = 1e-12  # keeps a ratio finite
_LEAK = 0.01  # Adam scales a slope up to a full step, so this need only be above rounding
DRAWN, ADD, LEARNED, TIMES, OVER, LENGTH, CHOOSE, LAYER, FLOOR, THROUGH = range(10)


class Tape:
    """Each step is its kind and four operands. Adding or multiplying by `ZERO` records nothing."""

    def __init__(self) -> None:
        self._steps = array("I", (ADD, 0, 0, 0, 0) * 2)
        self._constants, self._length = {1.0: 0}, 2

    def steps(self) -> np.ndarray:
        return np.array(self._steps, dtype=np.uint32).reshape(-1, 5)

    def constants(self) -> Floats:
        return np.array(list(self._constants))

    def excerpt(self, first: Number) -> np.ndarray:
        """The steps from `first` on, which use no earlier number but `ZERO` and `ONE`, as a tape of their own."""
        steps = np.array(self._steps[:10] + self._steps[5 * first :], dtype=np.uint32).reshape(-1, 5)
        steps[:, 1:3] = renumbered(steps[:, 1:3], first)
        steps[steps[:, 0] == CHOOSE, 3:] = renumbered(steps[steps[:, 0] == CHOOSE, 3:], first)
        return steps

    def drawn(self, period: int, row: int) -> Number:
        """A random number, from this row of a table of outcomes."""
        return self._record(DRAWN, row, period)

    def constant(self, value: float) -> Number:
        return self.add(ZERO, value, ONE)

    def copies(self, numbers: Iterable[Number]) -> range:
        """The same numbers, next to each other."""
        numbers, first = list(numbers), self._length
        for number in numbers:
            self._record(ADD, number, ZERO)
        return range(first, self._length)

    def add(self, base: Number, weight: float, term: Number) -> Number:
        """`base + weight * term`."""
        if term == ZERO or weight == 0:
            return base
        if base == ZERO and weight == 1:
            return term
        if base == term and weight == -1:
            return ZERO
        return self._record(ADD, base, term, self._constants.setdefault(weight, len(self._constants)))

    def learned(self, base: Number, parameter: int, term: Number) -> Number:
        """`base + parameters[parameter] * term`."""
        return base if term == ZERO else self._record(LEARNED, base, term, parameter)

    def layer(self, base: Number, parameter: int, terms: range) -> Number:
        """`base` plus the terms, each times its own parameter, from this one on."""
        return self._record(LAYER, base, terms.start, parameter, len(terms))

    def times(self, a: Number, b: Number) -> Number:
        return a * b if min(a, b) <= ONE else self._record(TIMES, a, b)

    def over(self, a: Number, b: Number) -> Number:
        return ZERO if a == ZERO else self._record(OVER, a, b)

    def length(self, a: Number, b: Number) -> Number:
        """The root of the sum of their squares."""
        return self._record(LENGTH, a, b)

    def floor(self, a: Number) -> Number:
        """Its slope is taken to be 1, which it is on average."""
        return self._record(FLOOR, a, ZERO)

    def through(self, slope: Number, value: Number) -> Number:
        """`value`, with the slope of another number: a straight-through estimator. With `ZERO` it has no slope."""
        return value if slope == value else self._record(THROUGH, slope, value)

    def leaky(self, clipped: Number, parameter: int) -> Number:
        """`clipped`, with a trace of slope in a parameter. Where there is no other, that shows training the way.

        None passes on to the stock: along a path such traces can add up, and training then diverges.
        """
        return self.through(self.learned(clipped, parameter, self.constant(_LEAK)), clipped)

    def ramp(self, a: Number, width: Number) -> Number:
        """0 below `-width`, 1 from `width` on, and a line between."""
        line = self.add(self.constant(0.5), 0.5, self.over(a, self.add(width, _TINY, ONE)))
        return self.choose(a, width, self.choose(ZERO, self.add(a, 1, width), line, ZERO), ONE)

    def choose(self, low: Number, high: Number, then: Number, otherwise: Number) -> Number:
        """`then if low < high else otherwise`."""
        return otherwise if then == otherwise or low == high else self._record(CHOOSE, low, high, then, otherwise)

    def least(self, a: Number, b: Number) -> Number:
        """A tie goes to `a`, and so does the slope."""
        return self.choose(b, a, b, a)

    def most(self, a: Number, b: Number) -> Number:
        return self.choose(a, b, b, a)

    def positive(self, a: Number) -> Number:
        return self.choose(ZERO, a, a, ZERO)

    def product(self, matrix: Sparse, numbers: Sequence[Number], bases: Sequence[Number] = ()) -> list[Number]:
        """`bases + matrix @ numbers`."""
        sums, entries = list(bases) or [ZERO] * matrix.shape[0], matrix.tocoo()
        for i, j, weight in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
            sums[i] = self.add(sums[i], weight, numbers[j])
        return sums

    def _record(self, kind: int, a: int, b: int, c: int = 0, d: int = 0) -> Number:
        self._steps.extend((kind, a, b, c, d))
        self._length += 1
        return self._length - 1


def renumbered(numbers: ArrayLike, first: Number) -> Ints:
    """What numbers become in the excerpt that starts at `first`."""
    given = np.asarray(numbers, dtype=np.int64)
    return np.where(given >= first, given - first + 2, np.minimum(given, ONE))
