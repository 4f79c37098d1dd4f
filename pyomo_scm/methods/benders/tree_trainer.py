"""Training on a tree small enough to walk: profits are exact, and cuts go where the policy is most misled."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.methods.benders.greedy import Greedy
from pyomo_scm.methods.benders.risk import risk_weights
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.rolling import Replanner
from pyomo_scm.program.staged import start_positions
from pyomo_scm.program.tree import Tree, full_tree
from pyomo_scm.results.controller import Controller, Piece, Walk
from pyomo_scm.results.estimate import Estimate
from pyomo_scm.results.evaluate import tree_estimate

_POSITIONS = 48
_BROKEN = 1e6  # a position from which a row is broken, however rarely, is cut at before any other


class TreeTrainer(Trainer):
    lane_size, contrived = 12, False
    risk_adjusted = -math.inf  # the best policy's nested value under the risk measure
    _best: tuple[Controller, Estimate] | None = None
    _trials: list[Floats]

    @cached_property
    def _tree(self) -> Tree:
        return full_tree(self.part.stages)

    @property
    def finished(self) -> bool:
        return self.idle >= 2

    def prepare(self, stop: Callable[[], bool]) -> None:
        self.update_bound()
        self._walk("greedy", self.greedy())
        if self.options.stabilise and not self.job.team.agree(stop()):
            self._walk("rolling", Replanner(self.part))

    def step(self, stop: Callable[[], bool]) -> None:
        team = self.job.team
        stages = range(len(self._trials) - 1, 0, -1)
        self.backward({t: self._trials[t][team.rank :: team.ranks] for t in stages}, stop)
        if not team.agree(stop()):
            self._walk("greedy", self.greedy())

    def choose_policy(self) -> None:
        """Every step has already done so."""

    def estimate(self, error: float = math.inf) -> Estimate:
        assert self._best is not None
        return self._best[1]

    def piece(self) -> Piece:
        assert self._best is not None
        return Piece(self.part, self._best[0], self.greedy())

    def adopt(self, name: str, piece: Piece) -> None:
        self._walk(name, piece.controller)

    def _enumerated(self) -> int:
        return 10**9

    def _walk(self, name: str, controller: Controller) -> None:
        """Value a controller on the whole tree, keep it if it is the best, and choose the next positions to cut at."""
        walk, positions, earned, broken = Walk(Piece(self.part, controller)), [start_positions()], [], []
        for level in self._tree:
            walk.branch(level.parent)
            situation, decision = walk.step(level.values)
            positions.append(walk.positions)
            earned.append(np.einsum("ij,ij->i", situation.nodes.profit, decision.runs))
            broken.append(False if decision.broken is None else decision.broken)
        ahead, self._trials = np.zeros(len(walk.profit)), [positions[0]] * len(self._tree)
        doomed = np.zeros(len(ahead), dtype=bool)
        for t in reversed(range(len(self._tree))):
            children = (earned[t] + ahead).reshape(len(positions[t]), -1)
            doomed = np.asarray((broken[t] | doomed).reshape(children.shape).any(axis=1))
            chances = self.part.stages[t].transition.shocks.enumerate()[1]
            ahead = np.array([risk_weights(self.options.risk, row, chances) @ row for row in children])
            if t:
                misled = self._tree[t - 1].probability * (self.cutter.pools[t - 1].value(positions[t]) - ahead)
                self._trials[t] = _most_misled(positions[t], misled + _BROKEN * doomed)
        value = self.part.money * float(ahead[0])
        # The cuts' own policy wins a tie, since it also copes with values off the tree.
        handicap = -1e-12 if isinstance(controller, Greedy) else 1e-9
        found = tree_estimate(walk, self._tree[-1].probability)
        score = (-found.broken, value - handicap * abs(value))
        if self._best is None or score > (-self._best[1].broken, self.risk_adjusted):
            self._best = controller, found
            self.risk_adjusted, self.policy_name = value, name


def _most_misled(positions: Floats, misled: Floats) -> Floats:
    _, first, group = np.unique(positions.round(10), axis=0, return_index=True, return_inverse=True)
    total = np.bincount(group.ravel(), misled)
    worst = np.argsort(-total, kind="stable")[:_POSITIONS]
    return positions[first[np.sort(worst[: max(np.count_nonzero(total[worst] > 1e-11), 1)])]]
