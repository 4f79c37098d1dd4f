"""Offers SDDP's own policy, which solves each period with the cuts, ever more seldom as the cuts change less."""

from pyomo_scm.policies.greedy import Greedy
from pyomo_scm.portfolio.budget import Budget
from pyomo_scm.portfolio.task import DONE, NOW, Forecast, Task
from pyomo_scm.running.progress import ROUNDING
from pyomo_scm.sddp.trust_region import LITTLE

_GROWTH, FIRST_REVIEW = 1.5, 3  # in iterations: reviews thin out, so that their share of the time falls
_ESTIMATE_SHARE = 0.3  # of a step's time, if its paths choose nothing and only show the gap


class GreedyPolicy(Task):
    name, gives, longest_step = Greedy.name, "policy", 0.05
    takes_cycles = True

    def refusal(self) -> str | None:
        return f"it cannot keep {self.part.expectations.names[0]}" if self.part.expectations else None

    def forecast(self) -> Forecast:
        sub, ledger, iteration = self.sub, self.ledger, self.sub.trainer.iteration
        is_due = sub.on_tree or sub.wants_review or iteration >= _GROWTH * sub.reviewed + FIRST_REVIEW
        is_due = iteration > sub.reviewed and (is_due or (ledger.gap <= ledger.tolerance and not sub.is_vetted))
        return NOW if is_due or not ledger.selection.name else DONE

    def wants_last_step(self) -> bool:
        return self.sub.trainer.iteration > self.sub.reviewed

    def step(self, budget: Budget) -> float:
        sub, ledger, selection, trainer = self.sub, self.ledger, self.ledger.selection, self.sub.trainer
        is_futile = not sub.on_tree and sub.is_vetted and not selection.estimate.broken and not self._has_a_chance
        # An incumbent from before the last feasibility cut may break it in outcomes too rare to be drawn.
        # And with no rival, the newest cuts are taken for the best, which saves a comparison.
        has_no_rival = selection.name == self.name and trainer.trust_region.centre is None
        if not sub.is_checked_everywhere and (sub.vetted != sub.feasibility or has_no_rival):
            selection.name = ""
        sub.reviewed, sub.vetted, sub.wants_review = trainer.iteration, sub.feasibility, False
        if selection.name and (is_futile or budget.is_over()):
            return 0.0
        whole, budget = budget, budget.share(_ESTIMATE_SHARE) if has_no_rival else budget
        had_rival = bool(selection.name) and trainer.trust_region.centre is not None
        if ledger.add_policy(sub.snapshots.policy(), budget) and had_rival:
            trainer.trust_region.centre = trainer.policy()
        if ledger.gap <= ledger.tolerance and budget.is_over():  # a few lucky paths must not end the solve
            selection.refine(selection.estimate.error / 2, whole.stop)
        if ledger.gap > LITTLE * trainer.residual:  # then what to do next turns on whether the gap is real
            selection.refine(max(ledger.gap, ledger.tolerance) / 4, budget.stop)
        return 0.0

    @property
    def _has_a_chance(self) -> bool:
        """It has none while the cuts still gain much, and have not lowered the mean-value bound."""
        trainer = self.sub.trainer
        has_moved = trainer.cut_bound + ROUNDING * abs(trainer.cut_bound) < self.part.bound
        return has_moved or trainer.residual <= self.ledger.gap
