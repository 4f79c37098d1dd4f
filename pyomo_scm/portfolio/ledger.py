"""What is known of one part: each task's bound, and the best policy."""

import math
from contextlib import nullcontext
from dataclasses import dataclass

from pyomo_scm.errors import SolverError
from pyomo_scm.evaluation.estimate import BLOCK, FEWEST_BLOCKS
from pyomo_scm.evaluation.laps import is_cut_short
from pyomo_scm.evaluation.selection import Selection, TreeSelection
from pyomo_scm.policies.decision_rule import DecisionRule
from pyomo_scm.policies.replanning import Replanner
from pyomo_scm.portfolio.budget import Budget
from pyomo_scm.program.problem import Part
from pyomo_scm.running.progress import ROUNDING

_PATHS, _SLOW_PATHS, _MINOR_PATHS = 4096, 1024, 128  # in a comparison: fewer where a path is dear or matters little
_PERIODS = 20  # a longer path tells more, so a comparison needs fewer of them
_MINOR = 0.02  # of the profit: even a poor policy for such a part costs little of the target gap
_IMPOSSIBLE, _SLACK = 5.0, 1e-3  # intervals, and a share of the bound: neither chance nor tolerances explain more


@dataclass
class Entry:
    """One task's record. Its exact bound is kept apart, so that it still stands if its sampled one is refuted."""

    exact: float = math.inf
    sampled: float = math.inf
    profit: float = -math.inf  # of its best policy, on validation paths
    work: float = 0.0
    seconds: float = 0.0
    steps: int = 0

    @property
    def bound(self) -> float:
        return min(self.exact, self.sampled)


class Ledger:
    """Money is the user's. Bounds and values are for the risk measure, if there is one."""

    tolerance = 0.0  # the part's share of the target gap
    share = 1.0  # its share of the model's bound
    has_quick_paths = False  # whether compiled kernels simulate the policies

    def __init__(self, part: Part, selection: Selection) -> None:
        self._part, self.selection = part, selection
        self.entries: dict[str, Entry] = {}

    def entry(self, task: str) -> Entry:
        return self.entries.setdefault(task, Entry())

    def add_bound(self, task: str, value: float, *, exact: bool) -> None:
        """A bound on the best expected profit. The task's lowest of each kind is kept."""
        entry = self.entry(task)
        entry.exact = min(entry.exact, value if exact else math.inf)
        entry.sampled = min(entry.sampled, math.inf if exact else value)

    def add_policy(self, policy: DecisionRule, budget: Budget, share: float = 1.0) -> bool:
        """Compare a policy with the incumbent, and say whether it won. It is recorded under its own name.

        No new path starts after `share` of the budget. Paths under way may use the rest.
        """
        selection, held = self.selection, self._held
        selection.open_gap = self.open_gap if self.entries else math.inf
        is_slow = Replanner.name in (policy.name, selection.name) or not self.has_quick_paths
        paths = _MINOR_PATHS if self.share < _MINOR else _SLOW_PATHS if is_slow else _PATHS
        paths = min(paths, max(_PERIODS * paths // self._part.path_length, _MINOR_PATHS))
        with nullcontext() if isinstance(selection, TreeSelection) else budget.deadline():  # a tree's value is reported
            won = selection.enter(policy, paths, budget.share(share).stop)
        entry = self.entry(policy.name)
        if won:
            ahead = held + max(selection.gain, 0.0)
            entry.profit = ahead if math.isfinite(ahead) else selection.estimate.profit
        else:
            entry.profit = max(entry.profit, held + min(selection.gain, 0.0))
        return won

    def profit_of(self, policy: str) -> float:
        """The incumbent's on validation paths, less what this policy trailed by on common ones, if it was tried."""
        behind = self._held - self.entry(policy).profit
        return self.selection.estimate.profit - (max(behind, 0.0) if math.isfinite(behind) else 0.0)

    @property
    def _held(self) -> float:
        """The incumbent's entry. Entries differ by paired comparisons, so a later estimate does not reorder them."""
        own = self.entries.get(self.selection.name, Entry()).profit
        return own if own > -math.inf else self.selection.estimate.profit

    def check(self) -> None:
        """An exact bound below a measured profit can only be a fault of the solver's."""
        found, task = self.selection.estimate, min(self.entries, key=lambda name: self.entries[name].exact)
        is_known = not found.paths or (found.paths >= BLOCK * FEWEST_BLOCKS and not self.selection.premium)
        margin = _IMPOSSIBLE * found.error + _SLACK * max(abs(bound := self.entries[task].exact), self._part.money)
        if is_known and not (found.broken or is_cut_short(self._part.loop)) and bound < self.value - margin:
            raise SolverError(
                f"The policy {self.selection.name!r} does better than the exact bound of {task!r}, by "
                f"{self.value - bound:.6g}. Check the model for extreme magnitudes."
            )

    @property
    def best(self) -> str:
        """The task with the lowest bound. An exact one wins a tie."""
        lowest = self.bound + ROUNDING * abs(self.bound)
        return min(self.entries, key=lambda name: (self.entries[name].exact > lowest, self.entries[name].bound))

    @property
    def bound(self) -> float:
        return min((entry.bound for entry in self.entries.values()), default=math.inf)

    @property
    def bound_is_exact(self) -> bool:
        return any(entry.exact <= self.bound + ROUNDING * abs(self.bound) for entry in self.entries.values())

    @property
    def value(self) -> float:
        """The incumbent's."""
        return self.selection.estimate.profit - self.selection.premium

    @property
    def gap(self) -> float:
        return self.bound - self.value

    @property
    def open_gap(self) -> float:
        """How much any task could still gain. A policy that breaks rows earns what no real one could."""
        found = self.selection.estimate
        if found.broken or not math.isfinite(self.gap + found.error):
            return abs(self.gap) + _SLACK * self._part.money if math.isfinite(self.gap) else self._part.money
        return max(self.gap, 0.0) + found.error
