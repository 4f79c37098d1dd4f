"""What training one part always involves: samples, cut pools, the backward pass and the bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.engines.engine import EngineName
from pyomo_scm.methods.benders.cutter import Cutter
from pyomo_scm.methods.benders.floor import check_shareable, first_cuts
from pyomo_scm.methods.benders.greedy import Greedy
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.retire import retire_cuts
from pyomo_scm.methods.benders.sample import Sample
from pyomo_scm.methods.benders.timeline import Timeline
from pyomo_scm.program.problem import Part
from pyomo_scm.results.controller import Piece
from pyomo_scm.results.evaluate import Estimate
from pyomo_scm.running.job import Job, Stream

OUTCOMES = 35
_ENUMERATED = 128


class Trainer:
    """Money is the user's. Subclasses choose where to cut, and keep the best policy found."""

    lane_size = 2  # positions that one thread cuts at together

    def __init__(
        self, part: Part, timeline: Timeline, options: BendersOptions, job: Job, index: int, engine: EngineName
    ) -> None:
        check_shareable(timeline.part.stages)
        self.part, self.timeline, self.options, self.job, self.index = part, timeline, options, job, index
        self.iteration = 0
        self.outcomes = options.outcomes or OUTCOMES
        self.residual = math.inf  # by how much the latest cuts lowered the value along a path
        self.cut_bound = math.inf
        self.policy_name = ""
        self.cutter = self._first_cutter(engine)

    @property
    def is_sampled(self) -> bool:
        return not all(sample.complete for sample in self.cutter.samples)

    @property
    def bound(self) -> float:
        return min(self.cut_bound, self.part.bound) if self.options.floor else self.cut_bound

    @property
    def bound_is_exact(self) -> bool:
        return not self.is_sampled or (
            self.options.floor and self.cut_bound >= self.part.bound - 1e-9 * abs(self.bound)
        )

    @property
    def finished(self) -> bool:
        """Whether further iterations can change nothing."""
        raise NotImplementedError

    def prepare(self, stop: Callable[[], bool]) -> None:
        """Find a first policy."""
        raise NotImplementedError

    def iterate(self, stop: Callable[[], bool]) -> None:
        raise NotImplementedError

    def choose_policy(self) -> None:
        """Let the latest cuts challenge the best policy."""

    def estimate(self, error: float = math.inf) -> Estimate:
        """The best policy's profit, measured to about this interval if the paths allowed are enough."""
        raise NotImplementedError

    def piece(self) -> Piece:
        raise NotImplementedError

    def adopt(self, name: str, piece: Piece) -> None:
        """Let a saved policy challenge the best one."""
        raise NotImplementedError

    def greedy(self) -> Greedy:
        """The cuts' own policy, as they stand now."""
        return Greedy(self.part, self.timeline.true_pools(self.cutter.pools), self.cutter.engine)

    def backward(self, trials: Sequence[Floats], stop: Callable[[], bool]) -> None:
        """Cut at this rank's positions before each stage, last stage first."""
        cutter, options, team = self.cutter, self.options, self.job.team
        self.iteration += 1
        fresh = options.sampling == "fresh" and self.is_sampled
        if fresh:
            cutter.samples = self._draw(self.iteration)
        for pool in cutter.pools:
            pool.clock = self.iteration
        rng, residual = self.job.rng(Stream.OUTCOMES, self.index, self.iteration, 1), 0.0
        for t in range(len(trials) - 1, 0, -1):
            if team.agree(stop()):
                residual = math.inf
                break
            lanes = [trials[t][k : k + self.lane_size] for k in range(0, len(trials[t]), self.lane_size)]
            made, drop = cutter.improve(t, lanes, team, keep_all=fresh)
            retire_cuts(cutter.pools[t - 1], options.retire, options.max_cuts, made, rng)
            residual += drop
        self.residual = self.part.money * residual
        self.update_bound()

    def update_bound(self) -> None:
        found = self.part.money * self.cutter.bound()
        if self.options.sampling == "fresh" and self.is_sampled:
            self.cut_bound = found
        else:
            self.cut_bound = min(self.cut_bound, found - self._sample_luck())

    def _sample_luck(self) -> float:
        """The worth, at mean-value prices, of the sample's errors in the means. Over samples it averages 0."""
        if not self.is_sampled or self.options.risk is not None:
            return 0.0
        part, features, luck = self.timeline.part, np.ones((1, 1)), 0.0
        for t, (stage, sample) in enumerate(zip(part.stages, self.cutter.samples, strict=True)):
            outputs = stage.transition.apply(features, sample.mean_monomials[None])
            luck += float((outputs[0] - part.mean_outputs[t]) @ part.output_values[t])
            features = outputs[:, stage.slots[-1]]
        return part.money * luck

    def _enumerated(self) -> int:
        """Up to how many outcomes a stage has them all."""
        return 10**9 if self.options.sampling == "exact" else 0 if self.options.outcomes else _ENUMERATED

    def _draw(self, draw: int) -> list[Sample]:
        rng = self.job.rng(Stream.OUTCOMES, self.index, draw)
        return [Sample.draw(stage, self.outcomes, rng, self._enumerated()) for stage in self.timeline.part.stages]

    def _first_cutter(self, engine: EngineName) -> Cutter:
        stages, samples = self.timeline.part.stages, self._draw(self.iteration)
        cuts = first_cuts(self.timeline.part, samples, floor=self.options.floor)
        pools = [CutPool(stage.states_out, first) for stage, first in zip(stages, cuts, strict=True)]
        return Cutter(stages, samples, pools, engine, self.options.risk)
