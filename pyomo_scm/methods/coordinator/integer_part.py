"""A part with integer variables and a large tree. Its cuts are for the continuous relaxation, so a gap remains."""

from __future__ import annotations

import math

from pyomo_scm.methods.coordinator.proposers import SafetyStocks
from pyomo_scm.methods.coordinator.sampled_part import SampledPart

_SOLVED = 0.002  # of the gap: cuts that gain less along a path can no longer move the bound or the policy


class IntegerPart(SampledPart):
    """Once the relaxation is solved, the time goes to the plan, until that too has had all its training."""

    @property
    def finished(self) -> bool:
        is_learning = any(isinstance(each, SafetyStocks) and each.has_rounds_left for each in self._proposers)
        return self._is_relaxation_solved and self._compiled is not None and not is_learning

    @property
    def sampling_holds_gap_up(self) -> bool:
        return False

    @property
    def _is_relaxation_solved(self) -> bool:
        return self._is_settled and self.benders.residual <= _SOLVED * self.gap

    def _work(self) -> float:
        return math.inf if self._is_relaxation_solved else super()._work()
