"""A straight-line program of arithmetic, recorded once and then run on many paths at a time by `kernel`.

A number is the index of the step that computes it. Steps never branch, so paths can share the processor's vectors.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pyomo_scm.arrays import Sparse

Number = int
ZERO, ONE = 0, 1
DRAWN, ADD, LEARNED, TIMES, OVER, LENGTH, CHOOSE, LAYER = range(8)


class Tape:
    """Each step is its kind and four operands. Adding or multiplying by `ZERO` records nothing."""

    def __init__(self) -> None:
        self._steps: list[tuple[int, int, int, int, int]] = [(ADD, 0, 0, 0, 0)] * 2
        self._constants = {1.0: 0}

    def __len__(self) -> int:
        return len(self._steps)

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps, and the constants that they refer to."""
        return np.array(self._steps, dtype=np.uint32), np.array(list(self._constants))

    def drawn(self, period: int, row: int) -> Number:
        """A random number, from this row of a table of outcomes."""
        return self._record(DRAWN, row, period)

    def constant(self, value: float) -> Number:
        return self.add(ZERO, value, ONE)

    def copies(self, numbers: Iterable[Number]) -> range:
        """The same numbers, next to each other."""
        first = len(self)
        self._steps += [(ADD, number, ZERO, 0, 0) for number in numbers]
        return range(first, len(self))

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

    def choose(self, low: Number, high: Number, then: Number, otherwise: Number) -> Number:
        """`then if low < high else otherwise`."""
        return otherwise if then == otherwise or low == high else self._record(CHOOSE, low, high, then, otherwise)

    def least(self, a: Number, b: Number) -> Number:
        """A tie goes to `a`, and so does the slope."""
        return self.choose(b, a, b, a)

    def positive(self, a: Number) -> Number:
        return self.choose(ZERO, a, a, ZERO)

    def product(self, matrix: Sparse, numbers: Sequence[Number], bases: Sequence[Number] = ()) -> list[Number]:
        """`bases + matrix @ numbers`."""
        sums, entries = list(bases) or [ZERO] * matrix.shape[0], matrix.tocoo()
        for i, j, weight in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
            sums[i] = self.add(sums[i], weight, numbers[j])
        return sums

    def _record(self, kind: int, a: int, b: int, c: int = 0, d: int = 0) -> Number:
        self._steps.append((kind, a, b, c, d))
        return len(self._steps) - 1
