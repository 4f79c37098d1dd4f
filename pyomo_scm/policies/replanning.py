"""Re-planning: in each period, solve the deterministic plan on conditional means and do its first step."""

from __future__ import annotations

import threading
import time
from typing import Any

import numpy as np

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import Floats
from pyomo_scm.errors import SolverError
from pyomo_scm.policies.controller import Decision, Situation, tie_break
from pyomo_scm.program.highs import HighsProgram, LpSolution, elastic
from pyomo_scm.program.lookahead import Lookahead, expected_outputs
from pyomo_scm.program.problem import Part
from pyomo_scm.program.refusals import StageNames

_LATER_ROW_PENALTY, _OWN_ROW_PENALTY = 1e3, 1e6  # far above any scaled price, and the period's own rows first


@record("rolling", "part")
class Replanner:
    name = "rolling"

    def __init__(self, part: Part) -> None:
        self.part = part
        self._plans: dict[int, tuple[Lookahead, Floats, Any]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.part,)  # locks and bases cannot be pickled, and plans are made again on demand

    def decide(self, situation: Situation) -> Decision:
        t, nodes = situation.period, situation.nodes
        stage = self.part.stages[t]
        plan, shift, basis = self._plan(t)
        solver = self._solver(plan, shift)
        solver.start_from(basis)
        random = plan.gather(expected_outputs(plan.stages, situation.outputs))
        own = slice(*plan.program.columns[:2])
        runs, capacity_prices, row_prices = (
            np.zeros_like(nodes.upper),
            np.zeros_like(nodes.upper),
            np.zeros_like(nodes.rhs),
        )
        broken = np.zeros(len(nodes), dtype=bool)
        for k, state in enumerate(situation.positions[:, : stage.states_in]):
            values = [kind[k] for kind in random]
            plan.load(solver, state, values, shift)
            if solver.solve() == "optimal":
                found = solver.solution()
            else:
                found = self._least_violation(plan, state, values)
                broken[k] = bool(stage.broken_rows(nodes[k : k + 1], found.runs[own]))
            runs[k], capacity_prices[k] = found.runs[own], found.column_prices[own]
            row_prices[k] = found.row_prices[: len(stage.rhs)]
        return Decision(np.clip(runs, stage.lower, nodes.upper), broken, row_prices, capacity_prices.clip(0))

    def seconds_for_a_batch(self, most: float) -> float:
        """Roughly how long its first few paths take, from one solve of the plan. It gives up past `most`."""
        started, periods = time.perf_counter(), len(self.part.stages)
        plan = Lookahead(self.part.stages, self.part.mean_outputs)
        plan.program.to_highs(presolve=True).solve(lambda: (time.perf_counter() - started) * periods > most)
        return (time.perf_counter() - started) * periods

    def _plan(self, period: int) -> tuple[Lookahead, Floats, Any]:
        """The period's plan, its tie-breaking costs, and a starting basis that depends on no path."""
        with self._lock:
            if period not in self._plans:
                plan = Lookahead(self.part.stages[period:], self.part.mean_outputs[period:])
                shift = -tie_break(plan.program.profit) * np.isfinite(plan.program.lower)
                solver = self._solver(plan, shift, presolve=True)
                solver.solve()
                self._plans[period] = plan, shift, solver.highs.getBasis()
            return self._plans[period]

    @staticmethod
    def _solver(plan: Lookahead, shift: Floats, presolve: bool = False) -> HighsProgram:
        program = plan.program
        arrays = program.profit + shift, program.lower, program.upper, program.matrix, program.rhs
        return HighsProgram(*arrays, presolve=presolve, names=StageNames(plan.stages, program.rows, program.columns))

    @staticmethod
    def _least_violation(plan: Lookahead, state: Floats, values: list[Floats]) -> LpSolution:
        """When the plan on means has no solution: keep this period's rows if possible, and later ones nearly."""
        program = plan.at(state, values)
        penalty = np.full(len(program.rhs), _LATER_ROW_PENALTY)
        penalty[: program.rows[1]] = _OWN_ROW_PENALTY
        solver = elastic(program.profit, program.lower, program.upper, program.matrix, program.rhs, penalty)
        if (status := solver.solve()) != "optimal":
            raise SolverError(f"The plan on means from period {plan.stages[0].period} could not be solved: {status}.")
        return solver.solution()
