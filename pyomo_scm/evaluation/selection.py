"""Policy selection: keeps the best of a part's candidates.

Keeping the rows comes first: profit decides only between policies that break them equally often.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.evaluation.estimate import Estimate
from pyomo_scm.evaluation.evaluate import Evaluation, is_slow
from pyomo_scm.evaluation.path_stream import PathStream
from pyomo_scm.evaluation.tree_value import TreeValue, Weigh, tree_value
from pyomo_scm.evaluation.value_control import ValueControl
from pyomo_scm.policies.averaged import AveragedGreedy
from pyomo_scm.policies.decision_rule import DecisionRule, Subpolicy
from pyomo_scm.policies.greedy import Greedy
from pyomo_scm.policies.replanning import Replanner
from pyomo_scm.policies.tables.policy import TablePolicy
from pyomo_scm.program.problem import Part
from pyomo_scm.program.tree import full_tree
from pyomo_scm.running.deadline import Stop
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.running.progress import ROUNDING
from pyomo_scm.running.team import Team
from pyomo_scm.uncertainty.importance import Paths

Premium = Callable[[Subpolicy, Stop], float]  # estimates a risk premium

_CLEAR = 1.5  # intervals; a comparison is looked at several times, so one would too often end it by chance
_FINAL_SHARE = 0.05  # an interval shrinks only as the root of its time
_DEAR_SHARE, _SLOW_SHARE = 0.12, 0.4  # the same, if a path takes several solves a period; and if it takes seconds
_SMALL_LEAD, _SMALL_SHARE = 0.25, 0.05  # of a material difference and of the gap: not worth a slow policy's paths
_FIRST_LOOK = 8  # paths: the fewest that give an interval worth acting on
_TIE = 0.01  # of a material difference
# Re-planning is the slowest policy to run. Tables are nearly optimal, and their profit is measured most precisely.
_FAVOUR = {Replanner.name: -1, TablePolicy.name: 2}


class Selection:
    incumbent: Subpolicy
    name = ""  # the incumbent's, or none while the place is open
    estimate = Estimate(-math.inf)  # of the incumbent's mean profit
    premium = 0.0  # how far its risk-adjusted value is below that
    gain = 0.0  # of the last candidate, over the incumbent that it met
    final_share = _FINAL_SHARE  # of the time limit, that the incumbent needs for the fresh paths
    most_paths = 20_000  # validation paths
    material = 0.0  # a difference in profit that matters, such as the target gap
    open_gap = math.inf  # the most that any candidate can gain

    def enter(self, rule: DecisionRule, most_paths: int, stop: Stop) -> bool:
        """Whether the candidate becomes the incumbent."""
        raise NotImplementedError

    def refine(self, error: float, stop: Stop) -> Estimate:
        """The incumbent's profit, on enough paths for about this interval while there is time."""
        return self.estimate

    def broken_paths(self, most: int) -> list[Floats] | None:
        """Some validation paths on which the incumbent broke a row, by period."""
        return None


class TreeSelection(Selection):
    """Values each candidate exactly, on the whole tree."""

    def __init__(self, part: Part, weigh: Weigh, team: Team) -> None:
        self._part, self._tree, self._weigh, self._team = part, full_tree(part.stages), weigh, team
        self._last: tuple[DecisionRule, TreeValue] | None = None

    def value_of(self, rule: DecisionRule) -> TreeValue:
        """The last answer is kept, since SDDP's forward pass asks for it again."""
        if self._last is None or self._last[0] is not rule:
            self._last = rule, tree_value(Subpolicy(self._part, rule), self._tree, self._weigh, self._team)
        return self._last[1]

    def enter(self, rule: DecisionRule, most_paths: int, stop: Stop) -> bool:
        found, value, _ = self.value_of(rule)
        self.gain = value - (self.estimate.profit - self.premium) if self.name else 0.0
        # The cuts' own policy wins a tie, since it also copes with values off the tree.
        margin = abs(value) * (-1e-12 if isinstance(rule, Greedy) else ROUNDING)
        if self.name and (-found.broken, self.gain) <= (-self.estimate.broken, margin):
            return False
        self.name, self.incumbent = rule.name, Subpolicy(self._part, rule)
        self.estimate, self.premium = found, found.profit - value
        return True


class SampledSelection(Selection):
    """Compares two policies on common validation paths, until one is clearly better or the difference cannot matter.

    The paths never measure the reported profit. Each part has its own, so the parts' errors are independent.
    """

    _sample: Evaluation  # the incumbent's, for its estimate
    _plain: Evaluation  # the same without a value control, which another policy could not share

    def __init__(self, part: Part, job: Job, index: int, premium: Premium | None = None) -> None:
        self._part, self._team, self._premium_of = part, job.team, premium
        self._stream = PathStream(part.flat, job, Stream.VALIDATION, index)

    def enter(self, rule: DecisionRule, most_paths: int, stop: Stop) -> bool:
        subpolicy, self.gain, premium = Subpolicy(self._part, rule), 0.0, 0.0
        if self._premium_of is not None:
            premium = self._premium_of(subpolicy, stop if self.name else lambda: False)
            if self.name and (own := self._premium_of(self.incumbent, stop)) < math.inf:
                self.premium = own
        plain = Evaluation.of_subpolicy(subpolicy, self._team, self._stream)
        favour = self._favour(subpolicy) - (self._favour(self.incumbent) if self.name else 0)
        if self.name and not self._beats(plain, self.premium - premium, min(most_paths, self.most_paths), favour, stop):
            return False
        valued = Evaluation.of_subpolicy(subpolicy, self._team, self._stream, by_values=True)
        self.name, self.incumbent, self.premium = rule.name, subpolicy, premium
        self._plain, self._sample = plain, valued if valued.has_value_control else plain
        usual = _DEAR_SHARE if valued.has_value_control or isinstance(rule, AveragedGreedy) else _FINAL_SHARE
        self.final_share = _SLOW_SHARE if is_slow(subpolicy) else usual
        self.estimate = self._sample.extend(self._sample.fewest_paths, stop)
        return True

    def refine(self, error: float, stop: Stop) -> Estimate:
        self.estimate = self._sample.refine(error, self.most_paths, stop)
        return self.estimate

    def broken_paths(self, most: int) -> list[Floats] | None:
        if (measured := self._sample.measured) is None or not measured.broken.any() or self._part.loop:
            return None
        return Paths.joined([self._stream.take(k, 1) for k in np.flatnonzero(measured.broken)[:most].tolist()]).values

    def _favour(self, subpolicy: Subpolicy) -> int:
        """A cycle's paths are so long that only a value control measures them precisely."""
        is_precise = self._part.loop is not None and ValueControl.of(subpolicy) is not None
        return _FAVOUR[TablePolicy.name] if is_precise else _FAVOUR.get(subpolicy.rule.name, 0)

    def _beats(self, challenger: Evaluation, head_start: float, most_paths: int, favour: int, stop: Stop) -> bool:
        """With a `favour` below 0 the challenger wins only a clear lead. With 1 it wins a tie, and with 2 any doubt."""
        holder, risky = self._plain, self._part.flat.can_be_infeasible
        paths = fewest = min(challenger.fewest_paths, holder.fewest_paths)
        if favour < 0 and self._is_soon_behind(challenger, head_start, fewest, stop):
            return False
        while head_start > -math.inf:
            challenger.extend(paths, stop)
            holder.extend(paths, stop)
            assert challenger.measured is not None and holder.measured is not None
            self.estimate, shared = self._sample.estimate, min(challenger.paths, holder.paths)
            new, old = (each.first(shared).estimate for each in (challenger.measured, holder.measured))
            if new.broken != old.broken:
                return new.broken < old.broken
            if bool(challenger.estimate.broken) != bool(holder.estimate.broken):
                return not challenger.estimate.broken
            difference = challenger.measured.less(holder.measured).estimate
            self.gain = difference.profit + head_start
            tied = abs(self.gain) + difference.error <= _TIE * self.material
            is_clear = abs(self.gain) >= _CLEAR * difference.error
            # A lead within an interval that is wider than the whole gap is likelier to be chance than not.
            leads = self.gain > 0 and (is_clear or (favour >= 0 and difference.error < self.open_gap))
            wins = favour > 0 if tied or (favour > 1 and not is_clear) else leads
            small = min(_SMALL_LEAD * self.material, _SMALL_SHARE * self.open_gap)
            is_futile = favour < 0 and not wins and self.gain + difference.error < small
            # A policy may be earning more by breaking a row now and then, so it must run the full distance.
            is_settled = (tied or is_clear or is_futile) and not (wins and risky and not old.broken)
            if is_settled or shared >= most_paths or shared < paths:
                # If time ran out before rare outcomes were seen, the lead may be owed to ignoring them.
                return wins and (shared >= fewest or not self._part.flat.path_sampler.families)
            paths = min(2 * shared, most_paths)
        return False

    def _is_soon_behind(self, challenger: Evaluation, head_start: float, fewest: int, stop: Stop) -> bool:
        """Whether a slow policy loses on a few paths. Only a win must wait until the rare outcomes have been seen."""
        paths = _FIRST_LOOK
        while paths < fewest and not self._plain.extend(fewest, stop).broken:
            challenger.extend(paths, stop)
            assert challenger.measured is not None and self._plain.measured is not None
            difference = challenger.measured.less(self._plain.measured).estimate
            self.gain, paths = difference.profit + head_start, 2 * paths
            if self.gain + difference.error < 0:
                return True
        return False
