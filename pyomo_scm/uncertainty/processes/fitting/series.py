"""One item's demand: a baseline, times a level that follows past surprises, times a surprise with mean 1."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.uncertainty.polynomial import Quantity
from pyomo_scm.uncertainty.processes.draws import Process
from pyomo_scm.uncertainty.processes.fitting.baseline import Baseline, fit_baseline
from pyomo_scm.uncertainty.processes.fitting.screening import launch, stockouts
from pyomo_scm.uncertainty.processes.fitting.surprises import Surprise, fit_surprise, spread_exponent
from pyomo_scm.uncertainty.variables import Discrete

_LONGEST = 800  # periods of history; older ones cost time and say little
# A level that moves adds a state to the solve. It is worth one if its gain is large, or is modest and all but certain.
_LARGE_GAIN, _LEAST_GAIN, _SURE = 0.35, 0.1, 0.9
# A level held steady leaves periods independent, so their totals vary too little. The surprise's upper tail makes up
# for that, growing by this much for each unit of gain. Without it, the pinball loss at the 98.5th percentile of a
# total of four periods is 6% higher on Intel's and Favorita's sales.
_TAIL = 4.0
# The most that a level's standard deviation may be after one period. The gain was fitted to logarithms but acts on
# demand, where one very large order would otherwise multiply the forecast.
_STEP = 0.15
_QUIET = 0.3  # of the mean baseline; a surprise in a quieter period says little about the busy ones
_WIDEST = 2.5  # times the usual spread; beyond it, the top outcome would carry most of the mean
_WIDEST_IF_SMALL = 2.0  # for low demand alone, where the spread's power law is extrapolated
_MOST_SHARED = 0.6  # the spread of a common factor, whose lowest value is 1.6 deviations down, so demand stays positive
_INTERMITTENT = 0.1  # the share of periods with no demand from which the summary says so
_BLOCK = 52  # periods ahead are forecast in blocks, so that a fit serves the next weeks too


@dataclass(frozen=True)
class Series:
    baseline: Baseline
    surprise: Surprise
    ratios: Floats  # demand over its forecast, in each row of the history; NaN where that is not known
    gain: float  # the share of each surprise that the level takes up; 0 for a steady level
    widths: Floats  # of the surprise in each period ahead, as multiples of the usual

    def process(self, name: str, later: Floats, periods: int, loading: float, common: Process) -> Process:
        """The periods after the `later` sales, which follow the fitted ones. `common` is a standardised factor."""
        means, kept = self.baseline.means, self.baseline.persistence
        gains = (self.gain * (means / (_QUIET * means[:_BLOCK].mean())).clip(max=1)).tolist()

        def moved(level: Quantity, demand: Quantity, k: int) -> Quantity:
            return (1 - kept) + (kept - gains[k]) * level + gains[k] / means[k] * demand if self.gain else 1.0

        level: Quantity = 1.0
        for k, sold in enumerate(later.tolist()):
            level = moved(level, level * means[k] if math.isnan(sold) else sold, k)
        own, core = self.surprise.without_factor(loading), self.surprise.core[1]
        found: Process = []
        for t, shared in enumerate(common, 1):
            k = len(later) + t - 1
            demand: Quantity = float(means[k])
            if self.surprise.spread > 1e-9:
                values = means[k] * own.widened(self.widths[k])
                demand = Discrete(values, own.probabilities, period=t, name=f"{name}[{t}]")
            if loading:
                shared_spread = float(np.clip(loading * self.widths[k] * core, -_MOST_SHARED, _MOST_SHARED))
                demand = demand * (1 + shared_spread * shared)
            found.append(level * demand)
            level = (1 - kept) + level * (kept - gains[k] + gains[k] / float(means[k]) * demand) if self.gain else 1.0
        return found

    def facts(self) -> dict[str, Any]:
        baseline, zeros = self.baseline, self.surprise.zeros
        level = "wandering level" if self.gain else "steady level"
        terms = {level: True, "trend": baseline.has_trend, "season": baseline.has_season}
        terms["intermittent"] = zeros >= _INTERMITTENT
        model = ", ".join(term for term, holds in terms.items() if holds)
        return {"model": model, "growth": baseline.growth, "spread": self.surprise.spread, "zeros": zeros}


def fit_series(sales: Floats, season: float, ahead: int) -> Series | None:
    """Good for at least `ahead` periods after the sales. None if nothing was ever sold."""
    return _fitted(np.asarray(sales, dtype=float).tobytes(), season, _BLOCK * math.ceil(ahead / _BLOCK))


@lru_cache(maxsize=2048)  # moving a workbook on reads its history several times
def _fitted(data: bytes, season: float, ahead: int) -> Series | None:
    history = np.frombuffer(data)
    first = max(launch(history), int(np.flatnonzero(~np.isnan(history)).max(initial=0)) + 1 - _LONGEST)
    if not ((sales := history[first:].copy()) > 0).any():
        return None
    sales[stockouts(sales, season)] = np.nan
    known = np.flatnonzero(~np.isnan(sales))
    baseline = fit_baseline(sales, season, ahead, is_new=first > 0 and history[first - 1] == 0)

    # Ratios are brought to the spread that they would have at the usual demand, and the forecast undoes that.
    ratios, usual = sales[known] / baseline.fitted, float(np.exp(np.log(baseline.fitted).mean()))
    exponent = spread_exponent(ratios, sizes := baseline.fitted / usual)
    # The baseline already has the zeros of a closed season. As surprises, they would come in the open one too.
    is_off_season = baseline.has_season & (ratios == 0) & (baseline.fitted < _QUIET * np.nanmean(sales))
    surprise = fit_surprise((ratios ** (sizes**-exponent))[~is_off_season])
    by_size = ((baseline.means / usual) ** exponent).clip(max=_WIDEST_IF_SMALL)

    gain = baseline.gain / math.hypot(1, baseline.gain * surprise.spread / _STEP)
    if baseline.gain < (_LEAST_GAIN if baseline.memory > _SURE else _LARGE_GAIN):
        surprise, gain = surprise.with_longer_tail(1 + _TAIL * gain), 0.0
    widths = _widths(baseline, gain) * by_size
    by_row = np.full(len(history), np.nan)
    by_row[first + known] = ratios
    return Series(baseline, surprise, by_row, gain, widths.clip(max=_WIDEST))


def _widths(baseline: Baseline, gain: float) -> Floats:
    """Each surprise takes the part of the forecast's variance that earlier ones have not put into the level."""
    found, carried = [], 0.0
    for variance in baseline.variances.tolist():
        found.append(max(variance - carried, 1.0))
        carried = baseline.persistence**2 * carried + gain**2 * found[-1]
    return np.sqrt(found)
