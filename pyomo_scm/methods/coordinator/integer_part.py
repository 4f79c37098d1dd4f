"""A part with integer variables and a large tree. Its cuts are for the continuous relaxation, so a gap remains."""

from __future__ import annotations

import math

from pyomo_scm.methods.benders.trainer import Stop
from pyomo_scm.methods.coordinator.proposers import SafetyStocks
from pyomo_scm.methods.coordinator.sampled_part import SampledPart
from pyomo_scm.methods.relaxations.hindsight import Hindsight
from pyomo_scm.methods.relaxations.relaxation import Goal

_SPENT, _SOLVED = 0.3, 0.01  # of the gap: cuts that gain less along a path cannot close it, and then cannot move it
_LATEST = 0.4  # of the time limit: by then the bound with hindsight gets its turn, whatever the cuts gain
_SETTLED = 0.1  # of the gap: that bound is then known well enough


class IntegerPart(SampledPart):
    """As the cuts gain less, the time goes to the bound with hindsight, and then to the plan."""

    _hindsight: Hindsight | None = None

    def step(self, stop: Stop) -> None:
        benders, job = self.benders, self.benders.job
        is_late = benders.options.iteration_limit is None and job.team.agree(job.elapsed > _LATEST * job.time_limit)
        if self._wants_hindsight and (benders.residual <= _SPENT * self.gap or is_late):
            self._hindsight = self._hindsight or Hindsight(benders)
            bound = self._hindsight.step(Goal(benders.bound, self.gap, self.tolerance), stop)
            benders.other_bound = min(benders.other_bound, bound)
        super().step(stop)

    @property
    def finished(self) -> bool:
        is_learning = any(isinstance(each, SafetyStocks) and each.has_rounds_left for each in self._proposers)
        is_trained = self._compiled is not None and not is_learning
        return is_trained and self._is_relaxation_solved and not self._wants_hindsight

    @property
    def sampling_holds_gap_up(self) -> bool:
        return False

    @property
    def _wants_hindsight(self) -> bool:
        is_open = self._hindsight is None or self._hindsight.potential > _SETTLED * self.gap
        return is_open and self.benders.options.decompose and self.gap > self.tolerance

    @property
    def _is_relaxation_solved(self) -> bool:
        return self._reviewed > 0 and bool(self.contest.name) and self.benders.residual <= _SOLVED * abs(self.gap)

    def _work(self) -> float:
        return math.inf if self._is_relaxation_solved else super()._work()
