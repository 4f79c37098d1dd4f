"""One independent part while it is being solved: all that its tasks share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

from pyomo_scm.engines.engine import EngineName
from pyomo_scm.evaluation.evaluate import is_small
from pyomo_scm.evaluation.risk_premium import risk_premium
from pyomo_scm.evaluation.selection import SampledSelection, TreeSelection
from pyomo_scm.policies.decision_rule import Subpolicy
from pyomo_scm.policies.replanning import Replanner
from pyomo_scm.policies.tree import TreeFollower
from pyomo_scm.portfolio.ledger import Ledger
from pyomo_scm.portfolio.options import BendersOptions
from pyomo_scm.program.problem import Part
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.sddp.cyclic_trainer import CyclicTrainer
from pyomo_scm.sddp.protocols import Stop
from pyomo_scm.sddp.risk import risk_weights
from pyomo_scm.sddp.sample import OUTCOMES
from pyomo_scm.sddp.snapshots import Snapshots
from pyomo_scm.sddp.trainer import Trainer

Derived = TypeVar("Derived")

_MOST_INTEGERS = 1000  # in the whole tree: HiGHS seldom closes the gap on more within a minute
_PREMIUM_PATHS, _SLOW_PREMIUM_PATHS = 32, 4  # each tries many outcomes in every period, and so tells much


def fits_a_tree(part: Part) -> bool:
    """Whether every node can be visited in each iteration, and HiGHS can be expected to settle the integers."""
    if not is_small(part):
        return False
    integers = sum(part.level_sizes[t] for t in part.flat.column_period[part.flat.integers])
    return integers <= _MOST_INTEGERS or part.level_sizes[-1] == 1


class Subproblem:
    engine: EngineName = "highs"
    has_kernels: bool | None = None  # None until the Numba kernels are ready, or have failed
    saved_trainer: Mapping[str, Any] | None = None
    reviewed = 0  # SDDP's iteration when its policy was last a candidate
    vetted = ""  # its `feasibility` at that time
    is_solved = False  # whether a task has found its optimum, so that no other can gain anything
    wants_review = False  # whether that policy should be one again at once

    def __init__(self, part: Part, index: int, options: BendersOptions, job: Job) -> None:
        self.part, self.index, self.options, self.job = part, index, options, job
        is_whole = options.periods_per_stage == 1 and (options.outcomes is None or part.tree_size <= len(part.stages))
        self.on_tree = fits_a_tree(part) and (is_whole or part.expectations is not None)
        self.derived: dict[Any, Any] = {}

    @cached_property
    def ledger(self) -> Ledger:
        risk, part = self.options.risk, self.part
        sampled = partial(SampledSelection, part, self.job, self.index, None if risk is None else self._premium)
        selection = TreeSelection(part, partial(risk_weights, risk), self.job.team) if is_small(part) else sampled()
        selection.most_paths = self.options.paths
        return Ledger(part, selection)

    @cached_property
    def trainer(self) -> Trainer:
        """SDDP on the whole part. Whichever policy wins, these cuts give its prices."""
        settings = replace(self.options, sampling="fixed", periods_per_stage=1) if self.on_tree else self.options
        outcomes = None if self.on_tree else OUTCOMES
        kind = CyclicTrainer if self.part.loop else Trainer
        return kind(self.part, settings, self.job, self.index, self.engine, outcomes, self.saved_trainer)

    @cached_property
    def snapshots(self) -> Snapshots:
        return Snapshots(self.trainer)

    def derive(self, make: Callable[[Part], Derived]) -> Derived:
        """`make(part)`, computed once for all the tasks that ask."""
        if make not in self.derived:
            self.derived[make] = make(self.part)
        found: Derived = self.derived[make]
        return found

    @property
    def feasibility(self) -> str:
        """It changes whenever SDDP learns more of how to keep the rows."""
        count = self.trainer.feasibility_cuts
        return f"{count} cuts, {self.trainer.outcomes} outcomes" if count else ""

    @property
    def is_checked_everywhere(self) -> bool:
        """Whether it is known for every scenario if the incumbent keeps the rows."""
        return isinstance(self.ledger.selection, TreeSelection) or self.ledger.selection.name == TreeFollower.name

    @property
    def is_vetted(self) -> bool:
        """Whether the incumbent was chosen in the light of all that SDDP knows of keeping the rows."""
        is_safe = self.is_checked_everywhere or not self.part.flat.can_be_infeasible
        return is_safe or (self.reviewed > 0 and self.vetted == self.feasibility)

    def subpolicy(self) -> Subpolicy:
        return Subpolicy(self.part, self.ledger.selection.incumbent.rule, self.trainer.policy(relaxed=True))

    def _premium(self, subpolicy: Subpolicy, stop: Stop) -> float:
        seed = int(self.job.rng(Stream.VALIDATION, self.index).integers(2**63))
        paths = _SLOW_PREMIUM_PATHS if isinstance(subpolicy.rule, Replanner) else _PREMIUM_PATHS
        weigh, pools = partial(risk_weights, self.options.risk), self.trainer.policy().pools
        return risk_premium(subpolicy, pools, weigh, seed, paths, lambda: self.job.team.agree(stop()))
