"""Nested Benders on one part: forward passes, backward passes, and the bound that the cuts give."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.engines.engine import Effort, EngineName
from pyomo_scm.errors import OptionError
from pyomo_scm.methods.benders.backward import cut_at
from pyomo_scm.methods.benders.cutter import Cutter
from pyomo_scm.methods.benders.floor import check_signs, first_cuts, limit_cuts
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.retire import retire_cuts
from pyomo_scm.methods.benders.sample import OUTCOMES, Sample
from pyomo_scm.methods.benders.timeline import Timeline
from pyomo_scm.methods.benders.trust_region import TrustRegion
from pyomo_scm.policies.controller import Piece, Walk
from pyomo_scm.policies.greedy import Greedy
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.running.progress import ROUNDING

Stop = Callable[[], bool]

# Early cuts build on each other, so early iterations are small. Later ones are large, to keep threads busy.
_FIRST_PATHS, _ITERATIONS_A_SIZE = 8, 20
_SWEEP_BATCH, _SWEEP_ROOM = 256, 1.3  # paths between looks at the clock; cuts kept for each path
_FARTHEST = 1e4  # in mean flows. Early cuts can lead a path ever further out, and a cut made there loses its digits
_FORWARD_LANE = 4  # so that even the first iterations give two threads a share
_RARE_STEPS = 0.5  # of a forward path, on average, take any outcome alike; so most paths stay likely ones
_MEMORY = 0.7  # of the residual, which so averages over about three iterations
_OVERRULED = 20  # residuals: cuts that are this far above a smaller sample's bound will never come down to it


class Bound(NamedTuple):
    value: float
    exact: bool  # whether it holds for the true distribution


class Trainer:
    """Money is the user's. `on_tree` keeps every outcome, for a caller who walks the tree and gives the positions."""

    lane_size = 2  # positions that one HiGHS or GLPK engine cuts at
    first_paths = 0  # the fewest in an iteration
    _room = 0  # in each pool, for the last sweep's cuts
    residual: float  # Bellman's: by how much new cuts have lately lowered the value along a path
    idle: int  # iterations since they last did
    _gains: Floats  # by stage, of its last cuts

    def __init__(
        self,
        timeline: Timeline,
        options: BendersOptions,
        job: Job,
        index: int,
        engine: EngineName,
        on_tree: bool = False,
    ) -> None:
        check_signs(timeline.part.stages)
        if timeline.part is not timeline.true and any(len(each.features) for each in timeline.true.regimes):
            raise OptionError("Cuts for each Markov state exclude sampling='exact' and periods_per_stage.")
        self.part, self.timeline, self.options, self.job, self.index = timeline.true, timeline, options, job, index
        self.iteration, self.outcomes, self._on_tree = 0, options.outcomes or OUTCOMES, on_tree
        self.trust_region = TrustRegion(self.part.states)
        self.cut_bound = self.earlier_bound = math.inf  # from this sample's cuts, and from a smaller sample's
        self.other_bound = self.mean_value_bound = Bound(self.part.bound if options.floor else math.inf, True)
        self._earlier_solves: Floats = np.zeros(3)
        self.use(self._first_cutter(engine))

    def iterate(self, stop: Stop, stages: range | None = None) -> None:
        """One forward and one backward pass, which cuts before the given stages."""
        stages = range(len(self.cutter.stages) - 1, 0, -1) if stages is None else stages
        if (positions := self.forward(max(stages, default=0), stop)) is not None:
            self.backward({t: positions[t] for t in stages}, stop)

    def sweep(self, paths: int, deadline: float, stop: Stop) -> None:
        """An iteration on many paths. A stage leaves some out if it has had its share of the time to the deadline."""
        if (positions := self.forward(last := len(self.cutter.stages) - 1, stop, paths)) is not None:
            self._room = min(int(_SWEEP_ROOM * paths * self.job.team.ranks), self.options.max_cuts)
            self.backward({t: positions[t] for t in range(last, 0, -1)}, stop, deadline)

    def forward(self, last: int, stop: Stop, paths: int = 0) -> list[Floats] | None:
        """The positions of this rank's trial paths before each stage, up to the last. None if stopped."""
        trained, team = self.timeline.part, self.job.team
        wanted = max(_FIRST_PATHS * (1 + self.iteration // _ITERATIONS_A_SIZE), self.first_paths)
        count = paths or min(self.options.forward_paths, -(-wanted // team.ranks))
        rng = self.job.rng(Stream.TRAINING, self.index, self.iteration + 1, team.rank)
        if self.cutter.engine == "dense":
            self._greedy.engine = "dense"
        stabilised = self.trust_region.centre is not None and trained is self.part
        policy = (
            self.trust_region.controller(self._greedy, _strata(count, rng)[:, None]) if stabilised else self._greedy
        )
        walk = Walk(Piece(trained, policy), count, clipping=True)
        positions = [walk.positions]
        for sample in self.cutter.samples[:last]:
            if team.agree(stop()):
                return None
            walk.step(sample.pick(_strata(count, rng), _RARE_STEPS / len(trained.stages)))
            states = walk.positions[:, : sample.stage.states_out]
            states /= np.maximum(np.abs(states).max(axis=1, initial=0.0, keepdims=True) / _FARTHEST, 1.0)
            positions.append(walk.positions)
        if self.trust_region.scatter and not trained.flat.can_be_infeasible:
            for stage, at in zip(trained.stages, positions, strict=False):
                self.trust_region.scatter_states(at[:, : stage.states_in], self.iteration, rng)
        return positions

    def backward(self, trials: Mapping[int, Floats], stop: Stop, deadline: float | None = None) -> None:
        """Cut at this rank's positions before each of these stages, which come last first."""
        self.iteration += 1
        if self._is_fresh:
            self.cutter.samples = self._draw()
        job, rng = self.job, self.job.rng(Stream.OUTCOMES, self.index, self.iteration, 1)
        for t, positions in trials.items():
            if self.job.team.agree(stop()):
                return
            self.cutter.pools[t].clock = self.cutter.pools[t - 1].clock = self.iteration
            until = math.inf if deadline is None else job.elapsed + (deadline - job.elapsed) / t
            for batch in np.array_split(positions, 1 if deadline is None else -(-len(positions) // _SWEEP_BATCH)):
                # Each fresh sample is another problem, so none of its cuts is redundant.
                self._gains[t], at = cut_at(self.cutter, job.team, t, batch, self.lane_size, self._is_fresh)
                if deadline is not None and job.team.agree(job.elapsed > until):
                    break
            retire_cuts(self.cutter.pools[t - 1], self.options.retire, self.options.max_cuts, at, rng, self._room)
        gain, last = self.part.money * float(self._gains.sum()), self.residual
        # A steep fall shows at once, so that a solved part is not trained on; noise is smoothed.
        self.residual = min(_MEMORY * last + (1 - _MEMORY) * gain, 3 * gain + last / 10) if last < math.inf else gain
        self.idle = self.idle + 1 if gain <= 10 * ROUNDING * self.part.money else 0
        self.update_bound()
        if self.cut_bound - self.earlier_bound > _OVERRULED * self.residual:
            self.earlier_bound = math.inf

    def update_bound(self) -> None:
        found = self.part.money * self.cutter.bound()
        self.cut_bound = found if self._is_fresh else min(self.cut_bound, found)

    @property
    def bound(self) -> float:
        return min(self.cut_bound, self.other_bound.value, self.earlier_bound)

    @property
    def bound_is_exact(self) -> bool:
        """Whether a bound that holds for the true distribution is as low as `bound`."""
        exact = [value for value, is_exact in (self.other_bound, (self.cut_bound, not self.is_sampled)) if is_exact]
        return min(exact, default=math.inf) <= self.bound + ROUNDING * abs(self.bound)

    @property
    def is_sampled(self) -> bool:
        return not all(sample.complete for sample in self.cutter.samples)

    def greedy(self, relaxed: bool = False) -> Greedy:
        """The cuts' own policy, as they stand now. Prices need only the `relaxed` one, which takes fractions."""
        return Greedy(
            self.part.relaxed if relaxed else self.part, self.timeline.true_pools(self.cutter.pools), self.cutter.engine
        )

    def solves(self) -> Floats:
        """This rank's backward solves, how many of them fell back to HiGHS, and their columns, as a measure of work."""
        return self._earlier_solves + self.cutter.solves()

    def use(self, cutter: Cutter) -> None:
        self.cutter, cutter.clipping = cutter, not self._on_tree
        self.residual, self.idle, self._gains = math.inf, 0, np.zeros(len(cutter.stages))
        self._greedy = Greedy(self.timeline.part.relaxed, cutter.pools, cutter.engine)
        self._greedy.effort = Effort(lane=_FORWARD_LANE, together=self.job.team.together)

    def resample(self, outcomes: int, stop: Stop) -> None:
        """Draw samples of another size, and cut anew where the cuts that were lately of use had been made."""
        team, pools = self.job.team, self.cutter.pools
        self.outcomes, self._earlier_solves = outcomes, self.solves()
        self.earlier_bound, self.cut_bound = min(self.earlier_bound, self.cut_bound), math.inf
        self.use(self._first_cutter(self.cutter.engine))
        most = self.options.forward_paths if self.cutter.is_compiled(len(pools) - 1) else _FIRST_PATHS
        trials = {t: pools[t - 1].useful_origins(most) for t in range(len(pools) - 1, 0, -1)}
        trials = {t: team.gather(at)[0] for t, at in trials.items() if len(at) >= team.ranks}
        self.backward({t: at[team.rank :: team.ranks] for t, at in trials.items()}, stop)
        self.residual, self.idle, self.trust_region.greedy_iterations = math.inf, 0, 0
        self.update_bound()

    def cut_along(self, piece: Piece, paths: Sequence[Floats], stop: Stop) -> None:
        """Cut along true paths on which a policy broke a row, and keep the outcomes that did it in the sample."""
        if self.timeline.part is not self.part or self.options.sampling == "fresh":
            return
        walk, trials, samples = Walk(piece, len(paths[0]), clipping=True), {}, self.cutter.samples
        for t, (stage, values) in enumerate(zip(self.part.stages, paths, strict=True)):
            trials[t], before = walk.positions, walk.broken
            walk.step(values)
            if not samples[t].complete and np.count_nonzero(samples[t].probabilities == 0) < self.outcomes:
                samples[t] = samples[t].including(stage, values[walk.broken & ~before])
        self.backward({t: trials[t] for t in range(len(trials) - 1, 0, -1)}, stop)

    @property
    def _is_fresh(self) -> bool:
        return self.options.sampling == "fresh" and self.is_sampled

    def _draw(self) -> list[Sample]:
        part, rng = self.timeline.part, self.job.rng(Stream.OUTCOMES, self.index, self.iteration)
        count = None if self._on_tree or self.options.sampling == "exact" else self.outcomes
        return [
            Sample.draw(part.flat, s, count, self.options, rng, own)
            for s, own in zip(part.stages, part.regimes, strict=True)
        ]

    def _first_cutter(self, engine: EngineName) -> Cutter:
        stages, regimes, samples = self.timeline.part.stages, self.timeline.part.regimes, self._draw()
        cuts = first_cuts(self.timeline.part, samples, floor=self.options.floor)
        pools = [
            CutPool(s.states_out, first, keys=own.keys(s)) for s, first, own in zip(stages, cuts, regimes, strict=True)
        ]
        for pool, limits in zip(pools, limit_cuts(self.timeline.part), strict=True):
            if limits:
                pool.add(np.array([*limits.values()]), weights=np.zeros(len(limits)), reasons=[(k,) for k in limits])
        return Cutter(stages, samples, pools, engine, self.options.risk, regimes)


def _strata(count: int, rng: np.random.Generator) -> Floats:
    """One uniform draw from each of `count` equal parts of [0, 1), shuffled."""
    return rng.permutation((np.arange(count) + rng.random(count)) / count)
