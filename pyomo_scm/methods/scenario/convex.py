"""The four optimisers of dissertation 4.2, for any convex function with a subgradient oracle."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from numbers import Integral, Real
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyomo_scm.arrays import Floats, Sparse
from pyomo_scm.errors import ModelError, OptionError
from pyomo_scm.methods.scenario.cuts import Bundle, MasterError, Sample
from pyomo_scm.methods.scenario.optimisers import NEED_BOUNDS, OPTIMISERS, Descent

_PRECISION = 1e-13  # of the masters
Oracle = Callable[[Floats], tuple[float, ArrayLike]]


@dataclass(frozen=True, eq=False)
class Iterate:
    """One call of the oracle. Its cut is `value + subgradient @ (x - point)`."""

    point: Floats
    value: float
    subgradient: Floats
    centre: Floats  # the point from which this one was chosen
    predicted: float  # the earlier cuts' value here; NaN at the start
    serious: bool  # whether it became the centre
    level: float  # the level method's target; otherwise NaN


@dataclass(frozen=True, eq=False, repr=False)
class Minimum:
    """The best point found, and every iterate on the way."""

    method: str
    status: Literal["converged", "iteration_limit", "stalled"]
    point: Floats
    value: float
    lower_bound: float  # the least of the cuts within the bounds; -inf without bounds
    lower: Floats
    upper: Floats
    iterates: tuple[Iterate, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each iterate."""
        names = ["value", "predicted", "level", "serious"]
        table = pd.DataFrame([[getattr(iterate, name) for name in names] for iterate in self.iterates], columns=names)
        return table.assign(best=table["value"].cummin()).rename_axis("iterate")

    def __repr__(self) -> str:
        return f"<Minimum {self.value:.8g} by {self.method}: {self.status} after {len(self.iterates)} oracle calls>"


@dataclass(frozen=True)
class _Optimiser:
    name: str

    def __call__(
        self,
        oracle: Oracle,
        start: ArrayLike,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        tolerance: float = 1e-6,
        iteration_limit: int = 500,
    ) -> Minimum:
        """Minimise a convex function, given `oracle(x) -> (value, subgradient)`.

        It stops when the cuts promise less than `tolerance * (1 + abs(value))` more. Bounds are numbers or arrays.
        """
        if not isinstance(tolerance, Real) or not 0 < tolerance < math.inf:
            raise OptionError(f"tolerance must be a number above 0, not {tolerance!r}.")
        if not isinstance(iteration_limit, Integral) or iteration_limit < 1:
            raise OptionError(f"iteration_limit must be a whole number, at least 1; not {iteration_limit!r}.")
        return _minimise(self.name, oracle, *_domain(self.name, start, lower, upper), tolerance, iteration_limit)


cutting_plane = _Optimiser("cutting_plane")
proximal_bundle = _Optimiser("proximal")
epsilon_descent = _Optimiser("epsilon_descent")
level_method = _Optimiser("level")


def _domain(
    name: str, start: ArrayLike, lower: ArrayLike | None, upper: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    try:
        point = np.array(start, dtype=float, ndmin=1)
        least = np.full(point.shape, -np.inf if lower is None else lower, dtype=float)
        most = np.full(point.shape, np.inf if upper is None else upper, dtype=float)
    except (TypeError, ValueError):
        raise OptionError("start, lower and upper must be numbers, or arrays of the same length.") from None
    if point.ndim != 1 or not len(point) or not np.isfinite(point).all():
        raise OptionError(f"start must be a finite number or a list of them, not {start!r}.")
    if not ((least <= point) & (point <= most)).all():
        raise OptionError("start must lie within lower and upper.")
    if name in NEED_BOUNDS and not np.isfinite(most - least).all():
        raise OptionError(f"The {name.replace('_', ' ')} method needs finite lower and upper bounds.")
    return point, least, most


def _minimise(
    name: str, oracle: Oracle, start: Floats, lower: Floats, upper: Floats, tolerance: float, most: int
) -> Minimum:
    def ask(point: Floats) -> tuple[float, Floats]:
        answer = oracle(point.copy())
        try:
            value, subgradient = np.asarray(answer[0], dtype=float).item(), np.array(answer[1], dtype=float, ndmin=1)
        except (TypeError, ValueError, IndexError):
            raise ModelError(f"The oracle must return (value, subgradient), not {answer!r}.") from None
        if subgradient.shape != point.shape or not np.isfinite([value, *subgradient]).all():
            raise ModelError(
                f"The oracle must return a finite value and {len(point)} finite slopes; at {point}: {answer!r}."
            )
        return value, subgradient

    # The masters work in units where the first step and the fall it predicts are both 1.
    calls = [(start, *ask(start))]
    _, first, slope = calls[0]
    bounded = bool(np.isfinite(upper - lower).all())
    length = (float(np.linalg.norm(upper - lower)) / 4 if bounded else max(float(np.linalg.norm(start)), 1)) or 1.0
    fall = float(np.linalg.norm(slope)) * length or 1.0

    def placed(move: Floats) -> Floats:
        return np.clip(start + length * move, lower, upper)

    def sample(move: Floats) -> Sample:
        if iterates:
            calls.append((placed(move), *ask(placed(move))))
        _, value, subgradient = calls[-1]
        scaled = subgradient * length / fall
        return Sample(value / fall, np.array([value / fall - scaled @ move]), Sparse(scaled[None]))

    iterates: list[Iterate] = []
    bundle = Bundle((lower - start) / length, (upper - start) / length, precision=_PRECISION)
    descent = Descent(sample, bundle, 0 * start, 1.0, lambda value: tolerance * (1 / fall + abs(value)))
    iterates.append(Iterate(start, first, slope, start, math.nan, True, math.nan))
    status: Literal["converged", "iteration_limit", "stalled"] = "stalled"
    with contextlib.suppress(MasterError):
        for step in islice(OPTIMISERS[name](descent), most):
            predicted, level = fall * step.proposal.predicted, fall * step.level
            iterates.append(Iterate(*calls[-1], placed(step.centre), predicted, step.serious, level))
        status = "converged" if len(iterates) <= most else "iteration_limit"
        if bounded:
            descent.least()
    best = min(iterates, key=lambda iterate: iterate.value)
    bound = min(fall * descent.lower_bound, best.value)
    return Minimum(name, status, best.point, best.value, bound, lower, upper, tuple(iterates))
