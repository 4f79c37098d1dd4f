"""The extensive form: one linear program over a whole scenario tree (dissertation 4.1)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_scm.errors import TreeTooLargeError
from pyomo_scm.methods.outcome import Outcome
from pyomo_scm.methods.scenario.driver import solve_trees
from pyomo_scm.methods.scenario.options import TreeOptions
from pyomo_scm.methods.scenario.search import Search
from pyomo_scm.program.problem import Part, Problem
from pyomo_scm.running.job import Job
from pyomo_scm.uncertainty.shocks import scenario_count


@dataclass(frozen=True, kw_only=True)
class ExtensiveOptions(TreeOptions):
    """max_variables: refuse a tree whose linear program would have more columns than this.

    The tree is sampled only when `scenarios`, `branching` or `radius` asks for it.
    """

    max_variables: int = 1_000_000

    def __post_init__(self) -> None:
        super().__post_init__()
        self._number("max_variables", least=1, whole=True)

    def default_scenarios(self, part: Part) -> float:
        return np.inf if self.radius is None else min(4096, max(1, self.max_variables // len(part.flat.profit)))


def run(problem: Problem, options: ExtensiveOptions, job: Job) -> Outcome:
    if sum(_variables(part, options) for part in options.parts_of(problem)) > options.max_variables:
        sampled = (options.scenarios, options.branching, options.radius) != (None, None, None)
        size = "the sampled" if sampled else scenario_count(problem.model.flat.shocks)
        raise TreeTooLargeError(
            f"The tree is too large for the extensive form: {size} scenarios need more than "
            f"max_variables={options.max_variables:,} variables. "
            f"Use method='benders', or sample {'a smaller tree' if sampled else 'the tree'} with scenarios=N."
        )
    return solve_trees(problem, options, job, _solve)


def _solve(search: Search) -> Iterator[None]:
    scenarios = search.scenarios
    # Keeps the costs of deep nodes well above the solver's tolerance.
    emphasis = float(scenarios.count) ** 0.5
    solver = replace(scenarios.program, profit=emphasis * scenarios.program.profit).to_highs(presolve=True)
    status = solver.solve(search.out_of_time)
    if not search.job.team.agree(status == "stopped"):
        if status != "optimal":
            raise scenarios.failure(status)
        found = solver.solution()
        search.offer_plan(found.runs)
        if not scenarios.aggregated:
            search.prices = scenarios.node_prices(found.row_prices / emphasis, found.column_prices / emphasis)
        search.bound = search.profit
    yield


def _variables(part: Part, options: ExtensiveOptions) -> float:
    if options.radius is not None:
        return options.most_scenarios(part) * len(part.flat.profit)
    nodes, total = 1.0, 0.0
    for stage, children in zip(part.stages, options.children(part), strict=True):
        nodes *= children
        total += nodes * max(len(stage.profit), 1)
    return total
