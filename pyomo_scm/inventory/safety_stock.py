"""Trains the safety-stock policy in ever longer rounds, and offers it after each."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from pyomo_scm.evaluation.evaluate import is_small
from pyomo_scm.inventory.ascent import Round, learn, untrained, with_corrections
from pyomo_scm.inventory.carrying_over import Learned, Source, carried_over
from pyomo_scm.inventory.postponing import postponed
from pyomo_scm.policies.decision_rule import DecisionRule
from pyomo_scm.policies.repair import Repaired
from pyomo_scm.policies.safety_stock.handling import handling_of
from pyomo_scm.policies.safety_stock.network import find_network
from pyomo_scm.policies.safety_stock.policy import MrpPolicy, SafetyStockPolicy
from pyomo_scm.policies.safety_stock.structure import MAKE, SALE, Structure
from pyomo_scm.policies.tables.policy import TablePolicy
from pyomo_scm.portfolio.budget import Budget
from pyomo_scm.portfolio.subproblem import Subproblem
from pyomo_scm.portfolio.task import DONE, NO_NEED, NOW, SMALL_TREE, Forecast, Task
from pyomo_scm.program.problem import Part
from pyomo_scm.program.quadratic.names import of_squares
from pyomo_scm.running.job import Stream
from pyomo_scm.sddp.trainer import Trainer
from pyomo_scm.sddp.trust_region import FEW_STATES

# Each costs three to six times the last, so all before it together cost less. Safety stocks settle before corrections.
_ROUNDS = (
    Round(steps=200, ramp=0.2, is_averaged=True),
    Round(steps=600, rate=0.025, ramp=0.12),
    Round(steps=800, rate=0.02, batches=2),
    Round(steps=1500, rate=0.025, batches=6),
    Round(steps=3000, rate=0.025, batches=14),
    Round(steps=6000, rate=0.02, batches=32),
)
# After a warm start, the rounds that it has had are taken at a rate that keeps what they taught. The first two are
# short: 100 steps regain most of what a change of 10% loses. Half and twice that rate did a little worse.
_TUNING_RATE, _TUNING_STEPS = 0.01, (100, 300)
_LEAST_GAIN, _GAIN = 0.05, 0.3  # of the gap. The second is high, since a round gains nothing until it is over.
_NEXT_GAIN = 0.3  # of what the last round gained, if it had corrections or lots
_HIDDEN, _MOST_WEIGHTS = 24, 1_000_000  # a second layer gained nothing; more weights cannot be trained in a minute
_FEW_WEIGHTS = 4  # a tape step: so few about double the second round's time, and gain most of what the third would
_A_TAPE_STEP, _A_WEIGHT, _A_STEP = 4e-8, 8e-9, 2e-4  # work: the first two in each batch, the last in each step of Adam
_AN_ENTRY = 5e-5  # seconds for each entry of the matrix, to set up and to take the first few steps
_SETTING_UP = 400  # batches: what a round costs before its first step
_LEAST_SHARE, _MOST_SHARE = 0.25, 0.6  # of the time left, for a round; more as the bounds have less to gain
_OFFER_SHARE = 0.1  # the same, for comparing it: its paths are quick unless they need much repair
_POSTPONED_LOSS = 0.005  # of the gap: the most that putting off first lots may cost, which is too little to see
_POSTPONING_SHARE = 0.25  # of the work so far, for trying which lots to put off
_TOO_SHORT = 0.1  # of the work so far: a round that time cuts to less only adds noise, so the last candidate stands
_PLANNED_RADIUS, _CORRECTED_RADIUS = 0.12, 0.07  # the better the centre, the closer forward passes keep to it


def repaired_rows(part: Part) -> list[int]:
    """Those that the policy may break, so that a linear program must repair it."""
    handling = handling_of(Structure(part.flat, part.nearest_solution))
    always_settled = handling.settled_row[np.isinf(part.flat.upper[handling.settling_column])]
    return list(np.setdiff1d(np.flatnonzero(handling.row_penalty), always_settled))


def is_like_a_chain(sub: Subproblem) -> bool:
    """A policy that may need repair on most rows may be none at all."""
    # Half may be one side of every equality, which is too many where cuts alone are quick.
    is_own = ~of_squares(sub.part.flat.row_names)
    return bool(2 * is_own[sub.derive(repaired_rows)].sum() + (sub.part.states <= FEW_STATES) <= is_own.sum())


def first_policy(part: Part) -> SafetyStockPolicy:
    network = find_network(part)
    assert network is not None
    return untrained(part, network)


def keeping_rows(policy: SafetyStockPolicy, trainer: Trainer) -> DecisionRule:
    """The policy, repaired if it could break a row or one of the trainer's feasibility cuts."""
    if policy.keeps_rows:
        return policy
    return Repaired.within(policy.part, policy, trainer.policy().pools, trainer.engine)


class SafetyStock(Task):
    """If the model is unlike a chain, it is trained once, and dropped unless it beats SDDP's first policies."""

    name, gives, switch, needs_kernels = SafetyStockPolicy.name, "policy", "stabilise", True
    takes_cycles = True

    stored = ("_policy", "_finished", "_is_behind", "_offered", "_gain")

    _finished, _was_cut_short = 0, False  # rounds; and whether time cut one more to less than half, in this run
    _is_behind, _gain = False, math.inf  # the second is what the next round should gain
    _is_late = False  # whether this run had no time to set it up, and so keeps MRP
    _offered = ""  # the subproblem's `vetted`, when it was last a candidate
    _candidate: SafetyStockPolicy | None = None  # with some lots put off; training goes on from `_policy`
    sources: Sequence[Source] = ()  # of a warm start: the policies of the old parts that are like this one
    _rounds_had = 0  # before that
    is_carried_over = False

    def refusal(self) -> str | None:
        if self.sub.on_tree or not self.part.states or not self.part.flat.matrix.nnz:
            return SMALL_TREE if self.sub.on_tree else f"{NO_NEED}: no period leaves anything to a later one"
        if (reason := super().refusal()) is None and self.part.states <= FEW_STATES and not self._is_like_a_chain:
            return f"{NO_NEED}: it might break most rows, and cuts alone are quick up to {FEW_STATES} states"
        return reason

    def forecast(self) -> Forecast:
        if self._is_late:
            return DONE
        if not self.entry.steps and self.ledger.selection.name == TablePolicy.name:  # which it seldom beats
            return Forecast(
                _LEAST_GAIN * self.ledger.open_gap, _AN_ENTRY * self.part.flat.matrix.nnz + _ROUNDS[0].steps * _A_STEP
            )
        if not self.entry.steps:
            # On a small tree the extensive form may leave it nothing to do.
            is_due = self.sub.on_tree or self.sub.reviewed or self.sources
            return NOW if is_due or (not is_small(self.part) and self._is_like_a_chain) else DONE
        if self.is_carried_over and not self._round:
            return NOW  # as a cold solve's first round is
        if self._offered != self.sub.vetted and (self._is_like_a_chain or not self._is_behind):
            return NOW  # new feasibility cuts have unseated it
        is_done = self._round == len(_ROUNDS) or self._is_behind
        gain = np.clip(self._gain, _LEAST_GAIN * self.ledger.open_gap, _GAIN * self.ledger.open_gap)
        return DONE if is_done else Forecast(float(gain), self._work)

    def step(self, budget: Budget) -> float:
        ledger, selection, trainer = self.ledger, self.ledger.selection, self.sub.trainer
        if not self.entry.steps and selection.name == MrpPolicy.name:
            self._is_late = budget.leaving(_AN_ENTRY * self.part.flat.matrix.nnz).is_over()
        if self._is_late:
            return 0.0
        is_due = not self.entry.steps or self._offered == self.sub.vetted
        work = self._train(budget) if is_due and not self._carry_over() else 0.0
        candidate, self._offered = keeping_rows(self._candidate or self._policy, trainer), self.sub.vetted
        won, is_corrected = ledger.add_policy(candidate, budget.share(_OFFER_SHARE)), self._policy.hidden > 0
        is_telling = is_corrected or bool(self._round > 1 and self._policy.layout.lumpy)
        self._gain = _NEXT_GAIN * selection.gain if is_telling and work else self._gain
        is_far = -selection.gain > min(ledger.gap, selection.material) and selection.name != self.name
        self._is_behind = not won and (is_far and is_corrected if self._is_like_a_chain else self._round == 1)
        self._is_behind &= self._round > 0 or not self.is_carried_over  # it has yet to be tuned to the new data
        if won or (self._is_like_a_chain and not self._is_behind):
            trainer.trust_region.move(candidate, _CORRECTED_RADIUS if is_corrected else _PLANNED_RADIUS)
        return work

    def restore(self, saved: Mapping[str, Any]) -> None:
        """The lots of an older file have no slopes, so training starts anew. Its incumbent still stands."""
        lots = saved["_policy"].network.lots
        if lots is None or lots.has_reorder_points:
            super().restore(saved)

    def hand_over(self) -> Mapping[str, Any]:
        return {} if self._is_late else Learned.of(self._policy, max(self._finished, self._rounds_had))._asdict()

    def _carry_over(self) -> bool:
        """Whether the first candidate is now an old policy, which is offered as it is."""
        if self.entry.steps or not self.sources:
            return False
        rng = self.sub.job.rng(Stream.TRAINING, self.sub.index, 0)
        if (found := carried_over(self._policy, self.sources, rng)) is not None:
            self._policy, self._rounds_had, self.is_carried_over = found, self.sources[0].learned.rounds, True
        return self.is_carried_over

    def _train(self, budget: Budget) -> float:
        """Each round goes on from the last. One that time cuts to less than half is taken again on resuming."""
        job, due, work = self.sub.job, self._due, self._work
        rng = partial(job.rng, Stream.TRAINING, self.sub.index, 0)
        if self._is_corrected and not self._policy.hidden:
            self._policy = with_corrections(self._policy, _HIDDEN, rng())
        turn, taken = self.entry.steps, []
        own = budget.share(min(max(budget.weight * bool(self._round), _LEAST_SHARE), _MOST_SHARE))

        def spent() -> float:
            taken.append(1)
            return own.spent()

        self._policy = learn(self._policy, job.team, lambda key: rng(key, turn), due, spent)
        is_short = 2 * len(taken) < due.steps
        self._finished, self._was_cut_short = self._round + (not is_short), is_short
        work *= len(taken) / due.steps
        if self._candidate and work < _TOO_SHORT * self.entry.work:
            return work
        limits = _POSTPONED_LOSS * self.ledger.open_gap, min(work, _POSTPONING_SHARE * (self.entry.work + work))
        self._candidate, trials = postponed(self._policy, self.sub.derive(first_policy), rng(turn), *limits)
        return work + trials

    @cached_property
    def _policy(self) -> SafetyStockPolicy:
        return self.sub.derive(first_policy)

    @cached_property
    def _is_like_a_chain(self) -> bool:
        """Integers need the policy in any case, to weigh fixed costs."""
        return bool(len(self.part.flat.integers)) or not self.part.flat.matrix.nnz or is_like_a_chain(self.sub)

    @property
    def _round(self) -> int:
        """The next one."""
        return self._finished + self._was_cut_short

    @property
    def _due(self) -> Round:
        if self._round >= self._rounds_had:
            return _ROUNDS[self._round]
        if self._round < len(_TUNING_STEPS):
            return Round(_TUNING_STEPS[self._round], _TUNING_RATE)
        return _ROUNDS[self._round]._replace(rate=_TUNING_RATE)

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        """The steps of the tape without corrections, and about how many weights those would have."""
        network, stages = self._policy.network, self.part.stages
        orders = np.bincount(network.column_period, np.isin(network.role, (SALE, MAKE)), len(stages))
        plain = self.sub.derive(first_policy)
        return len(plain.horizon.steps), int((orders + _HIDDEN) @ (orders + [stage.width_out for stage in stages]))

    @property
    def _is_corrected(self) -> bool:
        """Whether the next round trains corrections."""
        steps, weights = self._sizes
        # While a horizon's budget is still overspent, corrections can shut a product's sales, which then have no slope.
        is_easy = weights <= _FEW_WEIGHTS * steps and not self._policy.network.reserves.nnz
        return self._policy.hidden > 0 or (weights <= _MOST_WEIGHTS and self._round >= (1 if is_easy else 2))

    @property
    def _work(self) -> float:
        (steps, weights), due = self._sizes, self._due
        batch = _A_TAPE_STEP * steps + _A_WEIGHT * weights * self._is_corrected
        return (_SETTING_UP + due.steps * due.batches) * batch + due.steps * _A_STEP
