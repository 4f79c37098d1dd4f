"""Ever longer training rounds for the safety-stock plan, each once cutting has done about as much work as it costs.

Work is counted, not timed, so that a seed gives the same result on every run.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_scm.methods.learning.ascent import FIRST_RATE, learn, untrained, with_corrections
from pyomo_scm.methods.learning.reorder_points import search, with_economic_lots
from pyomo_scm.policies.safety_stock.network import Network
from pyomo_scm.policies.safety_stock.planner import SafetyStockPlanner
from pyomo_scm.policies.safety_stock.structure import MAKE, SALE
from pyomo_scm.program.problem import Part
from pyomo_scm.running.job import Job, Stream


class Round(NamedTuple):
    steps: int
    batches: int
    rate: float


# Each costs three to six times the last, so all before it together cost less. Safety stocks settle before corrections.
_ROUNDS = (
    Round(200, 1, FIRST_RATE),
    Round(600, 1, 0.025),
    Round(800, 2, 0.02),
    Round(1500, 6, 0.025),
    Round(3000, 14, 0.025),
    Round(6000, 32, 0.02),
)
_HIDDEN, _MOST_WEIGHTS = 24, 1_000_000  # a second layer gained nothing; more weights cannot be trained in a minute
_FEW_WEIGHTS = 4  # a tape step: so few about double the second round's time, and gain most of what the third would
_WORK_A_NUMBER = 0.03  # of a tape step or parameter in a batch, where a column in one stage solve is 1
_SEARCH_WORK, _SEARCH_GROWTH = 1e8, 2.5  # in tape steps: from a third of a second, growing as the rounds do
_SEARCH_LANE = 2**20  # apart from every rank's lanes
_FIRST_SHARE, _LATER_SHARE = 0.3, 0.25  # of the time left, so that the bound keeps most of it
_LAST_SHARE = 0.6  # the same, once the bound has little left to gain


class Rounds:
    def __init__(self, part: Part, network: Network, job: Job, index: int) -> None:
        self.planner = untrained(part, network)
        if self.planner.horizon.layout.lot_parameter:
            self.planner = with_economic_lots(self.planner)
        self._tape_steps = len(self.planner.horizon.steps)
        self._job, self._index, self._taken = job, index, 0
        # About how many weights corrections would have.
        wishes = np.bincount(network.column_period, np.isin(network.role, (SALE, MAKE)), len(part.stages))
        self._weights = int((wishes + _HIDDEN) @ (wishes + [stage.width_out for stage in part.stages]))
        # While a horizon's budget is still overspent, corrections can shut a product's sales, which then have no slope.
        is_easy = self._weights <= _FEW_WEIGHTS * self._tape_steps and not network.reserves.nnz
        self._uncorrected = len(_ROUNDS) if self._weights > _MOST_WEIGHTS else 1 if is_easy else 2  # rounds

    def is_due(self, cutting_work: float) -> bool:
        if self._taken == len(_ROUNDS):
            return False
        size = _ROUNDS[self._taken].steps * _ROUNDS[self._taken].batches
        numbers = self._tape_steps + self._weights * (self._taken >= self._uncorrected)
        return cutting_work >= _WORK_A_NUMBER * size * numbers

    def train(self, is_bound_done: bool = False) -> SafetyStockPlanner:
        """Each round goes on from the last."""
        job, taken, (steps, batches, rate) = self._job, self._taken, _ROUNDS[self._taken]
        if taken >= self._uncorrected and not self.planner.hidden:
            self.planner = with_corrections(self.planner, _HIDDEN, job.rng(Stream.TRAINING, self._index, 0))
        earlier = self.planner.parameters
        share = _LAST_SHARE if is_bound_done else _LATER_SHARE if taken else _FIRST_SHARE
        started, allowed = job.elapsed, max(share * job.remaining, 1e-3)
        self.planner = learn(
            self.planner,
            job.team,
            lambda lane: job.rng(Stream.TRAINING, self._index, 0, lane, taken),
            steps=steps,
            rate=rate,
            batches=batches,
            spent=lambda: 1.0 if job.interrupted else (job.elapsed - started) / allowed,
        )
        if self.planner.horizon.layout.lot_parameter:
            work, rng = (
                _SEARCH_WORK * _SEARCH_GROWTH**taken,
                job.rng(Stream.TRAINING, self._index, 0, _SEARCH_LANE, taken),
            )
            deadline = job.elapsed + _LATER_SHARE * job.remaining
            self.planner = search(
                self.planner, earlier, job.team, rng, work, lambda: job.interrupted or job.elapsed > deadline
            )
        self._taken += 1
        return self.planner
