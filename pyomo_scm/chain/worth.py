"""What surplus goods can earn without a sale, as by salvage. A run that costs more than that is not made for it."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from pyomo_scm.chain.extremes import Extremes
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import unaged
from pyomo_scm.uncertainty.polynomial import Polynomial

Values = dict[tuple[str, int], float]  # of a unit, by item and period
_VAST = 1e100  # keeps a product with 0 finite


class Worth:
    """`spared` is what an input is worth when a run no longer takes it. `steps` are in the order of the recipes."""

    def __init__(self, steps: Sequence[Extremes], spared: Values) -> None:
        self._spared, self._most = spared, Values()
        for t in reversed(range(len(steps[0].capacity) if steps else 0)):
            for step in (step for step in reversed(steps) if step.capacity[t]):
                gain = self._gain(step, t)
                for item, least in step.least_inputs.items():
                    if (own := gain + least[t] * spared.get((item, t), 0.0)) > 0:
                        each = own / least[t] if least[t] else _VAST
                        self._most[item, t] = max(self._most.get((item, t), 0.0), each)

    def can_pay(self, step: Extremes) -> bool:
        """Whether a run's outputs may be worth more than it costs."""
        return any(self._gain(step, t) > 0 for t in np.flatnonzero(step.capacity).tolist())

    def most(self, item: str) -> float:
        """What a unit can earn in its best period."""
        return max((each for (own, _), each in self._most.items() if own == item), default=0.0)

    def _gain(self, step: Extremes, t: int) -> float:
        arrival = t + step.production.lag
        earned = sum(self._most.get((item, arrival), 0.0) * most[t] for item, most in step.most_outputs.items())
        taken = sum(self._spared.get((item, t), 0.0) * least[t] for item, least in step.least_inputs.items())
        return min(float(earned * (1 - 1e-12) - taken - step.least_cost[t]), _VAST)


def sure_values(steps: Sequence[Extremes], conserved: Collection[str]) -> Values:
    """What a further unit is sure to earn, by runs that take nothing else and have no limit, such as storage."""
    plain = [
        step
        for step in reversed(steps)
        if len((p := step.production).inputs) == 1
        and not (p.lot or any(item in conserved for item in p.outputs))
        and not any(isinstance(q, Polynomial) for q in p.quantities())
    ]
    values = Values()
    for t in reversed(range(len(steps[0].capacity))):
        for step in (step for step in plain if step.capacity[t] == math.inf):
            ((item, size),), arrival = step.most_inputs.items(), t + step.production.lag
            earned = sum(values.get((made, arrival), 0.0) * most[t] for made, most in step.most_outputs.items())
            if size[t]:
                values[item, t] = max(values.get((item, t), 0.0), (earned - step.least_cost[t]) / size[t])
    return values


def making_costs(steps: Sequence[Extremes]) -> Values:
    """The least that a unit costs to make in any period, but for stock at hand. All ages of an item cost the same."""
    costs: dict[str, float] = {}
    for step in (step for step in steps if step.production.kind != "stock" and not _only_keeps(step.production)):
        total = step.least_cost + sum(costs.get(unaged(k), 0.0) * least for k, least in step.least_inputs.items())
        for item, most in ((unaged(k), most) for k, most in step.most_outputs.items()):
            if (runs := (step.capacity > 0) & (most > 0)).any():
                costs[item] = min(costs.get(item, math.inf), float((total[runs] / most[runs]).min().clip(0)))
    used = {item for step in steps for item in step.least_inputs if unaged(item) in costs}
    return {(item, t): costs[unaged(item)] for item in used for t in range(len(steps[0].capacity))}


def _only_keeps(p: Production) -> bool:
    return bool(p.carries) or p.role == "shelf_life"
