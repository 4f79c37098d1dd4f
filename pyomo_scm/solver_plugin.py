"""`SolverFactory("scm_benders")`: nested Benders behind Pyomo's solver interface."""

import math
from collections.abc import Iterable
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_scm.errors import ModelError
from pyomo_scm.model_solution import ModelSolution
from pyomo_scm.solving import find_solution

_CONDITIONS = {
    "converged": (SolverStatus.ok, TerminationCondition.optimal),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "iteration_limit": (SolverStatus.aborted, TerminationCondition.maxIterations),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
}
_SOLUTION_STATUS = {
    TerminationCondition.optimal: SolutionStatus.optimal,
    TerminationCondition.other: SolutionStatus.infeasible,
}
# Pyomo's keywords about problem files, logs and starting values, none of which this solver has.
_WITHOUT_EFFECT = frozenset(
    {
        *("keepfiles", "symbolic_solver_labels", "solver_io", "io_options", "file_determinism", "logfile", "solnfile"),
        *("skip_trivial_constraints", "output_fixed_variable_bounds", "report_timing", "warmstart"),
    }
)


class BendersResults(SolverResults):
    """Pyomo's results, with the full `Result` as `scm`. Its fields can also be read directly."""

    def __getattr__(self, name: str) -> Any:
        result = self.__dict__.get("scm")
        if result is not None and not name.startswith("_") and hasattr(result, name):
            return getattr(result, name)
        return super().__getattr__(name)


class _NoValue(dict[str, float]):
    """A solution's entry that clears a variable. `results.write` would fail on a None that is really there."""

    def __missing__(self, key: str) -> None:
        return None

    def __float__(self) -> float:
        return 0.0  # so the JSON writer leaves it out, as it does every 0


@pyo.SolverFactory.register("scm_benders", doc="Nested Benders for linear models with periods and random Params")
class BendersSolver:
    """Takes the options of `BendersOptions`, in `options` or as keywords of `solve`."""

    name = "scm_benders"

    def __init__(self, options: dict[str, Any] | None = None, **keywords: Any) -> None:
        self.options = Bunch(**(options or {}), **keywords)

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        return None

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: dict[str, Any] | None = None,
        solver_options: dict[str, Any] | None = None,
        suffixes: Iterable[str] = (),
        **keywords: Any,
    ) -> BendersResults:
        """Solve, and load period 1's values and duals into the model, or leave them for `model.solutions.load_from`."""
        if not isinstance(model, BlockData):
            raise ModelError(f"scm_benders solves a Pyomo model, not a {type(model).__name__}. Use scm.solve.")
        pyomo_style = ({"progress": True} if tee else {}) | ({"time_limit": timelimit} if timelimit is not None else {})
        given = {**self.options, **(options or {}), **(solver_options or {}), **pyomo_style, **keywords}
        solution = find_solution(model, "benders", **{k: v for k, v in given.items() if k not in _WITHOUT_EFFECT})
        results = _results(solution)
        if load_solutions:
            solution.load(model)
        else:
            with_duals = "dual" in [*suffixes, *dict(active_import_suffix_generator(model))]
            _attach(results, solution, with_duals)
        return results


def _results(solution: ModelSolution) -> BendersResults:
    result, results = solution.result, BendersResults()
    results.__dict__["scm"] = result
    solver, problem = results.solver, results.problem
    solver.name, solver.wallclock_time = "scm_benders", result.seconds
    other = (SolverStatus.warning, TerminationCondition.feasible)
    solver.status, solver.termination_condition = _CONDITIONS.get(result.status, other)
    attained = result.profit
    if broken := result.details.get("broken", 0):
        # Not "infeasible", which would say that no policy keeps the rows.
        solver.status, solver.termination_condition = SolverStatus.warning, TerminationCondition.other
        solver.message = f"The policy breaks a row with probability {broken:.3g}."
        attained = -math.inf
    maximises = solution.compiled.sense == 1
    problem.sense = pyo.maximize if maximises else pyo.minimize
    problem.lower_bound = attained if maximises else -result.bound
    problem.upper_bound = result.bound if maximises else -attained
    return results


def _attach(results: BendersResults, solution: ModelSolution, with_duals: bool) -> None:
    """Entries go by name, so that a copy of the model can load them too."""
    entry = Solution()
    entry._cuid = False
    entry.status = _SOLUTION_STATUS.get(results.solver.termination_condition, SolutionStatus.feasible)
    for variable, value in solution.values:
        entry.variable[variable.name] = _NoValue() if value is None else {"Value": value}
    for constraint, dual in solution.duals if with_duals else []:
        entry.constraint[constraint.name] = {"Dual": dual}
    results.solution.insert(entry)
