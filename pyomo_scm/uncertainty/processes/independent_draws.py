"""Demand that is drawn afresh each period: from a family, counts, observations, or only now and then."""

from collections.abc import Sequence
from functools import cache
from typing import Any, Literal

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import ModelError, listing, suggest
from pyomo_scm.uncertainty.marginal import Marginal
from pyomo_scm.uncertainty.periods import Schedule, number, whole
from pyomo_scm.uncertainty.polynomial import Quantity, RandomVariable
from pyomo_scm.uncertainty.processes.discretizing import discretize
from pyomo_scm.uncertainty.processes.draws import FAMILIES, Draws, Process
from pyomo_scm.uncertainty.variables import Continuous, Discrete

_COUNTS = ("poisson", "negative_binomial", "empirical")
_POINTS, _TAIL, _MOST_VALUES = 7, 1e-10, 2000  # counts are listed this far out, unless that takes more values


def independent(
    periods: int,
    *,
    name: str,
    mean: Schedule | None = None,
    deviation: Schedule = 0,
    distribution: Any = "gamma",
    points: int | Literal["auto"] | None = "auto",
    notice: int = 0,
    start: int = 1,
    values: Sequence[float] | None = None,
    occurrence: Schedule = 1,
) -> Process:
    """A fresh draw `name[t]` each period, known `notice` periods ahead.

    `distribution` is a family or "negative_binomial" with a `mean` and `deviation`, "poisson" with a `mean`,
    "empirical" with observed `values`, or a frozen SciPy distribution. With probability `1 - occurrence` a period has
    no demand at all. Counts, observations and such intermittent demand keep their tails; the rest has 7 `points`.
    """
    distribution = "empirical" if values is not None and distribution == "gamma" else distribution
    if (named := isinstance(distribution, str)) and distribution not in (known := (*FAMILIES, *_COUNTS)):
        hint = suggest(distribution, known)
        raise ModelError(
            f"The distribution of {name!r} must be one of {listing(map(repr, known))}, not {distribution!r}.{hint}"
        )
    family, is_auto = named and distribution in FAMILIES, isinstance(points, str) and points == "auto"
    draws = Draws(periods, name, distribution if family else "gamma", _POINTS if is_auto else points, start)  # type: ignore[arg-type]
    chances = [number(each, draws.label("occurrence"), 0, 1) for each in draws.series(occurrence, "occurrence")]
    if is_auto and (distribution in _COUNTS or min(chances[draws.start - 1 :]) < 1):
        draws.points = None
    notice = whole(notice, draws.label("notice"))
    _check_parameters(name, distribution, mean is not None, draws.each(deviation) != [0], values is not None)
    means = draws.series(0 if mean is None else mean, "mean", signed=distribution in ("normal", "uniform"))
    deviations = draws.series(deviation, "deviation")

    @cache
    def table(mean: Quantity, deviation: Quantity) -> tuple[Any, tuple[Floats, Floats] | None]:
        law = _law(
            draws, distribution, number(mean, draws.label("mean")), number(deviation, draws.label("deviation")), values
        )
        return law, discretize(law, draws.points) if draws.points else _listed(law) if named and is_auto else None

    def draw(t: int) -> Quantity:
        period, chance, label = max(t - notice, 1), chances[t - 1], f"{name}[{t}]"
        if family:
            size = draws.draw(means[t - 1], deviations[t - 1], period, f"[{t}]")
        elif (found := table(means[t - 1], deviations[t - 1]))[1] is None:
            size = Continuous(found[0], period=period, name=label)
        else:
            size = Discrete(*found[1], period=period, name=label)
            size.source.discretised = bool(draws.points) and not _holds_all(found[0], found[1][0])
        if chance in (0, 1):
            return chance * size
        if not isinstance(size, RandomVariable):
            return size and Discrete([0, number(size, label)], [1 - chance, chance], period=period, name=label)
        # A continuous size becomes the means of some 500 cells, ever thinner towards its tails.
        cells = Marginal.of(size.source)
        either = Discrete(
            [0, *cells.values[:, 0]], [1 - chance, *chance * cells.probabilities], period=period, name=label
        )
        either.source.discretised = size.source.discretised
        return either

    return draws.process(map(draw, draws.span))


def _check_parameters(name: str, distribution: Any, has_mean: bool, has_deviation: bool, has_values: bool) -> None:
    takes_mean = isinstance(distribution, str) and distribution != "empirical"
    if has_values != (distribution == "empirical"):
        raise ModelError(f"{name!r} takes values if its distribution is 'empirical', and only then.")
    if takes_mean and not has_mean:
        raise ModelError(f"{name!r} needs a mean, or a frozen SciPy distribution.")
    if (has_mean and not takes_mean) or (has_deviation and (not takes_mean or distribution == "poisson")):
        raise ModelError(f"The distribution of {name!r} already fixes its spread: leave out deviation, or mean too.")


def _law(draws: Draws, distribution: Any, mean: float, deviation: float, values: Any) -> Any:
    from scipy import stats

    if distribution == "empirical":
        seen = [number(value, draws.label("values"), least=0) for value in draws.each(values)]
        if not seen:
            raise ModelError(f"{draws.name!r} needs at least one value.")
        distinct, counts = np.unique(seen, return_counts=True)
        return stats.rv_discrete(values=(distinct, counts / len(seen)))()
    if distribution == "negative_binomial" and mean and deviation**2 < mean * (1 - 1e-9):
        raise ModelError(
            f"{draws.label('deviation')}, {deviation:g}, is below {mean**0.5:g}, the least for a negative binomial "
            f"with the mean {mean:g}."
        )
    if distribution == "negative_binomial" and mean and deviation**2 > mean * (1 + 1e-9):
        return stats.nbinom(mean**2 / (deviation**2 - mean), mean / deviation**2)
    return stats.poisson(mean) if isinstance(distribution, str) else distribution


def _listed(law: Any) -> tuple[Floats, Floats] | None:
    if hasattr(law.dist, "xk"):
        return law.dist.xk, law.dist.pk
    first, last = law.ppf(_TAIL), law.isf(_TAIL)
    if last - first > _MOST_VALUES:
        return None
    counts = np.arange(first, last + 1)
    return counts, law.pmf(counts) / law.pmf(counts).sum()


def _holds_all(law: Any, values: Any) -> bool:
    return hasattr(law, "pmf") and law.pmf(values).sum() > 1 - 1e-12
