"""Stabilisation: a decision part of the way from a trusted plan to the cuts' own choice.

Both are feasible, so every blend is. It keeps the greedy policy out of regions where cuts are missing.
"""

from __future__ import annotations

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.results.controller import Controller, Decision, Situation


class Blend:
    """`share` is the weight of `greedy`: a number, or a column with one for each node."""

    def __init__(self, greedy: Controller, centre: Controller, share: float | Floats) -> None:
        self.greedy, self.centre, self.share = greedy, centre, share

    def decide(self, situation: Situation) -> Decision:
        greedy, centre = self.greedy.decide(situation), self.centre.decide(situation)
        runs = self.share * greedy.runs + (1 - self.share) * centre.runs
        flags = [decision.broken for decision in (greedy, centre) if decision.broken is not None]
        return Decision(runs, np.logical_or.reduce(flags) if flags else None, greedy.row_prices, greedy.capacity_prices)
