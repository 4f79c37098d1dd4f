"""The extensive form: one linear program over the whole scenario tree (dissertation 4.1)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyomo_scm.errors import InfeasibleError, SolverError, TreeTooLargeError, UnboundedError, listing
from pyomo_scm.methods.options import Options
from pyomo_scm.methods.outcome import Outcome
from pyomo_scm.methods.rolling import Replanner
from pyomo_scm.methods.tree_policy import TreeFollower
from pyomo_scm.program.highs import elastic
from pyomo_scm.program.problem import Part, Problem
from pyomo_scm.program.tree import TreeProgram, full_tree, tree_outputs, tree_program
from pyomo_scm.results.controller import Piece
from pyomo_scm.results.evaluate import Estimate
from pyomo_scm.running.job import Job
from pyomo_scm.uncertainty.shocks import scenario_count

_EVALUATION_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class ExtensiveOptions(Options):
    """max_variables: refuse a tree whose linear program would have more columns than this."""

    max_variables: int = 1_000_000

    def __post_init__(self) -> None:
        super().__post_init__()
        self._number("max_variables", least=1, whole=True)


def run(problem: Problem, options: ExtensiveOptions, job: Job) -> Outcome:
    if sum(map(_variables, problem.parts)) > options.max_variables:
        raise TreeTooLargeError(
            f"The tree is too large for the extensive form: {scenario_count(problem.model.flat.shocks)} scenarios "
            f"need more than max_variables={options.max_variables:,} variables. Use method='benders'."
        )
    pieces, bound, solved = [], problem.model.offset, True
    for part in problem.parts:
        tree = full_tree(part.stages)
        program = tree_program(part.stages, tree, tree_outputs(part.stages, tree))
        # Keeps the costs of deep nodes well above the solver's tolerance.
        emphasis = float(len(tree[-1].parent)) ** 0.5
        program.profit *= emphasis
        solver = program.to_highs(presolve=True)
        status = solver.solve(lambda: job.must_stop(_EVALUATION_SHARE * (options.time_limit or 0)))
        if job.team.agree(status == "stopped"):
            pieces.append(Piece(part, Replanner(part)))
            bound, solved = bound + part.bound, False
            continue
        if status != "optimal":
            raise _failure(part, program, status)
        found = solver.solution()
        spans = zip(tree, pairwise(program.columns), strict=True)
        runs = [
            found.runs[start:stop].reshape(len(level.parent), (stop - start) // len(level.parent))
            for level, (start, stop) in spans
        ]
        pieces.append(Piece(part, TreeFollower(part, tree, runs)))
        bound += part.money * found.value / emphasis
    if solved:
        return Outcome(pieces, bound, "exact", "converged", exact_profit=Estimate(bound))
    note = "The extensive form was not solved in time, so the policy re-plans on means."
    return Outcome(pieces, bound, "exact", "interrupted" if job.interrupted else "time_limit", notes=[note])


def _variables(part: Part) -> float:
    nodes, total = 1.0, 0.0
    for stage in part.stages:
        nodes *= stage.transition.shocks.size
        total += nodes * max(len(stage.profit), 1)
    return total


def _failure(part: Part, program: TreeProgram, status: str) -> Exception:
    if status == "unbounded":
        earning = [s.column_names[j] for s in part.stages for j in s.random_profit if np.isinf(s.upper[j])]
        return UnboundedError(
            f"Profit is unbounded in some outcome. Check the capacities of {listing(earning) or 'sales'}."
        )
    for period, height in enumerate(program.rows[1:], 1):
        solver = elastic(
            0 * program.profit,
            program.lower,
            program.upper,
            program.matrix[:height],
            program.rhs[:height],
            np.ones(height),
        )
        if solver.solve() == "optimal" and (found := solver.solution()).value < -1e-8:
            rows = np.flatnonzero(found.row_prices > 1e-9)[::-1]
            levels = np.searchsorted(program.rows, rows, side="right") - 1
            stages = [part.stages[t] for t in levels]
            names = [
                s.row_names[(i - program.rows[t]) % len(s.rhs)] for i, t, s in zip(rows, levels, stages, strict=True)
            ]
            names.sort(key=lambda name: name.startswith("the balance"))
            return InfeasibleError(
                f"The model is infeasible in period {period}. These rows cannot all hold: {listing(names)}."
            )
    return SolverError(f"HiGHS could not solve the extensive form: {status}.")
