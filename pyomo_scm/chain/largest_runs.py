"""The big M of a fixed cost or a minimum: the capacity or, where that is absent or huge, a limit that is implied."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_scm.chain.costing import in_order
from pyomo_scm.chain.extremes import Extremes
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.useful_runs import UsefulRuns
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.polynomial import ranges

_LOOSE = 100.0  # a limit up to this many times the need leaves the solver's tolerance on a switch harmless
_MARGIN = 4.0  # on an estimate, for a few spare routes or a poor yield


class LargestRun(NamedTuple):
    limits: list[float]  # by period
    is_implied: bool  # rather than the capacity
    is_proved: bool


def largest_runs(
    productions: Collection[Production], targets: Sequence[Production], weights: Sequence[float]
) -> list[LargestRun]:
    """For each target. `weights` discount each period's money."""
    steps = [Extremes(p, np.array(weights)) for p in in_order(productions)]
    proof, estimate = (UsefulRuns(steps, targets, strict=strict) for strict in (True, False))
    found = []
    for k, p in enumerate(targets):
        capacity, usual = np.array([high for _, high in ranges(p.capacity)]), _LOOSE * estimate.needed(k)
        limit = proved = proof.limit(k, _LOOSE * proof.needed(k)) if capacity.max() > usual else math.inf
        # Spare stock on every route and in every period can add up to more than a solver can take.
        if capacity.max() > usual < proved and proved > _LOOSE * (guess := estimate.limit(k, usual)):
            limit = _MARGIN * guess if capacity.max() > _LOOSE**2 * guess else math.inf
        limits = np.where(capacity > _LOOSE * limit, limit, capacity)
        if limits.max() == math.inf:
            raise ModelError(
                f"{p.name!r} has a minimum or a fixed cost, and nothing is known to limit its runs. Give it a capacity."
            )
        is_implied = bool((limits < capacity).any())
        found.append(LargestRun(limits.tolist(), is_implied, not is_implied or limit == proved))
    return found
