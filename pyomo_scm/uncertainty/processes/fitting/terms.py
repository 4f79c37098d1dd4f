"""The terms that a series' regression may have, each with its prior: a memory, waves and a trend.

A prior variance is a multiple of the variance of one period's surprise.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pyomo_scm.arrays import Bools, Floats, Ints

FEWEST = 12  # observations; with fewer, a trend or a correlation cannot be told from chance
LASTING = 0.995  # the persistence of a level that wanders: over any horizon it is as good as a random walk
# Grids in place of a search: gains of a level that wanders, then the persistence and gain of one that returns.
_WALK_GAINS = (0.05, 0.1, 0.17, 0.27, 0.4, 0.6, 0.9)
_FADING = ((0.9, 0.1), (0.9, 0.25), (0.9, 0.5), (0.9, 0.85), (0.7, 0.2), (0.7, 0.4), (0.7, 0.7), (0.4, 0.35))
_STEADY = 0.6  # the prior chance of no memory
_HARMONICS = (1, 2, 3, 4, 6, 9, 13, 18, 26)  # the last can show a peak of one week in a year
_CYCLES = 1.1  # of the season that must have been seen, so that some of it has come twice
_SEASONAL = 0.3  # the prior chance of a season
_DECAY = 1.2  # a wave's prior variance falls with this power of its frequency, as most seasons are smooth
WAVE_VARIANCES = np.array([0.2, 1.5, 12.0, 300.0])  # of the slowest wave: from barely seen to far above the noise
_TRENDING, _LAUNCHED = 0.15, 0.05  # prior chances, low since a wandering level often looks like a trend
_NEW = 0.5  # the prior chance of a launch curve, where the history shows zeros before the first sale
_RAMPS = (2, 4, 6, 9, 13, 18, 26, 40)  # periods from a launch to full sales
_TREND_VARIANCES = (10.0, 300.0)  # of the change over the whole history: modest, or far above the noise
_DAMPING = 0.98  # of a trend, each period ahead: no growth lasts for ever


class Memories(NamedTuple):
    """A level keeps `persistence` of its departure from the usual, and takes up `gain` of each surprise."""

    persistence: Floats
    gain: Floats
    prior: Floats


class Waves(NamedTuple):
    """A constant, then sines and cosines. A model takes the first so many columns, by one of `sizes`."""

    columns: Floats
    variances: Floats  # of each column but the first, as a share of the slowest wave's
    sizes: Ints
    prior: Floats


class Trends(NamedTuple):
    """A model takes one column, and the first is no trend. A launch's column can only rise."""

    columns: Floats
    variances: Floats
    is_launch: Bools
    prior: Floats


def memories() -> Memories:
    pairs = np.array([(0.0, 0.0), *((LASTING, gain) for gain in _WALK_GAINS), *_FADING])
    return Memories(pairs[:, 0], pairs[:, 1], _prior(len(pairs), 1 - _STEADY))


def waves(season: float, span: int, periods: int) -> Waves:
    """For `periods` rows, of which the first `span` are the history."""
    from statsmodels.tsa.deterministic import Fourier

    most = int(season // 2) if span >= max(_CYCLES * season, season + 2, FEWEST / 2) else 0
    counts = np.unique(np.minimum([0, *_HARMONICS], most))
    columns = np.ones((periods, 1))
    if most:
        columns = np.hstack([columns, Fourier(season, int(counts[-1])).in_sample(np.arange(periods))])
    variances = np.repeat(np.arange(1.0, counts[-1] + 1), 2) ** -_DECAY
    return Waves(columns, variances, 1 + 2 * counts, _prior(len(counts), _SEASONAL))


def trends(count: int, span: int, periods: int, is_new: bool) -> Trends:
    """The same, for a history of `count` observations."""
    times = np.arange(periods, dtype=float)
    ahead = (times - span + 1).clip(0)
    share = (times - ahead + _DAMPING * (1 - _DAMPING**ahead) / (1 - _DAMPING)) / span
    sizes = _TREND_VARIANCES if count >= FEWEST else ()
    # Logistic curves from 3% to 97% of full sales, as they are on the scales where effects add and where they multiply.
    curves = [special.expit(7 * (times + 0.5) / ramp - 3.5) for ramp in _RAMPS if ramp <= 1.5 * span]
    ramps = [*curves, *(np.log(curve + 0.05) / 3 for curve in curves)]
    launched = _NEW if is_new else _LAUNCHED
    terms = [(0 * times, 1.0, False, 1 - _TRENDING - launched)]
    terms += [(share, size, False, _TRENDING / len(sizes)) for size in sizes]
    terms += [(ramp, _TREND_VARIANCES[-1], True, launched / len(ramps)) for ramp in ramps]
    columns, *rest = map(np.array, zip(*terms, strict=True))
    return Trends(columns.T - columns[:, span - 1], *rest)


def _prior(count: int, chance: float) -> Floats:
    """The first of so many choices is to do without. The others share `chance`."""
    return np.append(1 - chance, np.full(count - 1, chance / max(count - 1, 1)))
