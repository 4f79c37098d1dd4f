"""One item's demand: a baseline, times a level that follows past surprises, times a surprise with mean 1."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.uncertainty.marginal import Marginal
from pyomo_scm.uncertainty.polynomial import Quantity
from pyomo_scm.uncertainty.processes.discretizing import gamma_slices
from pyomo_scm.uncertainty.processes.draws import Process
from pyomo_scm.uncertainty.processes.fitting.baseline import Baseline, Memory, fit_baseline
from pyomo_scm.uncertainty.variables import Discrete

_POINTS = 25  # within the solver's sample, and with a value at each of the 10th and 90th percentiles
_OBSERVED = 40  # surprises, from which on their own shape is used and not a gamma's
_USUAL_SPREAD, _USUAL_WEIGHT = 0.3, 0.5  # stands in for this many observations, which matters only with very few
_LONGEST = 800  # periods of history; the work grows with their cube
_HALF_LIFE = 0.3  # of the history: later surprises say more about the next ones
# A model gets worse with the time since its fit. Without this, ranges held 2 to 4 points too little in backtests.
_AGEING, _AGEING_PERIODS = 0.015, 12
_INTERMITTENT = 0.1  # the share of periods with no demand


@dataclass(frozen=True)
class Series:
    baseline: Baseline
    scale: float
    first: int  # the history's row at which the item's own begins
    surprises: Floats  # demand over its forecast, in each row from there; NaN in gaps
    values: Floats
    probabilities: Floats
    exponent: float  # the relative spread goes with the baseline to this power
    usual: float  # the baseline at which the values hold

    @property
    def spread(self) -> float:
        """The standard deviation of a surprise."""
        return math.sqrt(self.probabilities @ (self.values - 1) ** 2)

    @property
    def core_spread(self) -> float:
        """That of its logarithm, as the 10th and 90th percentiles show it where there is demand."""
        low, high = np.quantile(np.log(self.values[self.values > 0]), [0.1, 0.9], method="hazen")
        return float(high - low) / 2.56

    def process(self, name: str, sales: Floats, periods: int, loading: float, common: Process) -> Process:
        """The periods after `sales`, which may go on past the fitted ones. `common` is a standardised factor."""
        own, (kept, gain) = sales[self.first :], self.baseline.memory
        base = self.scale * self.baseline.at(np.arange(len(own) + periods, dtype=float))
        level: Quantity = _forecasts(own, base, self.baseline.memory)[1]
        found: Process = []
        for t, (usual, shared) in enumerate(zip(base[len(own) :].tolist(), common, strict=True), 1):
            ahead = min(len(own) - self.baseline.length + t, _AGEING_PERIODS)
            width = min((usual / self.usual) ** self.exponent, 2.0) * (1 + _AGEING * ahead)
            values = _widened(self.values, self.probabilities, width * math.sqrt(1 - loading**2))
            demand: Quantity = usual
            if self.spread > 1e-9:
                demand = Discrete(usual * values, self.probabilities, period=t, name=f"{name}[{t}]")
            if loading:
                demand = demand * (1 + float(np.clip(loading * width * self.core_spread, -0.6, 0.6)) * shared)
            found.append(level * demand)
            level = (1 - kept) + level * (kept - gain + gain / usual * demand) if gain else 1.0
        return found

    def facts(self) -> dict[str, Any]:
        baseline, zeros = self.baseline, float(self.probabilities @ (self.values == 0))
        level = "wandering level" if baseline.memory.gain else "steady level"
        terms = {level: True, "trend": baseline.shape.trend, "season": baseline.shape.harmonics}
        terms["intermittent"] = zeros >= _INTERMITTENT
        model = ", ".join(term for term, holds in terms.items() if holds)
        return {"model": model, "growth": baseline.growth, "spread": self.spread, "zeros": zeros}


def fit_series(sales: Floats, season: int) -> Series | None:
    """None if nothing was ever sold."""
    return _fitted(np.asarray(sales, dtype=float).tobytes(), season)


@lru_cache(maxsize=2048)  # moving a workbook on reads its history several times
def _fitted(data: bytes, season: int) -> Series | None:
    sales = np.frombuffer(data)
    first = max(_launch(sales), len(sales) - _LONGEST)
    if not (sales[first:] > 0).any():
        return None
    sales, seen = sales[first:], ~np.isnan(sales[first:])
    baseline = fit_baseline(sales, season)
    base = baseline.at(np.arange(len(sales), dtype=float))
    scale = float(sales[seen].sum() / base[seen].sum())
    forecasts = _forecasts(sales, scale * base, baseline.memory)[0]
    surprises, base, count = sales / forecasts, scale * base[seen], int(seen.sum())
    ratios, usual = surprises[seen], float(np.exp(np.log(base).mean()))
    exponent = _exponent(ratios, base / usual) if count >= _OBSERVED else 0.0
    weights = 0.5 ** ((count - 1 - np.arange(count)) / max(_HALF_LIFE * count, _OBSERVED))
    values, probabilities = _distribution(ratios ** ((base / usual) ** -exponent), weights)
    # Errors on new data exceed those on the data that chose the parameters.
    excess = math.sqrt((count + baseline.parameters) / max(count - baseline.parameters, 1))
    values = _widened(values, probabilities, excess)
    return Series(baseline, scale, first, surprises, values, probabilities, exponent, usual)


def _launch(sales: Floats) -> int:
    """The first row that counts. Leading zeros do not, if they are too many to be chance."""
    known, sold = np.flatnonzero(~np.isnan(sales)), np.flatnonzero(sales > 0)
    if not len(sold):
        return 0
    later = sales[known[known >= sold[0]]]
    chance = ((later == 0).sum() + 1) / (len(later) + 2)
    return int(sold[0] if chance ** np.count_nonzero(known < sold[0]) < 1e-3 and len(later) > 3 else known[0])


def _forecasts(sales: Floats, base: Floats, memory: Memory) -> tuple[Floats, float]:
    """Each period's forecast from those before it, and the level at the end."""
    level, found = 1.0, np.empty(len(sales))
    for t, (sold, usual) in enumerate(zip(sales.tolist(), base.tolist(), strict=False)):
        found[t], surprise = usual * level, 0.0 if math.isnan(sold) else sold / usual - level
        level = 1 + memory.persistence * (level - 1) + memory.gain * surprise if memory.gain else 1.0
    return found, level


def _exponent(ratios: Floats, sizes: Floats) -> float:
    """Whether the spread is a share of demand (0), goes with its root as counts do, or is the same at any (-1)."""
    errors, logs = np.abs(np.log(ratios[ratios > 0] / np.median(ratios[ratios > 0]))), np.log(sizes[ratios > 0])
    if errors.mean() < 1e-9:
        return 0.0

    def misfit(exponent: float) -> float:
        return float(
            len(errors) * np.log((errors / np.exp(exponent * logs)).mean()) + exponent * logs.sum() + bool(exponent)
        )

    return min((0.0, -0.5, -1.0), key=misfit)


def _distribution(ratios: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The means of equally likely slices, and 0 with its own chance."""
    sizes, chances = ratios[ratios > 0], weights[ratios > 0] / weights[ratios > 0].sum()
    mean, share = float(chances @ sizes), float(weights[ratios > 0].sum() / weights.sum())
    variance = float(chances @ (sizes / mean - 1) ** 2)
    if variance < 1e-12 and len(sizes) > 3:
        values = np.array([mean])
    elif len(sizes) < _OBSERVED:
        variance = (len(sizes) * variance + _USUAL_WEIGHT * _USUAL_SPREAD**2 / len(sizes)) / len(sizes)
        values = gamma_slices(mean, mean * math.sqrt(variance), _POINTS - (share < 1))
    else:
        order = np.argsort(sizes)
        table = Marginal(sizes[order, None], chances[order], sizes[order, None])
        values = table.equal_slices(_POINTS - (share < 1))[:, 0]
    probabilities = np.full(len(values), share / len(values))
    return (np.append(0.0, values), np.append(1 - share, probabilities)) if share < 1 else (values, probabilities)


def _widened(values: Floats, probabilities: Floats, factor: float) -> Floats:
    """Spread by a factor on the scale of logarithms, with mean 1. So none is negative, and 0 stays 0."""
    powers = (values / values.max()) ** factor
    return np.asarray(powers / (probabilities @ powers))
