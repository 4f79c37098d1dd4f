"""A limit on a run that has no capacity, which a fixed cost or a minimum needs in a mixed-integer program."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import demands
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.periods import Series
from pyomo_scm.uncertainty.polynomial import evaluate, ranges, variables_of
from pyomo_scm.uncertainty.shocks import Shocks

_PATHS, _TAIL = 1024, 1e-9  # for the highest total; a single period's highest is looked for this far out
_MARGIN = 2.0  # covers what those paths miss, and what goes round a cycle
_POOREST = 0.2  # of its mean, for a yield that can be 0


class LargestRuns:
    """The whole horizon's highest demand, exploded through the recipes."""

    def __init__(self, productions: Collection[Production]) -> None:
        self._users: dict[str, list[Production]] = {}
        for p in productions:
            for item in p.inputs if not p.carries else ():
                self._users.setdefault(item, []).append(p)
        self._wanted = {name: demand.quantity for demand in demands(productions) for name in demand.sales}
        self._totals: dict[str, float] = {}

    def of(self, production: Production) -> list[float]:
        """By period."""
        limits = [high for _, high in ranges(production.capacity)]
        if math.inf not in limits:
            return limits
        if (most := _MARGIN * self._total(production)) == math.inf or not (most or production.outputs):
            raise ModelError(f"{production.name!r} has a minimum or a fixed cost and no limit. Give it a capacity.")
        return [most if limit == math.inf else limit for limit in limits]

    def _total(self, p: Production) -> float:
        if p.name not in self._totals:
            self._totals[p.name] = 0.0
            if p.name in self._wanted:
                total = _highest(self._wanted[p.name])
            elif p.outputs:
                total = max(self._need(item) / _poorest(quantity) for item, quantity in p.outputs.items())
            else:
                total = 0.0 if p.kind in ("disposal", "salvage") or min(means(p.cost)) >= 0 else math.inf
            total += p.lot.minimum + p.lot.multiple if p.lot else 0.0
            self._totals[p.name] = min(total, sum(high for _, high in ranges(p.capacity)))
        return self._totals[p.name]

    def _need(self, item: str) -> float:
        uses = ((max(_highest((q,)) for q in set(p.inputs[item])), p) for p in self._users.get(item, ()))
        return sum(amount * self._total(p) for amount, p in uses if amount)


def _highest(series: Series) -> float:
    """Of the total."""
    if not (variables := variables_of(series)):
        return float(np.sum(series))  # type: ignore[arg-type]
    shocks = Shocks(list(dict.fromkeys(variable.source for variable in variables)))
    drawn = shocks.latin_hypercube(_PATHS, np.random.default_rng(0))
    total = float(np.max(sum(evaluate(series, dict(zip(shocks.names, drawn.T, strict=True))))))
    ends = shocks.at_quantiles(np.tile([_TAIL, 1 - _TAIL], (len(shocks.sources), 1)))
    short = [q for q in series if getattr(q, "degree", 0) <= 2]
    return max([total, *(float(np.max(v)) for v in evaluate(short, dict(zip(shocks.names, ends.T, strict=True))))])


def _poorest(quantities: Series) -> float:
    sizes = (
        low if low > 0 else _POOREST * mean
        for (low, _), mean in zip(ranges(quantities), means(quantities), strict=True)
    )
    return min((size for size in sizes if size > 0), default=math.inf)
