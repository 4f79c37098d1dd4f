"""AR, ARIMA and VAR processes, whose coefficients may change with the period or be random (dissertation 5.5.1)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.periods import Schedule, checked, number, whole
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, linear
from pyomo_scm.uncertainty.processes.correlation import draws_by_name, for_each_name
from pyomo_scm.uncertainty.processes.draws import Draws, Process


def autoregressive(
    periods: int,
    *,
    name: str,
    mean: Schedule,
    coefficients: Any,
    deviation: Schedule = 0,
    volatility: Schedule = 0,
    history: Sequence[float] = (),
    distribution: str = "gamma",
    points: int | None = 7,
    start: int = 1,
) -> Process:
    """Weighted earlier values plus a draw `name.shock[t]`, all times a factor `name.factor[t]` with mean 1.

    `coefficients` has one entry for each lag: a number, or a schedule of numbers or polynomials. The draw's mean is
    what holds the process at `mean`. `history` is the values before the start, oldest first; by default the mean.
    """
    draws = Draws(periods, name, distribution, points, start)
    weights = [draws.series(each, "coefficients", signed=True) for each in draws.each(coefficients)]
    return vector_autoregressive(
        periods,
        names=[name],
        mean=[mean],
        coefficients=lambda t: [[[lag[t - 1]]] for lag in weights] or [[[0]]],
        deviation=[deviation],
        volatility=[volatility],
        history=[[value] for value in draws.each(history)],
        distribution=distribution,
        points=points,
        start=start,
    )[name]


def arima(
    periods: int,
    *,
    name: str,
    level: float,
    deviation: Schedule,
    ar: Any = (),
    differences: int = 0,
    ma: Any = (),
    drift: Schedule = 0,
    history: Sequence[float] = (),
    distribution: str = "normal",
    points: int | None = 7,
    start: int = 1,
) -> Process:
    """`level` plus an ARIMA process with constant `drift` and shocks `name.shock[t]`. It can go negative.

    `ar` and `ma` have one entry for each lag: a number or a schedule. `history` is the values before the start,
    oldest first; earlier ones equal its first, or `level` when it is empty.
    """
    draws = Draws(periods, name, distribution, points, start)
    level, order = number(level, draws.label("level")), whole(differences, draws.label("differences"), most=10)
    ar_weights = [draws.series(each, "ar", signed=True) for each in draws.each(ar)]
    ma_weights = [draws.series(each, "ma", signed=True) for each in draws.each(ma)]
    drifts, spread = draws.series(drift, "drift", signed=True), draws.series(deviation, "deviation")
    past = [number(value, draws.label("history")) - level for value in draws.each(history)] or [0.0]
    past = [past[0]] * (order + len(ar_weights)) + past
    differenced: list[Process] = [np.diff(np.array(past), n=k).tolist() for k in range(order + 1)]
    shocks: Process = [0.0] * len(ma_weights)
    for t in draws.span:
        shock = draws.noise(spread[t - 1], t, f".shock[{t}]")
        value = drifts[t - 1] + shock
        for weights, earlier in ((ar_weights, differenced[order]), (ma_weights, shocks)):
            value += _weighted([lag[t - 1] for lag in weights], earlier[::-1])
        shocks.append(shock)
        differenced[order].append(value)
        for k in reversed(range(order)):
            differenced[k].append(differenced[k][-1] + differenced[k + 1][-1])
    return draws.process(level + value for value in differenced[0][len(past) :])


def vector_autoregressive(
    periods: int,
    *,
    names: Sequence[str],
    mean: Any,
    coefficients: Any,
    deviation: Any = 0,
    volatility: Any = 0,
    correlation: Any = None,
    history: Sequence[Sequence[float]] = (),
    distribution: str = "gamma",
    points: int | None = 7,
    start: int = 1,
) -> dict[str, Process]:
    """`autoregressive` for several series that feed each other, by name.

    `coefficients` is a matrix whose row i weights the last values for series i, a list with one matrix for each lag,
    or a function of the period that gives either. `mean`, `deviation` and `volatility` are one value for all, or one
    (or one schedule) for each series. `correlation` is the matrix of correlations between the additive shocks.
    """
    every = draws_by_name(periods, names, distribution, points, start)
    levels = [d.series(m, "mean", signed=True) for d, m in for_each_name(every, mean, "mean")]
    deviations = [d.series(s, "deviation") for d, s in for_each_name(every, deviation, "deviation")]
    volatilities = [d.series(s, "volatility") for d, s in for_each_name(every, volatility, "volatility")]
    mixing = _mixing(correlation, len(every))
    span = every[0].span
    targets = [means([level[t - 1] for level in levels]) for t in span]
    rows: list[Any] = [
        [number(value, d.label("history")) for d, value in for_each_name(every, row, "history")] for row in history
    ]
    for k, t in enumerate(span):
        matrices = _matrices(coefficients(t) if callable(coefficients) else coefficients, every, t)
        lags = range(1, len(matrices) + 1)
        earlier = [value for lag in lags for value in (rows[-lag] if lag <= len(rows) else targets[0])]
        usual = [value for lag in lags for value in targets[max(k - lag, 0)]]
        weights = [[weight for matrix in matrices for weight in matrix[i]] for i in range(len(every))]
        centres = [level[t - 1] - np.dot(means(row), usual) for level, row in zip(levels, weights, strict=True)]
        shocks = _shocks(every, centres, [each[t - 1] for each in deviations], mixing, t)
        factors = [d.draw(1.0, each[t - 1], t, f".factor[{t}]") for d, each in zip(every, volatilities, strict=True)]
        rows.append([(_weighted(w, earlier) + e) * m for w, e, m in zip(weights, shocks, factors, strict=True)])
    return {d.name: d.process(row[i] for row in rows[-len(span) :]) for i, d in enumerate(every)}


def _weighted(weights: Sequence[Quantity], values: Sequence[Quantity]) -> Quantity:
    pairs = zip(weights, values, strict=False)
    return linear((1, weight * value) if isinstance(weight, Polynomial) else (weight, value) for weight, value in pairs)


def _matrices(given: Any, every: list[Draws], t: int) -> Any:
    size, label = len(every), every[0].label("coefficients")
    table = np.array(given, dtype=object)
    if table.ndim not in (2, 3) or table.shape[-2:] != (size, size):
        raise ModelError(f"{label} must be a {size} by {size} matrix, or a list with one such matrix for each lag.")
    for weight in table.flat:
        if not isinstance(weight, Polynomial):
            number(weight, f"{label} in period {t}")
        elif weight.period > t:
            checked([*[0.0] * (t - 1), weight], label)
    return table.reshape(-1, size, size)


def _shocks(every: list[Draws], centres: Process, deviations: Process, mixing: Floats | None, t: int) -> Process:
    for d, centre, deviation in zip(every, centres, deviations, strict=True):
        positive = d.distribution in ("gamma", "lognormal")
        if positive and deviation != 0 and isinstance(centre, float) and centre <= 1e-12:
            raise ModelError(
                f"The coefficients of {d.name!r} leave its shock in period {t} the mean {centre:.6g}, but a "
                f"{d.distribution} distribution is positive. Lower them, or use distribution='normal'."
            )
    drawn = [d.draw(c, s, t, f".shock[{t}]") for d, c, s in zip(every, centres, deviations, strict=True)]
    if mixing is None:
        return drawn
    spreads = [number(s, d.label("deviation"), math.ulp(0)) for d, s in zip(every, deviations, strict=True)]
    standard = [(value - centre) / spread for value, centre, spread in zip(drawn, centres, spreads, strict=True)]
    return [c + s * _weighted(row.tolist(), standard) for c, s, row in zip(centres, spreads, mixing, strict=True)]


def _mixing(correlation: Any, size: int) -> Floats | None:
    if correlation is None:
        return None
    try:
        matrix = np.array(correlation, dtype=float)
        if matrix.shape == (size, size) and np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1):
            return np.asarray(np.linalg.cholesky(matrix), dtype=float)
    except (TypeError, ValueError, np.linalg.LinAlgError):
        pass
    raise ModelError(f"correlation must be a symmetric, positive definite {size} by {size} matrix with 1s down it.")
