"""Statistics of a stream of paths, in memory that does not grow with their number."""

import math

import numpy as np
from scipy import special

from pyomo_scm.arrays import Floats

PERCENTILES = (5, 25, 50, 75, 95)


class Tally:
    """The mean and spread of each column over all paths, and up to `keep` of the paths: every `stride`th."""

    def __init__(self, keep: int = 0, stride: int = 1) -> None:
        self.count = 0
        self.mean, self._squares = np.zeros(0), np.zeros(0)
        self._room, self._stride = keep, stride
        self._kept: list[Floats] = []

    def add(self, rows: Floats) -> None:
        if not self.count:
            self.mean, self._squares = np.zeros(rows.shape[1]), np.zeros(rows.shape[1])
        if self._room:
            self._kept.append(rows[-self.count % self._stride :: self._stride][: self._room].copy())
            self._room -= len(self._kept[-1])
        mean, total = rows.mean(axis=0), self.count + len(rows)
        shift = mean - self.mean
        self._squares += ((rows - mean) ** 2).sum(axis=0) + shift**2 * (self.count * len(rows) / total)
        self.mean = self.mean + shift * (len(rows) / total)
        self.count = total

    @property
    def kept(self) -> Floats:
        return np.vstack(self._kept)

    @property
    def error(self) -> Floats:
        """The 95% half-width of each mean; NaN for a single path."""
        if self.count < 2:
            return np.full(len(self.mean), math.nan)
        variance = self._squares / (self.count - 1)
        return np.asarray(special.stdtrit(self.count - 1, 0.975) * np.sqrt(variance / self.count))

    def summary(self) -> dict[str, Floats]:
        """The mean, and the percentiles of the kept paths."""
        levels = np.percentile(self.kept, PERCENTILES, axis=0).reshape(len(PERCENTILES), -1)
        return {"mean": self.mean} | {f"p{p:02}": row + 0.0 for p, row in zip(PERCENTILES, levels, strict=True)}
