"""`fit`: a process for each item, with a record of what was fitted."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from pyomo_scm.arrays import Floats
from pyomo_scm.calendars.scales import Scale, season_of
from pyomo_scm.errors import ModelError, ScmWarning, listing
from pyomo_scm.running.blas import one_blas_thread
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.periods import number, whole
from pyomo_scm.uncertainty.processes.discretizing import normal_slices
from pyomo_scm.uncertainty.processes.draws import Process
from pyomo_scm.uncertainty.processes.fitting.factors import common_factors
from pyomo_scm.uncertainty.processes.fitting.history import History, history_of
from pyomo_scm.uncertainty.processes.fitting.screening import mistyped
from pyomo_scm.uncertainty.processes.fitting.series import fit_series
from pyomo_scm.uncertainty.variables import Discrete

_FACTOR_POINTS = 7
_YEAR = 365.25  # days


class Forecast(dict[Any, Process]):
    """A process for each item. `summary` says what was fitted, and `calendar` has the labels of its periods."""

    summary: pd.DataFrame
    calendar: list[str]
    _history: History

    def __repr__(self) -> str:
        return f"Demand from {self.calendar[0]} to {self.calendar[-1]}\n{self.summary.round(3).to_string()}"


def fit(history: Any, periods: int, *, season: float | None = None, progress: bool | None = None) -> Forecast:
    """`{item: process}` for the `periods` that follow a history, with level, trend, season and correlation.

    history: a DataFrame with dates as its index and a column for each item. NaN, or a missing row, is not known.
    season: the periods in a cycle. By default that is a year, such as 52.18 weeks, or a week for days; 1 is none.
    progress: whether to show a bar; by default, on a terminal.
    """
    return forecast_from(history_of(history), whole(periods, "periods", least=1), season, progress)


def forecast_from(
    history: History, periods: int, season: float | None = None, progress: bool | None = None, fitted: int | None = None
) -> Forecast:
    """The parameters come from the first `fitted` rows. Later ones move only the levels, as they do in the process."""
    sales, learnt = history.sales, history.sales.iloc[:fitted]
    season = _exact_season(history.scale) if season is None else number(season, "season", least=1)
    if empty := [name for name in learnt if learnt[name].isna().all()]:
        raise ModelError(f"The history has no figures for {listing(map(repr, empty))}.")
    hidden, ahead = None if progress is None else not progress, len(sales) - len(learnt) + periods
    learnt, later = _screened(history, len(learnt), season)
    with one_blas_thread():
        names = tqdm(learnt, "fitting", unit="item", leave=False, disable=hidden, delay=0 if progress else 1)
        found = {name: series for name in names if (series := fit_series(learnt[name], season, ahead))}
    surprises = {name: each.ratios for name, each in found.items() if each.surprise.spread > 1e-9}
    slices, shared = normal_slices(0, 1, _FACTOR_POINTS), dict[str, tuple[int, float, Process]]()
    for k, loadings in enumerate(common_factors(pd.DataFrame(surprises)), 1):
        factor: Process = [
            Discrete(slices / slices.std(), period=t, name=f"common {k}[{t}]") for t in range(1, periods + 1)
        ]
        shared |= {name: (k, loading, factor) for name, loading in loadings.items()}
    forecast, facts = Forecast(), []
    for name in sales:
        group, loading, factor = shared.get(name, (0, 0.0, [0.0] * periods))
        series, own = found.get(name), later[name]
        forecast[name] = series.process(str(name), own, periods, loading, factor) if series else [0.0] * periods
        known = series.facts() if series else {"model": "no sales", "growth": 0.0, "spread": 0.0, "zeros": 1.0}
        first = {"observations": sales[name].count(), "next_mean": means(forecast[name][:1])[0]}
        facts.append({"model": "", **first, **known, "group": group, "loading": loading})
    forecast.summary = pd.DataFrame(facts, index=sales.columns.rename("item"))
    forecast.calendar, forecast._history = history.labels(periods)[len(sales) :], history
    return forecast


def _exact_season(scale: Scale) -> float:
    """As `season_of`, but not rounded: a year has 52.18 weeks."""
    count, unit = scale.length or (0, "")
    return _YEAR / count if unit == "day" and count > 1 and season_of(scale) > 1 else season_of(scale)


def _screened(history: History, fitted: int, season: float) -> tuple[dict[Any, Floats], dict[Any, Floats]]:
    """Each item's first `fitted` figures and its later ones, with NaN for those that look mistyped."""
    learnt, later, odd = {}, {}, []
    for name, column in history.sales.items():
        sales = column.to_numpy(dtype=float, copy=True)
        rows = mistyped(sales[:fitted], season).tolist()
        sales[rows] = np.nan
        rows += [row for row in mistyped(sales, season).tolist() if row >= fitted]
        sales[rows] = np.nan
        learnt[name], later[name] = sales[:fitted], sales[fitted:]
        odd += [
            f"{sold:,.10g} of {name!r} in {history.scale.label(place)}" for place, sold in column.iloc[rows].items()
        ]
    if odd:
        message = f"The forecast leaves out sales far above the item's others, which may be mistyped: {listing(odd)}."
        warnings.warn(message, ScmWarning, stacklevel=4)
    return learnt, later
