"""The policy of a method that solves a tree: a decision for each node, and another rule off the tree."""

from __future__ import annotations

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.methods.rolling import Replanner
from pyomo_scm.program.problem import Part
from pyomo_scm.program.tree import Tree
from pyomo_scm.results.controller import Decision, Situation


class TreeFollower:
    """Does what the tree's node says while the path is on the tree, and re-plans on means once it has left."""

    def __init__(self, part: Part, tree: Tree, runs: list[Floats]) -> None:
        self.part, self.tree, self.runs = part, tree, runs
        self._fallback = Replanner(part)
        self._children = [
            {
                (parent, key): node
                for node, (parent, key) in enumerate(zip(level.parent.tolist(), _keys(level.values), strict=True))
            }
            for level in tree
        ]

    def decide(self, situation: Situation) -> Decision:
        nodes = [0] * len(situation.nodes)
        for children, values in zip(self._children, situation.seen, strict=False):
            nodes = [children.get(place, -1) for place in zip(nodes, _keys(values), strict=True)]
        lower = self.part.stages[situation.period].lower
        runs = np.clip(self.runs[situation.period][nodes], lower, situation.nodes.upper)
        off, broken = np.array(nodes) < 0, np.zeros(len(nodes), dtype=bool)
        if off.any():
            replanned = self._fallback.decide(situation[off])
            runs[off], broken[off] = replanned.runs, replanned.broken
        return Decision(runs, broken)


def _keys(values: Floats) -> list[bytes]:
    """Rows as keys, to about 12 significant digits."""
    mantissas, exponents = np.frexp(values)
    return [row.tobytes() for row in np.ldexp(mantissas.round(12), exponents) + 0.0]
