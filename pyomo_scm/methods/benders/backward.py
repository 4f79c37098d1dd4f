"""The backward pass: shares the cutting among threads and ranks, and adds the cuts that help to their pools."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_scm.arrays import Floats, padded
from pyomo_scm.engines.checked import Infeasibility
from pyomo_scm.engines.engine import Effort, Solutions
from pyomo_scm.methods.benders.cutter import Batch, Cutter, NewCuts
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.retire import retire_cuts
from pyomo_scm.running.progress import ROUNDING
from pyomo_scm.running.team import Team

_SLACK = 0.2  # solves stop this close to the optimum, as a share of what a stage's last cuts gained
_LANE_NODES = 32  # solved one from the next, by one thread; fewer would start cold too often
_BATCH_CELLS = 2_000_000  # a batch's arrays then stay near 16 MB each
_OVERLAPPED_NODES = 256  # in each half; with fewer the kernel finishes before Python does


@dataclass
class Addition:
    """All ranks' cuts of a batch, and which of them the pool before stage t should take."""

    t: int
    made: NewCuts
    weights: Floats
    chosen: list[int]
    gain: float


class Backward:
    """Cuts from `fresh` samples are all kept, and solved in full, since each sample is another problem."""

    def __init__(self, cutter: Cutter, team: Team, options: BendersOptions, fresh: bool) -> None:
        self._cutter, self._team, self._options, self._fresh = cutter, team, options, fresh
        # By how much each stage's last cuts lowered the value at their positions; infinite for a feasibility cut.
        self.gains = np.zeros(len(cutter.stages))

    def run(
        self,
        trials: Mapping[int, Floats],
        iteration: int,
        rng: np.random.Generator,
        stop: Callable[[], bool],
        lane_size: int,
        on_paths: bool,
    ) -> bool:
        """Cut at this rank's positions before each stage, in the order given. False if stopped."""
        self._rng = rng
        for pool in self._cutter.pools:
            pool.clock = iteration
        if on_paths and self._can_overlap(trials):
            return self._overlapped(trials, stop)
        for t, positions in trials.items():
            if self._team.agree(stop()):
                return False
            self._add(self._choose(t, self._cuts(t, positions, lane_size)))
        return True

    def _can_overlap(self, trials: Mapping[int, Floats]) -> bool:
        cutter = self._cutter
        fits = all(cutter.is_compiled(t) and 2 <= len(at) <= 2 * self._batch_size(t) for t, at in trials.items())
        nodes = (len(at) * len(cutter.samples[t].probabilities) for t, at in trials.items())
        return fits and max(nodes, default=0) >= 2 * _OVERLAPPED_NODES

    def _overlapped(self, trials: Mapping[int, Floats], stop: Callable[[], bool]) -> bool:
        """In two halves of the paths, so that Python works on one while the threads solve the other.

        The first half does not see the second's cuts of the stage after it.
        """
        cutter = self._cutter
        halves = [(t, half) for t, positions in trials.items() for half in np.array_split(positions, 2)]
        posed, additions = [cutter.pose(*halves[0])], []
        gains: dict[int, float] = {}
        solved: list[tuple[Batch, Solutions, dict[int, Infeasibility]]] = []

        def meanwhile(upcoming: list[tuple[int, Floats]]) -> None:
            if solved:
                additions.append(self._choose(solved[0][0].t, [cutter.cuts_from(*solved.pop())]))
            posed.extend(cutter.pose(*half) for half in upcoming)

        def add(addition: Addition) -> None:
            # The second half is measured against the first's cuts, so alone it can look as if nothing was gained.
            addition.gain = gains[addition.t] = max(addition.gain, gains.get(addition.t, 0.0))
            self._add(addition)

        for k in range(len(halves)):
            if k % 2 == 0 and self._team.agree(stop()):
                return False
            batch, together = posed.pop(), partial(self._team.together, first=partial(meanwhile, halves[k + 1 : k + 2]))
            answer = cutter.solve(batch, 0, self._effort(batch.t, together))
            solved.append((batch, *answer))
            if additions:
                add(additions.pop())
        meanwhile([])
        add(additions.pop())
        return True

    def _cuts(self, t: int, positions: Floats, lane_size: int) -> list[NewCuts]:
        cutter, team = self._cutter, self._team
        if cutter.is_compiled(t):
            # Compiled code shares out its own lanes, so that threads do not queue for the GIL between them.
            size, effort = self._batch_size(t), self._effort(t, team.together)
            return [cutter.cuts_at(t, positions[k : k + size], 0, effort) for k in range(0, len(positions), size)]

        def work(first: int) -> NewCuts:
            return cutter.cuts_at(t, positions[first : first + lane_size], first, self._effort(t, team.together))

        firsts = range(0, len(positions), lane_size)
        return list(map(work, firsts)) if cutter.engine == "glpk" else team.threads(work, firsts)

    def _batch_size(self, t: int) -> int:
        stage, sample = self._cutter.stages[t], self._cutter.samples[t]
        return max(_BATCH_CELLS // (len(sample.probabilities) * (stage.width_out + len(stage.profit))), 1)

    def _effort(self, t: int, together: Callable[[Callable[[], None]], None]) -> Effort:
        slack = 0.0 if self._fresh or not self._options.shortcuts or np.isinf(self.gains[t]) else _SLACK * self.gains[t]
        return Effort(slack, padded(_LANE_NODES, len(self._cutter.samples[t].probabilities)), together)

    def _choose(self, t: int, mine: list[NewCuts]) -> Addition:
        made = [new for share in self._team.gather(mine) for new in share]
        positions, cuts = np.vstack([new.positions for new in made]), np.vstack([new.cuts for new in made])
        reasons = [reason for new in made for reason in new.reasons]
        weights = np.array([0.0 if reason else 1.0 for reason in reasons])
        drop = weights * self._cutter.pools[t - 1].value(positions) - np.einsum("ij,ij->i", cuts, positions)
        rounded = cuts.round(10)
        distinct = {rounded[k].tobytes(): k for k in np.flatnonzero((drop > ROUNDING) | self._fresh).tolist()}
        gain = float(drop.clip(0).mean()) if weights.all() else np.inf
        return Addition(t, NewCuts(positions, cuts, reasons), weights, list(distinct.values()), gain)

    def _add(self, addition: Addition) -> None:
        made, chosen, t = addition.made, addition.chosen, addition.t
        reasons = [made.reasons[k] for k in chosen]
        self._cutter.pools[t - 1].add(
            made.cuts[chosen], weights=addition.weights[chosen], origins=made.positions[chosen], reasons=reasons
        )
        self.gains[t] = addition.gain
        retire_cuts(self._cutter.pools[t - 1], self._options.retire, self._options.max_cuts, made.positions, self._rng)
