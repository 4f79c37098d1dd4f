"""Where candidate policies come from."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Protocol

from pyomo_scm.evaluation.contest import Contest
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.learning.rounds import Rounds
from pyomo_scm.methods.relaxations.relaxation import keeping_rows, planner_of
from pyomo_scm.policies.blend import Blend
from pyomo_scm.policies.controller import Controller
from pyomo_scm.policies.replanning import Replanner
from pyomo_scm.policies.safety_stock.network import find_network
from pyomo_scm.policies.safety_stock.planner import SafetyStockPlanner

_PLANNED_RADIUS, _CORRECTED_RADIUS = 0.12, 0.07  # the better the centre, the closer forward passes keep to it
_BLENDS = ((0.3, 0.05), (0.6, 0.2))  # share and radius; the bolder is tried only if the cautious one wins
_REPLANNING_WAIT = 0.4  # of the time limit, at most
REPLANNING_SHARE = 0.1  # of the time left: re-planning seldom wins, so it is not worth more


@dataclass
class Standing:
    """How a part stands: at the start, before each step of cutting, or at a review of the cuts."""

    occasion: Literal["start", "step", "review"]
    benders: Trainer
    contest: Contest
    compiled: bool  # whether the kernels can be used
    work: float  # of cutting so far, in columns solved
    is_bound_done: bool = False  # or so nearly that the policy may have most of the time

    @property
    def gap(self) -> float:
        return self.benders.bound - self.contest.estimate.profit


class Proposer(Protocol):
    def propose(self, now: Standing) -> Iterator[Controller]:
        """Any candidates that are due. Each is raced as it is yielded, so the contest shows how it did."""


class SafetyStocks:
    """The plan after each training round. It is also the centre of the forward passes."""

    _rounds: Rounds | None = None
    _begun, _is_behind, _level = False, False, 0.0

    def propose(self, now: Standing) -> Iterator[Controller]:
        benders = now.benders
        if now.compiled and not self._begun:
            self._begun, network = True, find_network(benders.part)
            if network is not None:
                self._rounds = Rounds(benders.part, network, benders.job, benders.index)
                yield from self._train(self._rounds, now)
        if self._rounds and now.occasion == "step" and self._rounds.is_due(now.work):
            far_behind = now.contest.level - self._level > min(now.gap, now.contest.material)
            if not (self._rounds.planner.hidden and far_behind):
                yield from self._train(self._rounds, now)
            self._is_behind = bool(self._rounds.planner.hidden and far_behind)
        if self._rounds and now.occasion == "review" and not now.contest.name:
            yield from self._offer(self._rounds.planner, now)

    @property
    def has_rounds_left(self) -> bool:
        return self._rounds is not None and self._rounds.is_due(math.inf) and not self._is_behind

    def _train(self, rounds: Rounds, now: Standing) -> Iterator[Controller]:
        yield from self._offer(rounds.train(now.is_bound_done), now)

    def _offer(self, planner: SafetyStockPlanner, now: Standing) -> Iterator[Controller]:
        policy = keeping_rows(planner, now.benders)
        now.benders.trust_region.move(policy, _CORRECTED_RADIUS if planner.hidden else _PLANNED_RADIUS)
        yield policy
        self._level = now.contest.level + min(now.contest.gain, 0.0)


class Replanning:
    """The first candidate if there is no other. Otherwise it is tried once, if that is quick.

    A race with it is slow, and a close one slowest, so it waits until the plan has had some training.
    """

    _tried = False

    def propose(self, now: Standing) -> Iterator[Controller]:
        job, region = now.benders.job, now.benders.trust_region
        is_first = now.occasion == "start" and not now.contest.name and not len(now.benders.part.flat.integers)
        if self._tried or not (is_first or (now.occasion == "review" and self._is_due(now))):
            return
        self._tried, replanner = True, Replanner(now.benders.part)
        region.centre, affordable = (
            region.centre or Replanner(now.benders.part.relaxed),
            REPLANNING_SHARE * job.remaining,
        )
        if is_first or not job.team.agree(replanner.seconds_for_a_batch(affordable) > affordable):
            yield replanner

    @staticmethod
    def _is_due(now: Standing) -> bool:
        job, planner = now.benders.job, planner_of(now.benders)
        is_late = now.benders.options.iteration_limit is not None or job.elapsed > _REPLANNING_WAIT * job.time_limit
        return planner is None or planner.hidden > 0 or job.team.agree(is_late)


class Blends:
    """Steps from the centre towards the cuts' own decisions."""

    def propose(self, now: Standing) -> Iterator[Controller]:
        # A step between two lots is no lot.
        if (
            now.occasion != "review"
            or (centre := now.benders.trust_region.centre) is None
            or len(now.benders.part.flat.integers)
        ):
            return
        greedy = now.benders.greedy()
        if not now.contest.name:  # the centre itself, within the feasibility cuts
            yield Blend(greedy, centre, 0.0, 0.0)
        for share, radius in _BLENDS:
            yield Blend(greedy, centre, share, radius)
            if now.contest.name not in (Blend.name, greedy.name):
                break
