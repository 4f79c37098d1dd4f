"""Bayesian regressions with ARMA(1, 1) errors, for every combination of a memory, a season and a trend at once.

Coefficients have normal priors and the noise has Jeffreys's, so each model's evidence has a closed form.

statsmodels would be too slow. On three years of weeks its SARIMAX takes 94 ms to fit one such model, while `fit`
takes 11 ms for all of an item's models, which number over 10,000.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pyomo_scm.arrays import Floats, Ints
from pyomo_scm.uncertainty.processes.fitting.terms import WAVE_VARIANCES, Memories, Trends, Waves

_EXACT = 1e-10  # a mean squared error that is only rounding


class Filtered(NamedTuple):
    """By memory. Variances are multiples of a surprise's."""

    errors: Floats  # of predicting each known row's columns from the rows before, over their standard deviations
    variances: Floats  # of those errors, before that division
    level: Floats  # each column's, in the period after the history
    level_variance: Floats


class Prediction(NamedTuple):
    """One model's, for each period ahead."""

    mean: Floats
    trend: Floats  # the part of the mean that is the trend's change since the last known period
    variance: Floats  # with the error in the coefficients and in the level
    covariance: Floats  # with the first period ahead
    noise: float  # the variance of a surprise
    residuals: Floats  # of the known rows, each scaled to that variance


def filtered(columns: Floats, known: Ints, span: int, memories: Memories) -> Filtered:
    """The Kalman filter, on all columns and memories together."""
    kept, gain = memories.persistence[:, None], memories.gain[:, None]
    level, doubt = np.zeros((len(kept), columns.shape[1])), gain**2 / (1 - kept**2)
    errors, variances = np.empty((len(kept), *columns.shape)), np.empty((len(kept), len(known)))
    for k, gap in enumerate(np.diff(known, append=span).tolist()):
        errors[:, k], variances[:, k : k + 1] = columns[k] - level, doubt + 1
        taken = (kept * doubt + gain) / (doubt + 1)
        level, doubt = kept * level + taken * errors[:, k], kept**2 * doubt + gain**2 - taken**2 * (doubt + 1)
        if gap > 1:
            left = kept ** (gap - 1)
            level, doubt = left * level, left**2 * doubt + gain**2 * (1 - left**2) / (1 - kept**2)
    return Filtered(errors / np.sqrt(variances)[:, :, None], variances, level, doubt[:, 0])


@dataclass
class Regressions:
    """Each column of `responses` is a series to explain, in the `known` rows of a history of `span` periods."""

    responses: Floats
    known: Ints
    span: int
    memories: Memories
    waves: Waves
    trends: Trends

    def __post_init__(self) -> None:
        self._design = np.hstack([self.waves.columns, self.trends.columns])
        columns = np.hstack([self._design[self.known], self.responses])
        self._filtered = filtered(columns, self.known, self.span, self.memories)
        self._gram = self._filtered.errors.transpose(0, 2, 1) @ self._filtered.errors
        self._precisions = np.pad(1 / np.outer(WAVE_VARIANCES, self.waves.variances), ((0, 0), (1, 0)))

    def log_posterior(self) -> Floats:
        """Up to a constant, by response, memory, variance of the waves, number of waves and trend."""
        waves, terms, sizes = self.waves.columns.shape[1], self._design.shape[1], self.waves.sizes
        gram, count = self._gram[:, None], len(self.known)
        # A leading block of a Cholesky factor is the factor of that block, so one serves every number of waves.
        root = np.linalg.cholesky(gram[..., :waves, :waves] + self._precisions[:, :, None] * np.eye(waves))
        solved = np.array(
            [
                [linalg.solve_triangular(each, own[:waves, waves:], lower=True, check_finite=False) for each in roots]
                for roots, own in zip(root, self._gram, strict=True)
            ]
        )
        taken = (np.arange(waves) < sizes[:, None]).astype(float)
        squares = np.diagonal(gram, axis1=2, axis2=3)[..., None, waves:] - taken @ solved**2
        ratios = np.diagonal(root, axis1=2, axis2=3) ** 2 / np.where(self._precisions > 0, self._precisions, 1)
        # Each trend is one more column, so it updates the fit of the waves by a Schur complement.
        trend = squares[..., : terms - waves].clip(0) + 1 / self.trends.variances
        volume = np.log(trend * self.trends.variances) + (np.log(ratios) @ taken.T)[..., None]
        volume += np.log(self._filtered.variances).sum(axis=1)[:, None, None, None]
        prior = self.memories.prior[:, None, None, None] * self.waves.prior[:, None] * self.trends.prior
        found = []
        for k in range(terms - waves, solved.shape[-1]):
            cross = gram[..., None, waves + k, waves:terms] - taken @ (solved[..., : terms - waves] * solved[..., [k]])
            misfit = (squares[..., [k]] - cross**2 / trend).clip(_EXACT * count)
            # A launch's coefficient has a half-normal prior: the evidence is times twice its chance of being above 0.
            rises = 2 * special.expit(1.7 * cross / np.sqrt(trend * misfit / count))  # the logistic is about the normal
            chance = np.where(self.trends.is_launch, rises.clip(1e-300), 1.0)
            found.append(np.log(prior * chance) - (volume + (count - 1) * np.log(misfit)) / 2)
        return np.array(found)

    def predict(self, response: int, memory: int, variance: int, size: int, trend: int) -> Prediction:
        """For one place in `log_posterior`."""
        waves, target = self.waves.sizes[size], self._design.shape[1] + response
        own = np.append(np.arange(waves), self.waves.columns.shape[1] + trend)
        precisions = np.append(self._precisions[variance, :waves], 1 / self.trends.variances[trend])
        gram, (errors, _, level, doubt) = self._gram[memory], (part[memory] for part in self._filtered)
        inverse = np.linalg.inv(gram[np.ix_(own, own)] + np.diag(precisions))
        coefficients, past = inverse @ gram[own, target], errors[:, own]
        misfit = gram[target, target] - coefficients @ gram[own, target]
        noise = max(float(misfit) / (len(self.known) - 1), _EXACT)
        leverage = ((past @ inverse) * past).sum(axis=1)
        residuals = (errors[:, target] - past @ coefficients) / np.sqrt((1 - leverage).clip(1e-6))
        kept, gain = self.memories.persistence[memory], self.memories.gain[memory]
        left = kept ** np.arange(len(self._design) - self.span)
        future = self._design[self.span :, own] - np.outer(left, level[own])
        weighted = future @ inverse
        variances = 1 + left**2 * doubt + gain**2 * (1 - left**2) / (1 - kept**2) + (weighted * future).sum(axis=1)
        covariances = np.append(1, gain * left[:-1]) + left * doubt + weighted @ future[0]
        return Prediction(
            future @ coefficients + left * level[target],
            self._design[self.span :, own[-1]] * coefficients[-1],
            noise * variances,
            noise * covariances,
            noise,
            residuals,
        )
