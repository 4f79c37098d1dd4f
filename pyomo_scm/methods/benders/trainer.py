"""Forward and backward passes on one part: its samples, its cut pools and its bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.engines.engine import Effort, EngineName
from pyomo_scm.methods.benders.backward import Backward
from pyomo_scm.methods.benders.blend import Blend
from pyomo_scm.methods.benders.cutter import Cutter
from pyomo_scm.methods.benders.floor import check_shareable, first_cuts
from pyomo_scm.methods.benders.greedy import Greedy
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.retire import retire_cuts
from pyomo_scm.methods.benders.sample import Design, Sample
from pyomo_scm.methods.benders.timeline import Timeline
from pyomo_scm.program.problem import Part
from pyomo_scm.results.controller import Controller, Piece, Walk
from pyomo_scm.running.job import Job, Stream

_FIRST_PATHS, _ITERATIONS_A_SIZE = 8, 20
_FORWARD_LANE = 4
OUTCOMES = 35
_ENUMERATED = 128
_RARE_STEPS = 0.5  # of a forward path, on average, take any outcome alike; so most paths stay likely ones


class Trainer:
    """Money is the user's. The subclasses also keep the best policy found."""

    lane_size = 2  # positions that one HiGHS or GLPK engine cuts at
    contrived = True  # forward passes seek out rare outcomes
    centre: Controller | None = None  # what forward passes are pulled towards
    reach = 0.25  # how far from it they typically go, in mean flows

    def __init__(
        self, part: Part, timeline: Timeline, options: BendersOptions, job: Job, index: int, engine: EngineName
    ) -> None:
        check_shareable(timeline.part.stages)
        self.part, self.timeline, self.options, self.job, self.index = part, timeline, options, job, index
        self.states = part.states
        self.iteration = 0
        self.outcomes = options.outcomes or OUTCOMES
        self.cut_bound = self.earlier_bound = math.inf  # from this sample's cuts, and from a smaller sample's
        self.other_bound = (part.bound if options.floor else math.inf, True)  # and whether it is exact
        self.policy_name = ""
        self._earlier_solves: Floats = np.zeros(3)
        self.use(self._first_cutter(engine))

    def use(self, cutter: Cutter) -> None:
        self.cutter, cutter.contrived = cutter, self.contrived
        self.residual = math.inf  # by how much new cuts have lately lowered the value along a path
        self.idle = 0  # iterations since they last did
        self._forward = Greedy(self.timeline.part, cutter.pools, cutter.engine)
        self._forward.effort = Effort(lane=_FORWARD_LANE, together=self.job.team.together)
        exact = self._is_fresh or not self.options.shortcuts
        self._backward = Backward(cutter, self.job.team, self._make_room, keep_all=self._is_fresh, exact=exact)

    def restart(self, stop: Callable[[], bool]) -> None:
        """Draw the samples again, and cut anew where the cuts that were lately of use had been made."""
        team, pools = self.job.team, self.cutter.pools
        self._earlier_solves = Trainer.solves(self)
        self.earlier_bound, self.cut_bound = min(self.earlier_bound, self.cut_bound), math.inf
        self.use(self._first_cutter(self.cutter.engine))
        trials = {t: _useful_origins(pools[t - 1], self.options.forward_paths) for t in range(len(pools) - 1, 0, -1)}
        trials = {t: team.gather(at)[0] for t, at in trials.items() if len(at) >= team.ranks}
        self.backward({t: at[team.rank :: team.ranks] for t, at in trials.items()}, stop)
        self.residual, self.idle = math.inf, 0
        self.update_bound()

    @property
    def is_sampled(self) -> bool:
        return not all(sample.complete for sample in self.cutter.samples)

    @property
    def bound(self) -> float:
        return min(self.cut_bound, self.other_bound[0], self.earlier_bound)

    @property
    def bound_is_exact(self) -> bool:
        """Whether a bound that holds for the true distribution is as low as `bound`."""
        other, is_exact = self.other_bound
        exact = min(other if is_exact else math.inf, math.inf if self.is_sampled else self.cut_bound)
        return exact <= self.bound + 1e-9 * abs(self.bound)

    def solves(self) -> Floats:
        """This rank's backward solves, how many of them fell back to HiGHS, and their columns, as a measure of work."""
        counts = [
            (e.solves, e.fallbacks, e.solves * len(self.cutter.stages[t].profit))
            for (t, *_), e in self.cutter.engines.items()
        ]
        return self._earlier_solves + np.reshape(counts, (-1, 3)).sum(axis=0)

    def greedy(self) -> Greedy:
        """The cuts' own policy, as they stand now."""
        return Greedy(self.part, self.timeline.true_pools(self.cutter.pools), self.cutter.engine)

    def iterate(self, stop: Callable[[], bool], stages: range | None = None) -> None:
        """Each forward path trusts the cuts to its own degree, so cuts are made both near the centre and far."""
        trained, team = self.timeline.part, self.job.team
        stages = range(len(trained.stages) - 1, 0, -1) if stages is None else stages
        # Early cuts build on each other, so early iterations are small; later ones are large, to keep threads busy.
        wanted = _FIRST_PATHS * (1 + self.iteration // _ITERATIONS_A_SIZE)
        count = min(self.options.forward_paths, -(-wanted // team.ranks))
        rng = self.job.rng(Stream.TRAINING, self.index, self.iteration + 1, team.rank)
        if self.cutter.engine == "dense":
            self._forward.engine = "dense"
        controller: Controller = self._forward
        if self.centre is not None and trained is self.part:
            # Reaches are mostly short; the rare long one lets training leave a poor centre behind.
            levels = _strata(count, rng)[:, None]
            # With no limit on the reach, half of the paths are greedy, and the others cut along the way there.
            share = np.minimum(2 * levels, 1.0) if math.isinf(self.reach) and count > 1 else 1.0
            controller = Blend(self._forward, self.centre, share, self.reach * levels / np.sqrt(1 - levels))
        walk = Walk(Piece(trained, controller), count, contrived=True)
        positions = [walk.positions]
        for sample in self.cutter.samples[: max(stages, default=0)]:
            if team.agree(stop()):
                return
            walk.step(sample.pick(_strata(count, rng), _RARE_STEPS / len(trained.stages)))
            positions.append(walk.positions)
        self.backward({t: positions[t] for t in stages}, stop, on_paths=True)

    def backward(self, trials: Mapping[int, Floats], stop: Callable[[], bool], on_paths: bool = False) -> None:
        """Cut at this rank's positions before each of these stages, which come last first."""
        self.iteration += 1
        if self._is_fresh:
            self.cutter.samples = self._draw(self.iteration)
        for pool in self.cutter.pools:
            pool.clock = self.iteration
        self._retiring = self.job.rng(Stream.OUTCOMES, self.index, self.iteration, 1)
        backward = self._backward
        overlap = on_paths and backward.can_overlap(trials)
        if not (backward.overlapped(trials, stop) if overlap else backward.in_turn(trials, self.lane_size, stop)):
            return
        fall = self.part.money * float(backward.falls.sum())
        # A steep fall shows at once, so that a solved part is not trained on; noise is smoothed.
        self.residual = (
            min(0.7 * self.residual + 0.3 * fall, 3 * fall + 0.1 * self.residual) if self.residual < math.inf else fall
        )
        self.idle = self.idle + 1 if fall <= 1e-8 * self.part.money else 0
        self.update_bound()

    def update_bound(self) -> None:
        found = self.part.money * self.cutter.bound()
        self.cut_bound = found if self._is_fresh else min(self.cut_bound, found)

    @property
    def _is_fresh(self) -> bool:
        return self.options.sampling == "fresh" and self.is_sampled

    def _make_room(self, t: int, positions: Floats) -> None:
        retire_cuts(self.cutter.pools[t - 1], self.options.retire, self.options.max_cuts, positions, self._retiring)

    def _enumerated(self) -> int:
        """Up to how many outcomes a stage has them all."""
        return 10**9 if self.options.sampling == "exact" else 0 if self.options.outcomes else _ENUMERATED

    def _draw(self, draw: int) -> list[Sample]:
        options, part = self.options, self.timeline.part
        rng, fresh = self.job.rng(Stream.OUTCOMES, self.index, draw), options.sampling == "fresh"
        # Light tails seldom matter, so they wait until a larger sample is called for.
        chosen = options.outcomes is not None
        design = Design(self.outcomes, self._enumerated(), self.outcomes > OUTCOMES, not (chosen or fresh), fresh)
        return [Sample.draw(part.flat, stage, design, rng) for stage in part.stages]

    def _first_cutter(self, engine: EngineName) -> Cutter:
        stages, samples = self.timeline.part.stages, self._draw(self.iteration)
        cuts = first_cuts(self.timeline.part, samples, floor=self.options.floor)
        pools = [CutPool(stage.states_out, first) for stage, first in zip(stages, cuts, strict=True)]
        return Cutter(stages, samples, pools, engine, self.options.risk)


def _useful_origins(pool: CutPool, most: int) -> Floats:
    made = np.flatnonzero(pool.origins[: pool.count].any(axis=1))
    return pool.origins[made[np.argsort(pool.last_used[made], kind="stable")[-most:]]].astype(float)


def _strata(count: int, rng: np.random.Generator) -> Floats:
    """One uniform draw from each of `count` equal parts of [0, 1), shuffled."""
    return rng.permutation((np.arange(count) + rng.random(count)) / count)
