"""`SolverFactory("scm_benders")`: nested Benders behind Pyomo's solver interface."""

from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from pyomo_scm.solving import solve

_CONDITIONS = {
    "converged": (SolverStatus.ok, TerminationCondition.optimal),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "iteration_limit": (SolverStatus.aborted, TerminationCondition.maxIterations),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
}


class BendersResults(SolverResults):
    """Pyomo's results, with the full `Result` as `scm`. Its fields can also be read directly."""

    def __getattr__(self, name: str) -> Any:
        result = self.__dict__.get("scm")
        if result is not None and not name.startswith("_") and hasattr(result, name):
            return getattr(result, name)
        return super().__getattr__(name)


@pyo.SolverFactory.register("scm_benders", doc="Nested Benders for models with a SupplyChainBlock")
class BendersSolver:
    """Takes the options of `BendersOptions`, in `options` or as keywords of `solve`."""

    def __init__(self, options: dict[str, Any] | None = None, **keywords: Any) -> None:
        self.options = Bunch(**(options or {}), **keywords)

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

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
        **keywords: Any,
    ) -> BendersResults:
        """Solve, and load the values of period 1 into the model."""
        pyomo_style = ({"progress": True} if tee else {}) | ({"time_limit": timelimit} if timelimit is not None else {})
        before = [] if load_solutions else [(v, v.value) for v in model.component_data_objects(pyo.Var)]
        result = solve(model, "benders", **{**self.options, **(options or {}), **pyomo_style, **keywords})
        for variable, value in before:
            variable.set_value(value, skip_validation=True)
        results = BendersResults()
        results.__dict__["scm"] = result
        solver, problem = results.solver, results.problem
        solver.name, solver.wallclock_time = "scm_benders", result.seconds
        other = (SolverStatus.warning, TerminationCondition.feasible)
        solver.status, solver.termination_condition = _CONDITIONS.get(result.status, other)
        problem.sense = next(model.component_data_objects(pyo.Objective, active=True)).sense
        maximises = problem.sense == pyo.maximize
        problem.lower_bound = result.profit if maximises else -result.bound
        problem.upper_bound = result.bound if maximises else -result.profit
        return results
