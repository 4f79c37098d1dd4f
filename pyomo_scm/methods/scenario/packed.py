"""The Lagrangian with each scenario solved by chapter 3's packing instead of a linear program."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import ModelError
from pyomo_scm.methods.leontief.packing import Packer
from pyomo_scm.methods.scenario.lagrangian import Lagrangian, Response
from pyomo_scm.methods.scenario.search import Search

_COARSEST, _FINEST = 0.02, 1e-5  # a coarser solve tells little; work grows too fast past the finest
_GAP_SHARE = 0.2  # of the search's gap, that the packings together may leave open


class PackedLagrangian(Lagrangian):
    """A packing's plan gives the cut and its certificate gives the bound, so both are valid at any precision."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        scenarios, flat = self.scenarios, self.scenarios.part.flat
        if flat.lower.any():
            column = flat.describe_column(int(np.flatnonzero(flat.lower)[0]))
            raise ModelError(f"Packing needs every lower bound to be 0, unlike that of {column}. Use subproblems='lp'.")
        distinct = scenarios.count if flat.random_matrix or flat.random_rhs else 1
        self._packers = [
            Packer(scenarios.matrix_of(np.array([s])), scenarios.program.rhs[scenarios.rows[s]], names=flat)
            for s in range(distinct)
        ]
        self._last: list[Any] = [None] * scenarios.count
        self._epsilon, self._turnover = _COARSEST, np.inf

    def respond(self, prices: Floats) -> tuple[Response, bool]:
        search, profits = self.search, self.priced(prices)
        if np.isfinite(gap := search.bound - search.profit) and 0 < self._turnover < np.inf:
            self._epsilon = float(np.clip(_GAP_SHARE * gap / self._turnover, _FINEST, self._epsilon))

        def solve(s: int) -> Any:
            packer = self._packers[s % len(self._packers)]
            return packer.solve(profits[s], self.upper[s], self._epsilon, start=self._last[s], stop=search.out_of_time)

        self._last = search.job.team.map(solve, range(self.scenarios.count))
        response = Response(np.array([found.runs for found in self._last]), np.array([f.bound for f in self._last]))
        self._turnover = float(self.scenarios.probability @ response.bounds)
        if self.guarded.any():
            # A certificate cannot tell whether a guard mattered, so here the bound comes from linear programs.
            exact, valid = super().respond(prices)
            return Response(response.runs, exact.bounds), valid
        return response, True
