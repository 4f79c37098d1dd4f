"""The outer loop: step the parts, review their policies, save checkpoints and decide when to stop."""

from __future__ import annotations

import math
from dataclasses import replace

from pyomo_scm.errors import OptionError
from pyomo_scm.evaluation.evaluate import PRECISION, is_small
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.stopping import Snapshot
from pyomo_scm.methods.benders.timeline import make_timeline
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.coordinator.alike import alike_together
from pyomo_scm.methods.coordinator.checkpoint import Checkpoints, Saved
from pyomo_scm.methods.coordinator.exact_part import ExactPart, suits_extensive_form
from pyomo_scm.methods.coordinator.fill_rates import FillRates
from pyomo_scm.methods.coordinator.integer_part import IntegerPart
from pyomo_scm.methods.coordinator.parts import Parts
from pyomo_scm.methods.coordinator.sampled_part import SampledPart
from pyomo_scm.methods.coordinator.summary import outcome_of
from pyomo_scm.methods.coordinator.tree_part import TreePart
from pyomo_scm.methods.coordinator.warm_up import first_engine
from pyomo_scm.methods.options import DEFAULT_GAP
from pyomo_scm.methods.outcome import Outcome, Status
from pyomo_scm.program.problem import Part, Problem
from pyomo_scm.running.job import Job
from pyomo_scm.running.progress import is_within

_REVIEW_GROWTH, _FIRST_REVIEW = 1.5, 3  # reviews thin out, so that their share of the time falls
_FINAL_SHARE = 0.05  # of the time limit is kept for the fresh paths, whose interval shrinks only as its root
_MINOR_SHARE = 0.02  # of the profit: even a poor policy for such a part costs little of the target gap


def run(problem: Problem, options: BendersOptions, job: Job) -> Outcome:
    flat = problem.model.flat
    if options.risk is not None:
        flat.refuse_extras("A risk measure")
    if len(flat.expected_rows) and (options.checkpoint or options.resume):
        raise OptionError("A fill rate takes several solves, so it excludes checkpoint and resume.")
    problem = alike_together(problem, options)
    parts = problem.parts if len(flat.expected_rows) else []
    if floored := [k for k, part in enumerate(parts) if part.floors and not suits_extensive_form(part)]:
        return FillRates(problem, floored, options, job, lambda *given: Training(*given).run()).run()
    return Training(problem, options, job).run()


class Training:
    def __init__(self, problem: Problem, options: BendersOptions, job: Job) -> None:
        self._options, self._job = options, job
        self._checkpoints = Checkpoints(problem, options, job)
        self._saved = saved = self._checkpoints.resumed()
        # A risk measure sees the parts' profits together.
        parts = [each.piece.part for each in saved] or (problem.parts if options.risk is None else [problem.whole])
        made = [self._part(k, part, saved[k] if saved else None) for k, part in enumerate(parts)]
        self.parts, worth = Parts(made, problem.model.offset), sum(abs(part.bound) for part in parts)
        for part in self.parts.sampled:
            part.is_minor = options.stabilise and abs(part.part.bound) < _MINOR_SHARE * worth
        self._rule = options._stopping_rule(exact=not self.parts.sampled)
        self._first = self._reviewed = self.iteration = self._checkpoints.iteration
        self._bounds: list[float] = []
        self._reserve, self._review_seconds = _FINAL_SHARE * (options.time_limit or 0) * bool(self.parts.sampled), 0.0

    def run(self) -> Outcome:
        parts = self.parts
        self._share_tolerance()
        for part in parts.all:
            part.prepare()
        for part, saved in zip(parts.all, self._saved, strict=False):
            part.enter(saved.piece.controller)
        while (status := self._status()) is None:
            self._checkpoints.save_if_due(parts, self.iteration)
            self.iteration += 1
            for part in parts.due():
                part.step(self._must_stop_cutting)
            self._share_tolerance()
            due = self.iteration - self._first >= _REVIEW_GROWTH * (self._reviewed - self._first) + _FIRST_REVIEW
            if due or parts.finished or any(part.awaits_review for part in parts.sampled):
                self._review()
                for part in self._held_up_by_sampling():
                    part.enlarge_sample(self._must_stop_cutting)
            for part in parts.sampled if parts.is_refuted else ():
                part.replace_if_refuted(self._must_stop_cutting)
        if status != "converged" and self._reviewed < self.iteration:
            self._review()
            status = "converged" if self._status() == "converged" else status
        self._checkpoints.save(parts, self.iteration)
        self._job.record(self.iteration, parts.bound)
        held_up = status != "converged" and bool(self._held_up_by_sampling())
        outcome = outcome_of(parts, status, self.iteration, self._rule._tolerances(parts.bound), held_up)
        outcome.notes[:0] = self._checkpoints.failures[-1:]
        return outcome

    def _part(self, index: int, part: Part, saved: Saved | None) -> SampledPart | TreePart:
        options = self._options
        unsampled = options.outcomes is None or part.tree_size <= len(part.stages)
        on_tree = is_small(part) and options.periods_per_stage == 1 and unsampled
        if has_extras := bool(len(part.flat.integers) or part.floors):
            on_tree = suits_extensive_form(part) and (on_tree or part.floors is not None)
        spread = options.sampling == "exact" and not on_tree
        timeline = saved.timeline if saved else make_timeline(part, 1 if on_tree else options.periods_per_stage, spread)
        engine = first_engine(options.engine, timeline.part.stages, part.tree_size if on_tree else 0, self._job)
        benders = Trainer(timeline, options, self._job, index, engine, on_tree)
        if saved is not None:
            saved.restore(benders)
        kinds = (IntegerPart, ExactPart) if has_extras else (SampledPart, TreePart)
        return kinds[on_tree](benders, lambda: self._job.must_stop(self._reserve))

    def _status(self) -> Status | None:
        job, parts, bound, estimate = self._job, self.parts, self.parts.bound, self.parts.estimate()
        tolerances = self._rule._tolerances(bound)
        looks_done = not estimate.broken and any(is_within(each, bound, estimate.profit, 0.0) for each in tolerances)
        if looks_done and self._reviewed < self.iteration and not all(part.is_vetted for part in parts.sampled):
            self._review()
            estimate = parts.estimate()
        for tolerance in tolerances:
            # Measure more precisely only when that could settle whether the gap is reached.
            room = tolerance - max(bound - estimate.profit, 0.0)
            if 0 < room < 2 * estimate.error and not estimate.broken:
                estimate = parts.estimate(max(room / 2, PRECISION * tolerance))
        self._bounds.append(bound)
        job.record(self.iteration, bound, estimate.profit, estimate.error)
        profit = parts.risk_adjusted if self._options.risk is not None and not parts.sampled else estimate.profit
        now = Snapshot(
            self.iteration, job.elapsed, self._bounds, -math.inf if estimate.broken else profit, estimate.error
        )
        status = self._rule.status(now)
        if status == "converged" and (parts.is_refuted or not all(part.is_vetted for part in parts.sampled)):
            status = self._rule.status(replace(now, profit=-math.inf))
        if job.interrupted:
            status = "interrupted"
        elif status is None:
            status = "time_limit" if self._must_stop_cutting() else "stalled" if parts.finished else None
        return next(filter(None, job.team.gather(status)), None)

    def _must_stop_cutting(self) -> bool:
        return self._job.must_stop(self._reserve + min(self._review_seconds, 2 * self._reserve))

    def _share_tolerance(self) -> None:
        bound = self.parts.bound
        self.parts.share_tolerance(self._options._tolerance(bound, exact=False), DEFAULT_GAP * abs(bound))

    def _review(self) -> None:
        started, self._reviewed = self._job.elapsed, self.iteration
        for part in self.parts.sampled:
            part.review()
        self._review_seconds = self._job.elapsed - started

    def _held_up_by_sampling(self) -> list[SampledPart]:
        bound, estimate = self.parts.bound, self.parts.estimate()
        tolerance = min(self._rule._tolerances(bound), default=0.0)
        if is_within(tolerance, bound, estimate.profit, 2 * estimate.error) or self._options.risk is not None:
            return []
        return [part for part in self.parts.sampled if part.sampling_holds_gap_up]
