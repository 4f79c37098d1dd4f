"""The mean of the greedy decisions under the cuts of several moments in training.

A greedy decision errs towards wherever its cuts are missing. Other pools lack other cuts, so errors partly cancel.
The rows are linear, so the mean keeps them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_scm.archive.records import record
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.engines.engine import EngineName
from pyomo_scm.policies.decision_rule import Decision, Situation
from pyomo_scm.policies.greedy import Greedy
from pyomo_scm.program.problem import Part


@record("averaged greedy", "part pools engine earlier")
class AveragedGreedy(Greedy):
    """Prices and values come from `pools`, the newest cuts. The `earlier` policies have the same feasibility cuts."""

    def __init__(self, part: Part, pools: Sequence[CutPool], engine: EngineName, earlier: Sequence[Greedy]) -> None:
        super().__init__(part, pools, engine)
        self.earlier = earlier

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.part, self.pools, self.engine, self.earlier)

    def decide(self, situation: Situation) -> Decision:
        newest = super().decide(situation)
        runs = np.array([newest.runs, *(each.decide(situation).runs for each in self.earlier)])
        # As a step from the newest, so that a run on which all agree stays exactly at its limit.
        return replace(newest, runs=newest.runs + (runs - newest.runs).mean(axis=0))
