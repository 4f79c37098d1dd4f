"""SDDP's bound on a whole part. Its sample of outcomes grows when that is what holds the gap up."""

import math
from collections.abc import Callable
from functools import cached_property

from pyomo_scm.evaluation.selection import TreeSelection
from pyomo_scm.policies.decision_rule import Subpolicy
from pyomo_scm.policies.greedy import Greedy
from pyomo_scm.portfolio.budget import Budget
from pyomo_scm.portfolio.subproblem import Subproblem
from pyomo_scm.portfolio.task import DONE, NOW, USUAL_GAIN, Forecast, Task
from pyomo_scm.running.progress import ROUNDING, is_within
from pyomo_scm.running.work import stage_work
from pyomo_scm.sddp.forward import SampledPass, TreePass
from pyomo_scm.sddp.protocols import ForwardPass
from pyomo_scm.sddp.sharing import Sharing
from pyomo_scm.sddp.trainer import Trainer
from pyomo_scm.sddp.trust_region import FEW_STATES, LITTLE

_GROWTH, _MOST_OUTCOMES = 3, 3000  # tripling leaves few restarts; past 3,000 an iteration takes seconds
_IDLE, _IDLE_ON_TREE = 50, 2  # iterations with no gain, by when the forward passes have met every likely outcome
_FREE_ITERATIONS = 3  # with no trust region, before the sample is taken for solved
_BREAKS = 8  # broken paths studied at a time: as many as a first iteration has
_STATES = 20  # to shrink its gap by some factor, SDDP needs that factor's power of about its states over this
_RESIDUALS = 0.4  # about so many lie between the policy and the bound, when that first moves
_SOLVED = 0.01  # of the gap: with integers, cuts that gain less along a path have solved the LP relaxation


def _tree_pass(sub: Subproblem) -> ForwardPass | None:
    selection = sub.ledger.selection
    return TreePass(sub.trainer, selection.value_of) if sub.on_tree and isinstance(selection, TreeSelection) else None


# A part gets the first of these that is not None.
FORWARD_PASSES: list[Callable[[Subproblem], ForwardPass | None]] = [
    _tree_pass,
    lambda sub: SampledPass(sub.trainer),
]


class SddpBound(Task):
    name, doubt = "SDDP", 1.0  # a refuted sample is only replaced, so little is lost by chance

    takes_cycles = True
    _studied: Subpolicy | None = None  # the last incumbent whose broken paths were cut along
    _was_settled = False

    def forecast(self) -> Forecast:
        if not self.entry.steps:
            return NOW
        ledger, trainer = self.ledger, self.sub.trainer
        work = trainer.work_of(trainer.next_paths()) or 1e-3
        if trainer.idle >= (_IDLE_ON_TREE if self.sub.on_tree else _IDLE) and not self._must_enlarge:
            return DONE
        if ledger.selection.estimate.broken or (ledger.gap <= ledger.tolerance and not self.sub.is_vetted):
            return Forecast(max(ledger.open_gap, self.part.money), work)  # keeping the rows comes first
        width = max(self.part.states / _STATES, 1.0)
        gain = USUAL_GAIN / width * ledger.open_gap * self.share_that_counts(self._expected_bound) ** width
        if len(self.part.flat.integers) and self.sub.reviewed:
            return Forecast(min(gain, trainer.residual), work) if trainer.residual > _SOLVED * ledger.open_gap else DONE
        # On a few states, an iteration takes about as much off the gap as the last ones did.
        return Forecast(
            max(gain, min(trainer.residual, ledger.open_gap)) if self.part.states <= FEW_STATES else gain, work
        )

    def step(self, budget: Budget) -> float:
        trainer = self.sub.trainer
        before = trainer.work
        if not self.entry.steps:
            if self.sub.on_tree or math.isinf(self.ledger.bound) or self.options.risk is not None:
                trainer.update_bound()
        elif self._must_enlarge and self.sub.reviewed == trainer.iteration:
            self._enlarge(budget)
        else:
            self._iterate(budget)
        self._report()
        visit = stage_work(self.part.tree_size, len(trainer.stages[-1].profit), 0, trainer.engine == "dense")
        return trainer.work - before + (visit if self.sub.on_tree else 0.0)  # which the forward pass visits whole

    def refute(self, budget: Budget) -> bool:
        """If it was this sample's bound, draw a larger sample. One that the user has fixed is reported as it is."""
        trainer, found = self.sub.trainer, self.ledger.selection.estimate
        if trainer.cut_bound < found.profit - found.error and self._can_enlarge:
            self._enlarge(budget)
        trainer.earlier_bound = math.inf
        self._report()
        return True

    def trainers(self) -> list[Trainer]:
        return [self.sub.trainer]

    @property
    def sample_holds_gap_up(self) -> bool:
        """Whether the cuts have all but solved their sample, and most of the gap remains."""
        ledger, found, trainer = self.ledger, self.ledger.selection.estimate, self.sub.trainer
        is_open = not is_within(ledger.tolerance, ledger.bound, found.profit, 2 * found.error)
        # Integers, or a risk premium that is only guessed, may be what holds it up instead.
        is_plain = self.options.risk is None and not len(self.part.flat.integers)
        return is_plain and is_open and (trainer.is_sampled or trainer.can_refine_grid) and self._is_settled

    def _iterate(self, budget: Budget) -> None:
        sub, trainer, selection = self.sub, self.sub.trainer, self.ledger.selection
        if selection.incumbent is not self._studied and (paths := selection.broken_paths(_BREAKS)) is not None:
            self._studied = selection.incumbent
            trainer.cut_along(selection.incumbent, paths, budget.stop)
        if selection.name == Greedy.name and not sub.on_tree:
            sub.snapshots.take()
        if self._shares_duals:
            self._sharing.iterate(trainer, budget.stop)
        else:
            count = trainer.next_paths(budget.work if self.options.shortcuts else 0)
            trainer.iterate(self._forward, count, budget.stop)
        # If cuts near the centre gain little while the gap is wide, those that are missing lie further off.
        trainer.trust_region.adapt(self._gains_little, lift=trainer.idle > 0 or selection.name == Greedy.name)
        # After a large batch and its usual iterations, or once the sample is solved, waiting gains its policy nothing.
        has_ended = trainer.batches.paths > 0 and trainer.iteration == trainer.batches.due
        sub.wants_review |= has_ended or (self._is_settled and not self._was_settled)
        self._was_settled = self._is_settled

    def _enlarge(self, budget: Budget) -> None:
        """The policy is kept, and so is the bound until it is refuted or overruled."""
        self.sub.trainer.resample(_GROWTH * self.sub.trainer.outcomes, budget.stop)
        self._was_settled = False

    def _report(self) -> None:
        trainer, self.entry.sampled = self.sub.trainer, self.sub.trainer.earlier_bound  # a new sample's may be higher
        self.ledger.add_bound(self.name, trainer.cut_bound, exact=not trainer.is_sampled)

    @cached_property
    def _forward(self) -> ForwardPass:
        return next(found for make in FORWARD_PASSES if (found := make(self.sub)) is not None)

    @cached_property
    def _sharing(self) -> Sharing:
        return Sharing()

    @property
    def _shares_duals(self) -> bool:
        """Its forward pass is greedy, so it waits until that is the best policy."""
        is_free = self.ledger.selection.name == Greedy.name and isinstance(self._forward, SampledPass)
        return is_free and self.options.shortcuts and self._sharing.pays(self.sub.trainer)

    @property
    def _expected_bound(self) -> float:
        """The mean-value bound hides the cuts' progress until they pass it, but the residual shows it."""
        trainer = self.sub.trainer
        is_hidden = trainer.cut_bound + ROUNDING * abs(trainer.cut_bound) >= self.part.bound
        return self.ledger.value + _RESIDUALS * trainer.residual if is_hidden else math.inf

    @property
    def _gains_little(self) -> bool:
        return self.ledger.gap - self.ledger.selection.estimate.error > LITTLE * self.sub.trainer.residual

    @property
    def _is_settled(self) -> bool:
        return self.sub.trainer.trust_region.greedy_iterations >= _FREE_ITERATIONS and self._gains_little

    @property
    def _must_enlarge(self) -> bool:
        return self._can_enlarge and self.sample_holds_gap_up

    @property
    def _can_enlarge(self) -> bool:
        trainer, is_free = self.sub.trainer, self.options.sampling == "fixed" and self.options.outcomes is None
        can_grow = trainer.is_sampled and trainer.outcomes * _GROWTH <= _MOST_OUTCOMES
        return is_free and (can_grow or trainer.can_refine_grid)
