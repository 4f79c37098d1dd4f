"""Stabilisation: a decision part of the way from a trusted plan to the cuts' own choice.

Both are feasible, so every blend is. It keeps the greedy policy out of regions where cuts are missing.
"""

from __future__ import annotations

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.results.controller import Controller, Decision, Situation


class Blend:
    """Goes at most `share` of the way, and at most `reach` (one number, or a column) in root-mean-square flow."""

    def __init__(self, greedy: Controller, centre: Controller, share: float, reach: float | Floats) -> None:
        self.greedy, self.centre, self.share, self.reach = greedy, centre, share, reach

    def decide(self, situation: Situation) -> Decision:
        greedy, centre = self.greedy.decide(situation), self.centre.decide(situation)
        step = greedy.runs - centre.runs
        size = np.sqrt((step**2).sum(axis=1, keepdims=True) / max(step.shape[1], 1))
        runs = centre.runs + np.minimum(self.share, self.reach / np.maximum(size, 1e-12)) * step
        flags = [decision.broken for decision in (greedy, centre) if decision.broken is not None]
        return Decision(runs, np.logical_or.reduce(flags) if flags else None, greedy.row_prices, greedy.capacity_prices)
