"""A part whose tree is small enough to walk: profits are exact, and cuts go where the policy is most misled."""

from __future__ import annotations

import math

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.evaluation.estimate import Estimate
from pyomo_scm.evaluation.evaluate import tree_estimate
from pyomo_scm.methods.benders.risk import risk_weights
from pyomo_scm.methods.benders.trainer import Stop, Trainer
from pyomo_scm.methods.coordinator.fast_paths import ENGINE, PLAN, RELAXATIONS, SMALL_TREE, fast_paths, ruled_out_by
from pyomo_scm.methods.relaxations.ladder import Ladder
from pyomo_scm.policies.controller import Controller, Piece, Walk
from pyomo_scm.policies.greedy import Greedy
from pyomo_scm.policies.replanning import Replanner
from pyomo_scm.program.staged import start_positions
from pyomo_scm.program.tree import full_tree
from pyomo_scm.running.progress import ROUNDING

_POSITIONS, _LANE = 48, 12  # cut at in a stage: about as much work as the walk that finds them, in four lanes
_BROKEN = 1e6  # a position from which a row is broken, however rarely, is cut at before any other


class TreePart:
    risk_adjusted = -math.inf  # the best policy's nested value under the risk measure
    _best: tuple[Controller, Estimate]
    _trials: list[Floats]

    def __init__(self, benders: Trainer, stop: Stop) -> None:
        self.benders, self.part, self.policy_name, self.solves = benders, benders.part, "", benders.solves
        self._tree, self._stop, benders.lane_size = full_tree(benders.part.stages), stop, _LANE

    @property
    def finished(self) -> bool:
        return self.benders.idle >= 2

    def prepare(self) -> None:
        self.benders.update_bound()
        self.enter(self.benders.greedy())
        if self.benders.options.stabilise and not self.benders.job.team.agree(self._stop()):
            self.enter(Replanner(self.part))

    def step(self, stop: Stop) -> None:
        team, stages = self.benders.job.team, range(len(self._trials) - 1, 0, -1)
        self.benders.backward({t: self._trials[t][team.rank :: team.ranks] for t in stages}, stop)
        if not team.agree(stop()):
            self.enter(self.benders.greedy())

    def estimate(self, error: float = math.inf) -> Estimate:
        return self._best[1]

    def fast_paths(self) -> dict[str, str]:
        engine = self.benders.cutter.engine
        spare = dict.fromkeys([PLAN, RELAXATIONS, *([ENGINE] if engine != "dense" else [])], SMALL_TREE)
        return fast_paths(self.part, Ladder(self.part.relaxed), ruled_out_by(self.benders.options, engine) | spare)

    def piece(self) -> Piece:
        return Piece(self.part, self._best[0], self.benders.greedy())

    def enter(self, controller: Controller) -> None:
        """Value a policy on the whole tree, keep it if it is the best, and choose the next positions to cut at."""
        walk, positions, earned, broken = Walk(Piece(self.part, controller)), [start_positions()], [], []
        for level in self._tree:
            walk.branch(level.parent)
            situation, decision = walk.step(level.values)
            positions.append(walk.positions)
            earned.append(np.einsum("ij,ij->i", situation.nodes.profit, decision.runs))
            broken.append(False if decision.broken is None else decision.broken)
        ahead, self._trials = np.zeros(len(walk.profit)), [positions[0]] * len(self._tree)
        doomed, pools = np.zeros(len(ahead), dtype=bool), self.benders.cutter.pools
        for t in reversed(range(len(self._tree))):
            children = (earned[t] + ahead).reshape(len(positions[t]), -1)
            doomed = np.asarray((broken[t] | doomed).reshape(children.shape).any(axis=1))
            chances = self.part.stages[t].transition.shocks.enumerate()[1]
            ahead = np.array([risk_weights(self.benders.options.risk, row, chances) @ row for row in children])
            if t:
                misled = self._tree[t - 1].probability * (pools[t - 1].value(positions[t]) - ahead)
                self._trials[t] = _most_misled(positions[t], misled + _BROKEN * doomed)
        value, found = self.part.money * float(ahead[0]), tree_estimate(walk, self._tree[-1].probability)
        # The cuts' own policy wins a tie, since it also copes with values off the tree.
        score = (-found.broken, value + abs(value) * (1e-12 if isinstance(controller, Greedy) else -ROUNDING))
        if not self.policy_name or score > (-self._best[1].broken, self.risk_adjusted):
            self._best, self.risk_adjusted, self.policy_name = (controller, found), value, controller.name


def _most_misled(positions: Floats, misled: Floats) -> Floats:
    _, first, group = np.unique(positions.round(10), axis=0, return_index=True, return_inverse=True)
    total = np.bincount(group.ravel(), misled)
    worst = np.argsort(-total, kind="stable")[:_POSITIONS]
    return positions[first[np.sort(worst[: max(np.count_nonzero(total[worst] > 1e-11), 1)])]]
