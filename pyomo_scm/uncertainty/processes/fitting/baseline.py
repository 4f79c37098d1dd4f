"""One series' mean demand and its uncertainty: regressions of its logarithm, averaged by their posterior chances."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyomo_scm.arrays import Floats
from pyomo_scm.uncertainty.processes.fitting import terms
from pyomo_scm.uncertainty.processes.fitting.regression import Prediction, Regressions

_FEWEST, _FEWEST_SALES = 5, 3  # observations, and those above 0, for anything but their mean
# Of the mean, added before the logarithm. With the first, effects multiply; with the last, they all but add.
_OFFSETS = np.array([0.05, 0.5, 20.0])
_MANY_ZEROS = 0.1  # with this share of zeros, likelihoods on different scales cannot be compared, and effects multiply
_LEAST = 0.01  # of the mean, below which no baseline falls, so that any demand can still be observed
_DRAWS = 32  # of models; the error of their mean is then small beside the spread between them
_LAGS = 6  # periods over which the level's persistence is matched: about a lead time


@dataclass(frozen=True)
class Baseline:
    fitted: Floats  # each known period's expected demand, given those before it
    means: Floats  # of the periods ahead
    variances: Floats  # of their errors, as multiples of a surprise's
    gain: float = 0.0  # the share of the next surprise that the forecast after it takes up
    persistence: float = 0.0  # the share of that which is left in each later period
    growth: float = 0.0  # of the trend, from the first period ahead to the second, as a share
    memory: float = 0.0  # the chance that the level moves at all
    has_trend: bool = False
    has_season: bool = False


def fit_baseline(sales: Floats, season: float, ahead: int, is_new: bool) -> Baseline:
    """`sales` has NaN in its gaps, and is not all 0. `is_new` says that it starts with a launch."""
    known, span, ahead = np.flatnonzero(~np.isnan(sales)), len(sales), max(ahead, _LAGS + 1)
    mean, count = float(sales[known].mean()), len(known)
    seen = sales[known] / mean
    if count < _FEWEST or np.count_nonzero(seen) < _FEWEST_SALES or np.ptp(seen) < 1e-9:
        return Baseline(np.full(count, mean), np.full(ahead, mean), np.full(ahead, 1 + 1 / count))
    # Zeros need a larger offset, or they would dominate the fit.
    zeros = float(np.mean(seen == 0))
    offsets = (_OFFSETS if zeros < _MANY_ZEROS else _OFFSETS[:1]) + 2 * zeros
    logs = np.log(seen[:, None] + offsets)
    centres, units = logs.mean(axis=0), np.exp(logs.mean(axis=0))  # in these units each Jacobian is 1
    end = int(known[-1]) + 1  # a gap after it is forecast like the periods ahead
    waves, trends = terms.waves(season, end, span + ahead), terms.trends(count, end, span + ahead, is_new)
    models = Regressions((logs - centres) * units, known, span, terms.memories(), waves, trends)
    posterior = models.log_posterior()
    # One offset is chosen, and the models on its scale are averaged.
    best = int(special.logsumexp(posterior.reshape(len(offsets), -1), axis=1).argmax())
    chances, offset, unit = special.softmax(posterior[best]), offsets[best], units[best]
    places, weights = _draws(chances)
    predictions = [models.predict(best, *place) for place in places]
    found = Prediction._make(map(np.array, zip(*predictions, strict=True)))  # each field gets a row for each model

    # Growth is not compounded: a trend goes on as a straight line in sales at most.
    rise = found.trend.clip(0) / unit
    paths = found.mean + unit * (np.log1p(rise) - rise)
    centre, residuals, noise = weights @ paths, weights @ found.residuals, weights @ found.noise
    apart = paths - centre
    variances = weights @ (found.variance + apart**2)
    covariances = weights @ (found.covariance + apart * apart[:, :1])
    # The one level that matches how the next error carries over to later ones.
    gain = float(np.clip(covariances[1] / covariances[0], 0, terms.LASTING))
    lasting = float(covariances[2 : _LAGS + 1].sum() / covariances[1:_LAGS].sum()) if gain else 0.0

    # The mean of a quantity is above the exponential of its logarithm's mean.
    factor = np.exp(residuals / unit).mean()
    fitted = factor * np.exp(logs[:, best] - residuals / unit) - offset
    means = (factor * unit * np.exp(centre / unit) - offset).clip(_LEAST)
    return Baseline(
        mean * fitted.clip(_LEAST + min(offset, 1) / 4),  # less the offset, it can be too near 0 to divide by
        mean * means,
        variances / noise,
        gain,
        float(np.clip(lasting, gain, 1)),
        math.expm1(weights @ (found.trend[:, 1] - found.trend[:, 0]) / unit) * float(1 + offset / means[0]),
        memory=float(chances[1:].sum()),
        has_trend=chances[..., 1:][..., ~trends.is_launch[1:]].sum() > 0.5,
        has_season=chances[:, :, 1:].sum() > 0.5,
    )


def _draws(chances: Floats) -> tuple[list[list[int]], Floats]:
    """Places in the array, by systematic sampling, and their weights."""
    drawn = np.searchsorted(np.cumsum(chances), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    places = np.column_stack(np.unravel_index(drawn, chances.shape))
    places[places[:, 2] == 0, 1] = 0  # with no waves, their variance makes no difference
    places, counts = np.unique(places, axis=0, return_counts=True)
    return places.tolist(), counts / _DRAWS
