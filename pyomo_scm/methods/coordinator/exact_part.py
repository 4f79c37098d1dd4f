"""A part with integer variables or fill rates, whose tree is small enough for the extensive form."""

from __future__ import annotations

from pyomo_scm.evaluation.evaluate import is_small
from pyomo_scm.methods.benders.trainer import Bound, Stop
from pyomo_scm.methods.coordinator.tree_part import TreePart
from pyomo_scm.methods.scenario.program import Scenarios
from pyomo_scm.policies.tree import TreeFollower
from pyomo_scm.program.problem import Part
from pyomo_scm.program.whole_tree import solve_tree

_MOST_INTEGERS = 1000  # in the whole tree: HiGHS seldom closes the gap on more within a minute
_ITERATIONS = 20  # of cuts, for `cuts()` and for a policy if HiGHS finds none
_SHARE = 0.8  # of the time left, so that other parts get theirs


def suits_extensive_form(part: Part) -> bool:
    nodes, integers = 1.0, 0.0
    for t, stage in enumerate(part.stages):
        nodes *= stage.transition.shocks.size
        integers += nodes * (part.flat.column_period[part.flat.integers] == t).sum() if nodes < 1e18 else 0.0
    return is_small(part) and (integers <= _MOST_INTEGERS or nodes == 1)


class ExactPart(TreePart):
    _is_solved = False

    @property
    def finished(self) -> bool:
        return self._is_solved or self.benders.iteration >= _ITERATIONS or super().finished

    def prepare(self) -> None:
        benders, job, scenarios = self.benders, self.benders.job, Scenarios(self.part, self._tree)
        benders.update_bound()
        self.enter(benders.greedy())
        deadline, gap = job.elapsed + _SHARE * job.remaining, benders.options.target_gap(exact=True) / 2
        found = solve_tree(
            self.part, self._tree, scenarios.program, gap, lambda: self._stop() or job.elapsed > deadline
        )
        if (found := job.team.gather(found)[0]).status not in ("optimal", "stopped"):
            raise scenarios.failure(found.status)
        benders.other_bound = min(benders.other_bound, Bound(self.part.money * found.bound, True))
        if found.best is not None:
            runs = scenarios.node_runs(found.best.runs)
            prices = scenarios.node_prices(found.best.row_prices, found.best.column_prices)
            self.policy_name = "" if self.part.floors else self.policy_name
            self.enter(TreeFollower(self.part, self._tree, runs, prices=prices))
        elif self.part.floors:
            raise scenarios.failure("it ran out of time before it met the fill rates")
        self._is_solved = found.status == "optimal" or self.part.floors is not None

    def step(self, stop: Stop) -> None:
        if not self._is_solved:
            super().step(stop)
