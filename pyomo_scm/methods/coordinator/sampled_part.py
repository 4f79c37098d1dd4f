"""A part whose tree is too large to walk: shares its steps among policies, relaxations and cuts."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

from pyomo_scm.arrays import Floats
from pyomo_scm.evaluation.contest import Contest
from pyomo_scm.evaluation.estimate import Estimate
from pyomo_scm.methods.benders.trainer import Stop, Trainer
from pyomo_scm.methods.benders.trust_region import FEW_STATES, LITTLE
from pyomo_scm.methods.benders.window import Schedule
from pyomo_scm.methods.coordinator import registry
from pyomo_scm.methods.coordinator.fast_paths import PLAN, RELAXATIONS, fast_paths, ruled_out_by, suits_a_plan
from pyomo_scm.methods.coordinator.proposers import REPLANNING_SHARE, Standing
from pyomo_scm.methods.coordinator.warm_up import kernels_ready
from pyomo_scm.methods.relaxations.ladder import Ladder
from pyomo_scm.methods.relaxations.relaxation import NARROW, Goal, Relaxation, Relaxations
from pyomo_scm.policies.controller import Controller, Piece
from pyomo_scm.policies.greedy import Greedy
from pyomo_scm.policies.replanning import Replanner
from pyomo_scm.running.progress import ROUNDING, is_refuted

_RACE_PATHS, _SLOW_RACE_PATHS, _MINOR_RACE_PATHS = 4096, 1024, 128  # fewer where a path is dear or matters little
_RACE_PERIODS = 20  # a longer path tells more, so a race needs fewer of them
_MINOR_ITERATIONS = 8  # between a minor part's reviews, on top of doubling
_GROWTH, _MOST_OUTCOMES = 3, 3000  # tripling leaves few restarts; past 3,000 an iteration takes seconds
_IDLE_ITERATIONS = 50  # with no gain, by when the forward passes have met every likely outcome
_GREEDY_ITERATIONS = 3  # with no limit on the trust radius, before that is believed
_RELAXATION_DOUBT = 2.0  # intervals, which chance passes once in 20,000 looks
_TRIAL_ITERATIONS, _HASTE = 5, 4  # cuts that are then far behind a relaxation leave most of the time to the plan
_BREAKS = 8  # broken paths studied at a time: as many as a first iteration has


class SampledPart:
    is_minor = False  # one of many parts, so it gets less care: short and rare races
    tolerance = 0.0  # its share of the target gap, in money
    time_share = 1.0  # its share of the gap that is left
    _relaxations: Relaxations | None = None
    _compiled: bool | None = None  # None until the kernels are ready, or have failed
    _reviewed = _feasibility_cuts = 0  # at the last review
    _was_settled = _has_swept = _failed_trial = False

    def __init__(self, benders: Trainer, stop: Stop) -> None:
        self.benders, self.part, options = benders, benders.part, benders.options
        # Without a state or a plan, or under a risk measure, the cuts' own policy is the only one.
        competes = options.stabilise and options.risk is None and self.part.states > 0
        is_doubtful = competes and not suits_a_plan(self.part)
        competes, self._awaits_trial = competes and not is_doubtful, is_doubtful and self.part.states > FEW_STATES
        self.contest = Contest(self.part, benders.job, benders.index, options.paths, stop, by_cuts=not competes)
        self._proposers = [make() for make in registry.PROPOSERS if competes]
        self._schedule, self._ladder = Schedule(options, benders.job), Ladder(self.part.relaxed)

    def prepare(self) -> None:
        self._use_kernels()
        if math.isinf(self.benders.bound) or self.benders.options.risk is not None:
            self.benders.update_bound()
        self._hear_proposals("start")
        if not self.contest.name:
            self.enter(self.benders.greedy())

    def step(self, stop: Stop) -> None:
        """Train the policy if that is due; then a relaxation if one is left, and otherwise the cuts."""
        benders = self.benders
        if self.is_minor and benders.job.team.agree(stop()):
            return
        self._use_kernels()
        self._hear_proposals("step")
        if (paths := self.contest.new_broken_paths(_BREAKS)) is not None:
            benders.cut_along(self.contest.incumbent, paths, stop)
        goal = Goal(benders.bound, self.gap, self.tolerance, self.time_share)
        if (
            self._relaxations
            and not self._awaits_trial
            and (bound := self._relaxations.step(goal, 1e-5 * abs(benders.bound), stop))
        ):
            benders.other_bound = min(benders.other_bound, bound)
            return
        self._has_swept |= self._schedule.iterate(benders, stop, goal.gap, goal.target, goal.share)
        # If cuts near the centre gain little while the gap is wide, those that are missing lie further off.
        benders.trust_region.adapt(self._cuts_gain_little, lift=benders.idle > 0 or self.policy_name == Greedy.name)

    def review(self) -> None:
        """Race the policies that the cuts now give."""
        benders, contest = self.benders, self.contest
        unsafe = not self.is_vetted or contest.estimate.broken > 0
        wait = self._reviewed + _MINOR_ITERATIONS if self.is_minor and not unsafe else 0
        if benders.iteration <= self._reviewed + wait:
            return
        self._reviewed, self._was_settled, self._has_swept = benders.iteration, self._is_settled, False
        # An incumbent from before the last feasibility cut may break it in outcomes too rare to be drawn.
        if not self._proposers or self._feasibility_cuts != benders.cutter.feasibility_cuts():
            contest.name, self._feasibility_cuts = "", benders.cutter.feasibility_cuts()
        # Until the cuts have lowered the bound, their policy has no chance.
        elif not unsafe and benders.residual > self.gap and not _is_below(benders.cut_bound, self.part.bound):
            return
        # Once the cuts' own policy has won, only a newer one is likely to beat it.
        if self.policy_name != Greedy.name:
            self._hear_proposals("review")
        if self.enter(greedy := benders.greedy()) and self._proposers:
            benders.trust_region.centre = greedy
        if self._awaits_trial and self._compiled:
            self._try_plan()
        if self.gap > LITTLE * benders.residual:  # then what to do next turns on whether the gap is real
            contest.refine(max(self.gap, self.tolerance) / 4)

    def enter(self, controller: Controller) -> bool:
        """Race a policy against the incumbent, and say whether it won."""
        centre = self.benders.trust_region.centre
        slow = Replanner.name in (controller.name, self.policy_name, centre and centre.name) or not self._compiled
        paths = _MINOR_RACE_PATHS if self.is_minor else _SLOW_RACE_PATHS if slow else _RACE_PATHS
        paths = min(paths, max(_RACE_PERIODS * paths // len(self.part.stages), _MINOR_RACE_PATHS))
        # The greedy policy is quicker to run than any that re-plans, and knows best how to keep the rows.
        wins_ties = slow and controller.name == Greedy.name
        seconds = REPLANNING_SHARE * self.benders.job.remaining if controller.name == Replanner.name else math.inf
        return self.contest.enter(controller, paths, wins_ties, seconds)

    def enlarge_sample(self, stop: Stop) -> None:
        """The policy is kept, and so is the bound until it is refuted or overruled."""
        if self._can_enlarge:
            self.benders.resample(_GROWTH * self.benders.outcomes, stop)
            self._schedule, self._was_settled = Schedule(self.benders.options, self.benders.job), False
            self._feasibility_cuts = -1 if self.benders.cutter.feasibility_cuts() else 0

    def replace_if_refuted(self, stop: Stop) -> None:
        """Forget a sampled bound that the policy has beaten. If it was this sample's, draw a larger one."""
        if not self.is_refuted:
            return
        benders = self.benders
        if not benders.other_bound.exact:
            benders.other_bound = benders.mean_value_bound
            if self._relaxations:
                self._relaxations.abandon()
        benders.earlier_bound = math.inf
        if self.is_refuted:
            self.enlarge_sample(stop)
            benders.earlier_bound = math.inf

    def estimate(self, error: float = math.inf) -> Estimate:
        return self.contest.refine(error)

    def piece(self) -> Piece:
        return replace(self.contest.incumbent, valuer=self.benders.greedy(relaxed=True))

    def solves(self) -> Floats:
        return self.benders.solves() + (self._relaxations.solves() if self._relaxations else 0)

    def best_relaxation(self) -> Relaxation | None:
        return self._relaxations.best() if self._relaxations else None

    def fast_paths(self) -> dict[str, str]:
        options, ruled_out = self.benders.options, dict[str, str]()
        if not self._compiled:
            why = "the solve ended before the kernels were compiled" if self._compiled is None else "Numba failed"
            ruled_out = dict.fromkeys((PLAN, RELAXATIONS), f"no: {why}")
        elif self.part.states > NARROW and not self._ladder.is_begun:
            ruled_out[RELAXATIONS] = "no: the solve ended before their turn"
        if self._failed_trial:
            ruled_out[PLAN] = "no: it might break most rows, and lost to the first few cuts"
        return fast_paths(self.part, self._ladder, ruled_out | ruled_out_by(options, self.benders.cutter.engine))

    @property
    def policy_name(self) -> str:
        return self.contest.name

    @property
    def gap(self) -> float:
        return self.benders.bound - self.contest.estimate.profit

    @property
    def finished(self) -> bool:
        return self.benders.idle >= _IDLE_ITERATIONS and not (self._can_enlarge and self.sampling_holds_gap_up)

    @property
    def awaits_review(self) -> bool:
        """Whether the cuts have settled or swept since the last review, so that waiting gains nothing."""
        return self._has_swept or (self._is_settled and not self._was_settled)

    @property
    def sampling_holds_gap_up(self) -> bool:
        return self.benders.is_sampled and self._is_settled

    @property
    def is_vetted(self) -> bool:
        """Whether the incumbent was chosen in the light of all that the cuts know about keeping the rows."""
        risky = self.part.flat.can_be_infeasible
        return not risky or (self._reviewed > 0 and self._feasibility_cuts == self.benders.cutter.feasibility_cuts())

    @property
    def is_refuted(self) -> bool:
        """Whether the policy earns more than a sampled bound allows, which shows that the sample is wrong."""
        benders, estimate = self.benders, self.contest.estimate
        comparable = benders.options.risk is None and not estimate.broken and not benders.bound_is_exact
        # A relaxation's bound can be exactly tight, and is dropped for good, so chance must not refute it.
        doubt = _RELAXATION_DOUBT if benders.bound == benders.other_bound.value else 1.0
        return comparable and is_refuted(benders.bound, estimate.profit, doubt * estimate.error)

    @property
    def _is_settled(self) -> bool:
        """Whether the cuts have all but solved their problem, and most of the gap remains."""
        return self.benders.trust_region.greedy_iterations >= _GREEDY_ITERATIONS and self._cuts_gain_little

    @property
    def _is_polishing(self) -> bool:
        return self._relaxations is not None and self._relaxations.is_polishing

    @property
    def _cuts_gain_little(self) -> bool:
        return self.gap - self.contest.estimate.error > LITTLE * self.benders.residual

    @property
    def _can_enlarge(self) -> bool:
        benders, options = self.benders, self.benders.options
        free = options.sampling == "fixed" and options.outcomes is None and options.risk is None
        return free and benders.is_sampled and benders.outcomes * _GROWTH <= _MOST_OUTCOMES

    def _work(self) -> float:
        """What cutting has done, by which the plan's rounds are paced."""
        benders = self.benders
        is_futile = (
            benders.iteration >= _TRIAL_ITERATIONS
            and bool(self.contest.name)
            and benders.cut_bound - benders.bound > self.gap
        )
        return float(sum(benders.job.team.gather(self.solves()[2]))) * (
            _HASTE if is_futile or self._is_polishing else 1
        )

    def _try_plan(self) -> None:
        """A doubtful plan and its like take part only if its first round beats the policy of the first few cuts."""
        self._proposers, self._awaits_trial = [make() for make in registry.PROPOSERS], False
        self._hear_proposals("start")
        self.contest.by_cuts = self._failed_trial = self.policy_name == Greedy.name
        if self._failed_trial:
            self._proposers, self.benders.trust_region.centre = [], None

    def _hear_proposals(self, occasion: Literal["start", "step", "review"]) -> None:
        now = Standing(occasion, self.benders, self.contest, bool(self._compiled), self._work(), self._is_polishing)
        for proposer in self._proposers:
            for controller in proposer.propose(now):
                self.enter(controller)

    def _use_kernels(self) -> None:
        """Once they are worth it and ready, switch to the dense engine and begin the relaxations."""
        benders, options = self.benders, self.benders.options
        has_plans = bool(self._proposers) or self._awaits_trial
        if self._compiled is not None or not (has_plans or options.engine == "auto"):
            return
        self._compiled = kernels_ready(benders, plans=has_plans or self.part.states > NARROW)
        if self._compiled and options.engine == "auto":
            benders.cutter.engine = "dense"
        if self._compiled and RELAXATIONS not in ruled_out_by(options, "dense"):
            self._relaxations = Relaxations(
                each for kind in registry.RELAXATIONS for each in kind(benders, self._ladder)
            )


def _is_below(bound: float, other: float) -> bool:
    return bound < other and not math.isclose(bound, other, rel_tol=ROUNDING)
