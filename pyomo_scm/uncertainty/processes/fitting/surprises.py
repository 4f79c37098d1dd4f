"""The distribution of demand over its forecast, as a few outcomes with mean 1."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyomo_scm.arrays import Floats
from pyomo_scm.uncertainty.marginal import Marginal
from pyomo_scm.uncertainty.processes.discretizing import normal_slices

# Of 25 outcomes, which is within the solver's sample. One lies at each of the 10th and 90th percentiles, and they
# thin out towards the top, since orders are set by the last few per cent.
_CHANCES = np.array([3, 5, 4, *[4.75] * 16, 4, 3, 2.25, 1.5, 0.85, 0.4]) / 100
# Divided by the squared count of sales, it is added to their logarithms' variance. So even one sale has a spread.
_USUAL_VARIANCE = 0.045
_PRIOR = 15  # observations that Student's t counts as, so it gives the shape of short histories only
_BANDWIDTH = 0.8  # a little under Silverman's rule, which would blur promotions into ordinary periods
# The least and most degrees of freedom of that t. Its variance must be finite, and demand always has long tails.
_FREEDOM = (4, 8)
_BEYOND = 2.0  # no outcome is more than this factor outside those seen; the exponential of a t has no mean otherwise
_EXPONENTS = np.linspace(-1, 0, 5)
_KERNEL = normal_slices(0, 1, 15)
_LEVELS = (np.arange(400) + 0.5) / 400  # at which the t is evaluated


@dataclass(frozen=True)
class Surprise:
    values: Floats
    probabilities: Floats

    @property
    def spread(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.probabilities @ (self.values - 1) ** 2)

    @property
    def zeros(self) -> float:
        return float(self.probabilities @ (self.values == 0))

    @property
    def core(self) -> tuple[float, float]:
        """The mean and standard deviation of its logarithm, as the 10th and 90th percentiles above 0 show them."""
        logs, chances = np.log(self.values[self.values > 0]), self.probabilities[self.values > 0]
        low, high = np.interp([0.1, 0.9], (chances.cumsum() - chances / 2) / chances.sum(), logs)
        return float(low + high) / 2, float(high - low) / 2.56  # they are that far apart in a standard normal

    def widened(self, factor: float) -> Floats:
        """The values, spread on the scale of logarithms. So none is negative, and 0 stays 0."""
        powers = (self.values / self.values.max()) ** factor
        return np.asarray(powers / (self.probabilities @ powers))

    def with_longer_tail(self, factor: float) -> Surprise:
        """The values above the 90th percentile are `factor` times as far above it. The shift is bounded."""
        high = self.values[min(int(np.searchsorted(self.probabilities.cumsum(), 0.9)), len(self.values) - 1)]
        values = self.values + (factor - 1) * (self.values - high).clip(0, high * min(4 * self.core[1], 1))
        return Surprise(values / (self.probabilities @ values), self.probabilities)

    def without_factor(self, loading: float) -> Surprise:
        """What is left for the item alone. A common factor has no long tails, so the item keeps them."""
        (centre, spread), logs = self.core, np.log(self.values.clip(1e-300))
        values = self.values * np.exp((math.sqrt(1 - loading**2) - 1) * (logs - centre).clip(-2 * spread, 2 * spread))
        return Surprise(values / (self.probabilities @ values), self.probabilities)


def fit_surprise(ratios: Floats) -> Surprise:
    """From past ratios of demand to its forecast. 0 has its own chance."""
    sizes, share = ratios[ratios > 0], float(np.mean(ratios > 0))
    if np.ptp(sizes) < 1e-6 * sizes.mean() and len(sizes) > 3:
        values, probabilities = np.ones(1), np.ones(1)
    else:
        probabilities = _CHANCES if share == 1 else np.append(_CHANCES[:2].sum(), _CHANCES[2:])
        values = _smoothed(np.log(sizes / sizes.mean())).slices(slice(None), probabilities)[:, 0]
    values = values / (share * probabilities @ values)
    if share < 1:
        return Surprise(np.append(0.0, values), np.append(1 - share, share * probabilities))
    return Surprise(values, probabilities)


def _smoothed(logs: Floats) -> Marginal:
    """The distribution whose logarithm is a kernel estimate of `logs`, with their variance, mixed with Student's t."""
    count, centre = len(logs), logs.mean()
    spread, band = math.sqrt(logs.var() + _USUAL_VARIANCE / count**2), _BANDWIDTH * count**-0.2
    kernel = centre + ((logs - centre)[:, None] + band * spread * _KERNEL).ravel() / math.sqrt(1 + band**2)
    student = centre + spread * special.stdtrit(np.clip(count - 1, *_FREEDOM), _LEVELS)
    trust, margin = count / (count + _PRIOR), math.log(_BEYOND)
    mass = np.repeat([trust / len(kernel), (1 - trust) / len(student)], [len(kernel), len(student)])
    values = np.exp(np.append(kernel, student).clip(logs.min() - margin, logs.max() + margin))
    order = np.argsort(values)
    return Marginal(values[order, None], mass[order], values[order, None])


def spread_exponent(ratios: Floats, sizes: Floats) -> float:
    """Whether the spread is a share of demand (0), goes with its root as counts do, or is the same at any (-1).

    It is the posterior mean, if the errors of the logarithms are Laplace's with a scale of `sizes` to that power.
    """
    errors, logs = np.abs(np.log(ratios[ratios > 0] / np.median(ratios[ratios > 0]))), np.log(sizes[ratios > 0])
    if errors.mean() < 1e-9:
        return 0.0
    scales = (errors / np.exp(np.outer(_EXPONENTS, logs))).mean(axis=1)
    return float(special.softmax(-len(errors) * np.log(scales) - _EXPONENTS * logs.sum()) @ _EXPONENTS)
