"""Correlation between items, through common factors and lags (dissertation 5.5.3)."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyomo_scm.errors import ModelError, listing
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.periods import Schedule, checked, number, whole
from pyomo_scm.uncertainty.polynomial import Quantity
from pyomo_scm.uncertainty.processes.draws import Draws, Process


def lagged(process: Sequence[Quantity], by: int = 1, *, before: float | None = None) -> Process:
    """The process `by` periods later, so known that much ahead. Until then it is `before`, or the first mean."""
    values = list(checked(list(process), "The process", signed=True))
    by = min(whole(by, "by"), len(values))
    filler = means(values[:1]) if before is None else [number(before, "before")]
    return [*filler * by, *values[: len(values) - by]]


def common_factor(
    periods: int,
    *,
    names: Sequence[str],
    mean: Any,
    factor: Schedule,
    loading: Any = 1,
    lag: Any = 0,
    deviation: Any = 0,
    distribution: str = "gamma",
    points: int | None = 7,
    start: int = 1,
) -> dict[str, Process]:
    """Series that share `factor`, a process near 1: a draw `name[t]` times `1 + loading * (factor[t - lag] - 1)`.

    `mean`, `loading`, `lag` and `deviation` are one value for all, or one for each series.
    """
    every = draws_by_name(periods, names, distribution, points, start)
    shared = every[0].series(factor, "factor", signed=True)
    given = {"mean": mean, "deviation": deviation, "loading": loading, "lag": lag}
    columns = [[value for _, value in for_each_name(every, values, what)] for what, values in given.items()]
    result = {}
    for draws, level, spread, weight, delay in zip(every, *columns, strict=True):
        levels, spreads = draws.series(level, "mean"), draws.series(spread, "deviation")
        weights = draws.series(weight, "loading", signed=True)
        seen = lagged(shared[draws.start - 1 :], whole(delay, draws.label("lag")), before=1)
        result[draws.name] = draws.process(
            draws.draw(levels[t - 1], spreads[t - 1], t, f"[{t}]") * (1 + weights[t - 1] * (value - 1))
            for t, value in zip(draws.span, seen, strict=True)
        )
    return result


def draws_by_name(periods: int, names: Sequence[str], distribution: str, points: int | None, start: int) -> list[Draws]:
    if isinstance(names, str) or not 0 < len(names) == len(set(names)):
        raise ModelError(f"names must list a different name for each series, not {names!r}.")
    return [Draws(periods, name, distribution, points, start) for name in names]


def for_each_name(every: list[Draws], given: Any, what: str) -> list[tuple[Draws, Any]]:
    """Each series with its own value, from one for all, a list, or a mapping from name."""
    names = [draws.name for draws in every]
    if isinstance(given, Mapping):
        values = [given[name] for name in names] if set(given) == set(names) else []
    else:
        values = every[0].each(given)
        values = values * len(names) if len(values) == 1 else values
    if len(values) != len(names):
        raise ModelError(f"{what} needs one value for all series, or one for each of {listing(map(repr, names))}.")
    return list(zip(every, values, strict=True))
