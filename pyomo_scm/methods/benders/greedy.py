"""The Benders policy: the best decision now, given the cuts on the future."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.engines.checked import CheckedEngine
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.engines.engine import Effort, EngineName, StageMatrix
from pyomo_scm.program.problem import Part
from pyomo_scm.program.staged import Nodes
from pyomo_scm.results.controller import Decision, Situation, tie_break


class Greedy:
    effort = Effort()

    def __init__(self, part: Part, pools: Sequence[CutPool], engine: EngineName) -> None:
        self.part, self.pools = part, pools
        self.engine: EngineName = "highs" if engine == "glpk" else engine  # GLPK cannot move between threads
        self._shifts = [-tie_break(stage.profit) * np.isfinite(stage.lower) for stage in part.stages]
        self.matrices = [StageMatrix.of(stage, shift) for stage, shift in zip(part.stages, self._shifts, strict=True)]

    def decide(self, situation: Situation) -> Decision:
        t = situation.period
        return self.solve(t, self.matrices[t], self.shifted(situation))

    def shifted(self, situation: Situation) -> Nodes:
        """The nodes with tie-breaking costs."""
        return replace(situation.nodes, profit=situation.nodes.profit + self._shifts[situation.period])

    def solve(self, period: int, matrix: StageMatrix, nodes: Nodes) -> Decision:
        """Decide by a program whose first rows and columns are the stage's own."""
        stage, engine = self.part.stages[period], CheckedEngine(matrix, self.pools[period], self.engine)
        found, infeasible = engine.solve(nodes, self.effort)
        rows, columns = len(stage.rhs), len(stage.profit)
        broken = np.zeros(len(nodes), dtype=bool)
        for k in infeasible:
            node = nodes[k : k + 1]
            found.runs[k] = engine.least_violation(node)
            found.row_prices[k] = found.capacity_prices[k] = np.nan
            broken[k] = bool(stage.broken_rows(replace(node, rhs=node.rhs[:, :rows]), found.runs[k, :columns]))
        return Decision(found.runs[:, :columns], broken, found.row_prices[:, :rows], found.capacity_prices[:, :columns])

    def prices_ahead(self, period: int, positions: Floats, mean_outputs: Floats) -> Floats:
        """The slope of value in the period's outputs, at their conditional mean."""
        stage = self.part.stages[period]
        engine = CheckedEngine(self.matrices[period], self.pools[period], self.engine)
        found, _ = engine.solve(stage.realise(positions, mean_outputs))
        prices = stage.output_prices(found.row_prices, found.capacity_prices, found.slopes)
        rows, columns = stage.random_matrix.T
        prices[:, stage.slots[2]] = found.runs[:, stage.random_profit]
        prices[:, stage.slots[3]] = found.row_prices[:, rows] * found.runs[:, columns]
        rows, states = stage.random_inflow.T
        prices[:, stage.slots[4]] = found.row_prices[:, rows] * positions[:, states]
        return prices
