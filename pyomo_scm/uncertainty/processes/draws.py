"""The independent draws that every process is built from, and the checking of a process's parameters."""

import math
from collections.abc import Iterable
from typing import Any

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import ModelError, listing, suggest
from pyomo_scm.uncertainty.periods import Schedule, Series, by_period, checked, number, whole
from pyomo_scm.uncertainty.polynomial import Quantity
from pyomo_scm.uncertainty.processes import discretizing
from pyomo_scm.uncertainty.variables import Continuous, Discrete

Process = list[Quantity]

FAMILIES = {
    "gamma": discretizing.gamma_slices,
    "lognormal": discretizing.lognormal_slices,
    "normal": discretizing.normal_slices,
    "uniform": discretizing.uniform_slices,
}


class Draws:
    """Makes the variables of one process: of one family, with `points` values each, or continuous for None."""

    def __init__(self, periods: int, name: str, distribution: str, points: int | None, start: int = 1) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"A process must be named with text, not {name!r}.")
        if not isinstance(distribution, str) or distribution not in FAMILIES:
            known = listing(map(repr, FAMILIES))
            hint = suggest(distribution, FAMILIES)
            raise ModelError(f"The distribution of {name!r} must be one of {known}, not {distribution!r}.{hint}")
        self.name, self.distribution = name, distribution
        self.periods = whole(periods, self.label("periods"), least=1)
        self.points = None if points is None else whole(points, self.label("points"), least=1)
        self.start = whole(start, self.label("start"), least=1, most=self.periods)
        self.span = range(self.start, self.periods + 1)
        self._values: dict[tuple[float, float], Floats] = {}

    def label(self, what: str) -> str:
        return f"The {what} of {self.name!r}"

    def series(self, schedule: Schedule, what: str, signed: bool = False) -> Series:
        """One number or polynomial a period. Those before `start` may be left out."""
        values = by_period(schedule, self.periods, self.label(what))
        return checked([0.0] * (self.start - 1) + values[self.start - 1 :], self.label(what), signed=signed)

    def each(self, values: Any) -> list[Any]:
        """One value or several, as a list."""
        several = isinstance(values, Iterable) and not isinstance(values, str | dict) and getattr(values, "ndim", True)
        return list(values) if several else [values]

    def process(self, values: Iterable[Quantity]) -> Process:
        """The values from `start` on, after zeros."""
        return [*[0.0] * (self.start - 1), *values]

    def draw(self, mean: Quantity, deviation: Quantity, period: int, suffix: str) -> Quantity:
        """A variable called name + suffix, or just the mean when it cannot vary."""
        name = self.name + suffix
        if deviation == 0:
            return mean
        mean, deviation = number(mean, f"The mean of {name!r}"), number(deviation, f"The deviation of {name!r}", 0)
        if self.distribution in ("gamma", "lognormal") and mean <= 0:
            if mean == 0:
                return 0.0
            raise ModelError(
                f"{name!r} would have the mean {mean:g}, but a {self.distribution} distribution is positive. "
                "Use distribution='normal'."
            )
        if self.points is None:
            return Continuous(_frozen(self.distribution, mean, deviation), period=period, name=name)
        if (mean, deviation) not in self._values:
            self._values[mean, deviation] = FAMILIES[self.distribution](mean, deviation, self.points)
        variable = Discrete(self._values[mean, deviation], period=period, name=name)
        variable.source.discretised = True
        return variable

    def noise(self, deviation: Quantity, period: int, suffix: str) -> Quantity:
        """A draw with mean 0."""
        if self.distribution in ("gamma", "lognormal"):
            raise ModelError(f"The steps of {self.name!r} have mean 0, so its distribution is 'normal' or 'uniform'.")
        return self.draw(0.0, deviation, period, suffix)


def _frozen(family: str, mean: float, deviation: float) -> Any:
    from scipy import stats

    if family == "gamma":
        return stats.gamma((mean / deviation) ** 2, scale=deviation**2 / mean)
    if family == "lognormal":
        variance = math.log1p((deviation / mean) ** 2)
        return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))
    if family == "uniform":
        return stats.uniform(mean - math.sqrt(3) * deviation, 2 * math.sqrt(3) * deviation)
    return stats.norm(mean, deviation)
