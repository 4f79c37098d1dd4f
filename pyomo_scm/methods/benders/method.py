"""The outer loop of nested Benders: iterate every part, choose policies, save checkpoints and decide when to stop."""

from __future__ import annotations

import math
import operator
import warnings
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from pyomo_scm.engines.engine import EngineName
from pyomo_scm.errors import ScmWarning, listing
from pyomo_scm.methods.benders.checkpoint import Checkpoints, PartTrainer, Saved, restore
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.path_trainer import PathTrainer
from pyomo_scm.methods.benders.stopping import Gap, Iterations, Rule, Snapshot, Stall, as_rule
from pyomo_scm.methods.benders.timeline import make_timeline
from pyomo_scm.methods.benders.tree_trainer import TreeTrainer
from pyomo_scm.methods.benders.turns import Turns
from pyomo_scm.methods.benders.warm_up import are_cached, kernels_work
from pyomo_scm.methods.outcome import Outcome
from pyomo_scm.program.problem import Part, Problem
from pyomo_scm.results.controller import Piece
from pyomo_scm.results.estimate import Estimate
from pyomo_scm.results.evaluate import PRECISION, Evaluation, is_small
from pyomo_scm.results.path_stream import PathStream
from pyomo_scm.results.policy import Playbook
from pyomo_scm.results.result import Status
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.running.progress import is_refuted, is_within

_HIGHS_NODES = 1500
_COMPILING_SECONDS = 20
_REVIEW_GROWTH = 1.5
_FINAL_SHARE = 0.05
_MINOR_SHARE = 0.02
_ALIKE = 0.01  # policies are not told apart for less than this share of the target gap
_ENDLESS = Stall(1000, 1e-5)


def run(problem: Problem, options: BendersOptions, job: Job) -> Outcome:
    return Training(problem, options, job).run()


class Training:
    def __init__(self, problem: Problem, options: BendersOptions, job: Job) -> None:
        self.problem, self.options, self.job = problem, options, job
        self.checkpoints = Checkpoints(problem, options, job)
        self._saved = self.checkpoints.resumed()
        # A risk measure sees the parts' profits together.
        parts = [problem.whole] if options.risk is not None else problem.parts
        parts = [saved.piece.part for saved in self._saved] or parts
        self.trainers = [
            self._trainer(k, part, self._saved[k] if self._saved else None) for k, part in enumerate(parts)
        ]
        self._on_paths = [trainer for trainer in self.trainers if isinstance(trainer, PathTrainer)]
        worth = sum(abs(trainer.part.bound) for trainer in self.trainers)
        for trainer in self._on_paths:
            trainer.is_minor = options.stabilise and abs(trainer.part.bound) < _MINOR_SHARE * worth
        self.exact = all(isinstance(trainer, TreeTrainer) for trainer in self.trainers)
        self.rule = self._stopping_rule()
        self.iteration = self.checkpoints.iteration
        self.bounds: list[float] = []
        self._turns = Turns(self.trainers)
        self._reserve = _FINAL_SHARE * (options.time_limit or 0) * (not self.exact)
        self._review_seconds, self._reviewed = 0.0, self.iteration

    def run(self) -> Outcome:
        job, first = self.job, self.iteration
        self._share_tolerance()
        for trainer in self.trainers:
            trainer.prepare(self._must_finish)
        for trainer, saved in zip(self.trainers, self._saved, strict=False):
            trainer.adopt(saved.policy_name, saved.piece)
        while (status := self._status()) is None:
            self.checkpoints.save_if_due(self.trainers, self.iteration)
            self.iteration += 1
            for trainer in self._turns.due():
                trainer.step(self._must_stop_cutting)
            self._share_tolerance()
            due = self.iteration - first >= _REVIEW_GROWTH * (self._reviewed - first) + 3
            if (
                due
                or any(t.awaits_review for t in self._on_paths)
                or all(trainer.finished for trainer in self.trainers)
            ):
                self._review()
                self._enlarge_samples()
            self._replace_refuted_samples()
        if status != "converged" and self._reviewed < self.iteration:
            self._review()
            status = "converged" if self._status() == "converged" else status
        self.checkpoints.save(self.trainers, self.iteration)
        job.record(self.iteration, self._bound())
        return self._outcome(status)

    def _trainer(self, index: int, part: Part, saved: Saved | None) -> PartTrainer:
        options = self.options
        on_tree = (
            is_small(part)
            and options.periods_per_stage == 1
            and (options.outcomes is None or part.tree_size <= len(part.stages))
        )
        engine: EngineName = options.engine if options.engine != "auto" else "highs"
        if options.engine == "auto" and on_tree and part.tree_size > _HIGHS_NODES:
            no_time_to_compile = self.job.remaining < _COMPILING_SECONDS and not are_cached()
            agree = self.job.team.agree
            engine = "highs" if agree(no_time_to_compile) or agree(not kernels_work(options.engine)) else "dense"
        timeline = (
            saved.timeline
            if saved
            else make_timeline(part, options.periods_per_stage, options.sampling == "exact" and not on_tree)
        )
        trainer: PartTrainer = (TreeTrainer if on_tree else PathTrainer)(
            part, timeline, options, self.job, index, engine
        )
        if isinstance(trainer, PathTrainer):
            trainer.evaluate = partial(self._validation, PathStream(part.flat, self.job, Stream.VALIDATION, index))
        if saved is not None:
            restore(trainer, saved)
        return trainer

    def _validation(self, stream: PathStream, piece: Piece) -> Evaluation:
        """Each part has paths of its own, so the parts' errors are independent."""
        playbook = Playbook(piece.part.flat, 0.0, {}, self.problem.reduction.price_offset, [piece])
        return Evaluation(playbook, self.job.team, stream)

    def _stopping_rule(self) -> Rule:
        options, rules = self.options, []
        given = options.gap is not None or options.absolute_gap is not None
        if (options.stop is None or given) and (options.risk is None or self.exact):
            rules.append(as_rule(Gap(*options._targets(self.exact))))
        if options.stop is not None:
            rules.append(as_rule(options.stop))
        if options.iteration_limit is not None:
            rules.append(Iterations(options.iteration_limit))
        elif options.stop is None and options.risk is not None and not self.exact:
            rules.append(Stall(100, 0.01 * options.target_gap(exact=False)))
        elif options.stop is None and options.time_limit is None:
            rules.append(_ENDLESS)
        return reduce(operator.or_, rules)

    def _must_finish(self) -> bool:
        return self.job.must_stop(self._reserve)

    def _must_stop_cutting(self) -> bool:
        return self.job.must_stop(self._reserve + min(self._review_seconds, 2 * self._reserve))

    def _bound(self) -> float:
        return self.problem.model.offset + sum(trainer.bound for trainer in self.trainers)

    def _estimate(self, error: float = math.inf) -> Estimate:
        parts = [trainer.estimate() for trainer in self.trainers]
        if error < (total := math.hypot(*(part.error for part in parts))):
            parts = [trainer.estimate(p.error * error / total) for trainer, p in zip(self.trainers, parts, strict=True)]
        profit = self.problem.model.offset + sum(part.profit for part in parts)
        broken = 1 - math.prod(1 - part.broken for part in parts)
        return Estimate(profit, math.hypot(*(part.error for part in parts)), broken=broken)

    def _risk_adjusted(self) -> float:
        return self.problem.model.offset + sum(t.risk_adjusted for t in self.trainers if isinstance(t, TreeTrainer))

    def _status(self) -> Status | None:
        job, bound, estimate = self.job, self._bound(), self._estimate()
        if self._needs_vetting(bound, estimate):
            self._review()
            estimate = self._estimate()
        for tolerance in self.rule._tolerances(bound):
            # Measure more precisely only when that could settle whether the gap is reached.
            room = tolerance - max(bound - estimate.profit, 0.0)
            if 0 < room < 2 * estimate.error and not estimate.broken:
                estimate = self._estimate(max(room / 2, PRECISION * tolerance))
        self.bounds.append(bound)
        job.record(self.iteration, bound, estimate.profit, estimate.error)
        profit = self._risk_adjusted() if self.options.risk is not None and self.exact else estimate.profit
        snapshot = Snapshot(
            self.iteration, job.elapsed, self.bounds, -math.inf if estimate.broken else profit, estimate.error
        )
        status = self.rule.status(snapshot)
        if status == "converged" and (self._is_refuted() or not all(t.is_vetted for t in self._on_paths)):
            status = self.rule.status(replace(snapshot, profit=-math.inf))
        if job.interrupted:
            status = "interrupted"
        elif status is None and self._must_stop_cutting():
            status = "time_limit"
        elif status is None and all(trainer.finished for trainer in self.trainers):
            status = "stalled"
        return next(filter(None, job.team.gather(status)), None)

    def _review(self) -> None:
        started, self._reviewed = self.job.elapsed, self.iteration
        for trainer in self.trainers:
            trainer.choose_policy()
        self._review_seconds = self.job.elapsed - started

    def _share_tolerance(self) -> None:
        """Give each part its share of the target gap. Its own profit is no guide, as goodwill can swell that."""
        bound, worth = self._bound(), sum(abs(trainer.bound) for trainer in self.trainers)
        tolerance = self.options._tolerance(bound, exact=False)
        for trainer in self._on_paths if 0 < worth < math.inf else ():
            trainer.tolerance = tolerance * abs(trainer.bound) / worth
            trainer.alike = _ALIKE * (trainer.tolerance or _ALIKE * abs(bound * trainer.bound) / worth)

    def _needs_vetting(self, bound: float, estimate: Estimate) -> bool:
        """Whether the gap looks reached, with a policy that may yet break a row."""
        reached = any(is_within(tolerance, bound, estimate.profit, 0.0) for tolerance in self.rule._tolerances(bound))
        unvetted = not all(trainer.is_vetted for trainer in self._on_paths)
        return reached and unvetted and not estimate.broken and self._reviewed < self.iteration

    def _is_refuted(self) -> bool:
        estimate = self._estimate()
        sampled = self.options.risk is None and not all(trainer.bound_is_exact for trainer in self.trainers)
        return sampled and not estimate.broken and is_refuted(self._bound(), estimate.profit, estimate.error)

    def _replace_refuted_samples(self) -> None:
        for trainer in self._on_paths if self._is_refuted() else ():
            if trainer.is_refuted:
                trainer.drop_refuted()
            if trainer.is_refuted and trainer.can_enlarge:
                trainer.enlarge(self._must_stop_cutting)

    def _held_up_by_sampling(self) -> list[PathTrainer]:
        bound, estimate = self._bound(), self._estimate()
        tolerance = min(self.rule._tolerances(bound), default=0.0)
        if is_within(tolerance, bound, estimate.profit, 2 * estimate.error) or self.options.risk is not None:
            return []
        return [trainer for trainer in self._on_paths if trainer.sampling_holds_gap_up()]

    def _enlarge_samples(self) -> None:
        for trainer in self._held_up_by_sampling():
            if trainer.can_enlarge:
                trainer.enlarge(self._must_stop_cutting)

    def _outcome(self, status: Status) -> Outcome:
        options, trainers = self.options, self.trainers
        solves, fallbacks, _ = np.sum(
            self.job.team.gather(np.sum([trainer.solves() for trainer in trainers], axis=0)), axis=0
        )
        sampled = [trainer.outcomes for trainer in trainers if trainer.is_sampled]
        outcome = Outcome(
            [trainer.piece() for trainer in trainers],
            self._bound(),
            "exact" if all(trainer.bound_is_exact for trainer in trainers) else "sampled",
            status,
            self.iteration,
            exact_profit=self._estimate() if self.exact else None,
            notes=self._notes(status, sampled),
            details={
                "policy": ", ".join(dict.fromkeys(trainer.policy_name for trainer in trainers)),
                "mean_value_bound": self.problem.model.offset + sum(trainer.part.bound for trainer in trainers),
                "parts": len(trainers),
                "states": max(trainer.states for trainer in trainers),
                "outcomes": max(sampled, default=None),
                "cuts": sum(pool.count for trainer in trainers for pool in trainer.cutter.pools),
                "stage_solves": int(solves),
                "fallbacks": int(fallbacks),
                "optimistic": options.periods_per_stage > 1,
            },
            tolerance=max(self.rule._tolerances(self._bound()), default=None) if options.risk is None else None,
        )
        if status == "converged" and (target := outcome.tolerance) is not None and not self.exact:
            # Fresh paths must be enough to confirm the gap. HiGHS is slow for each, so it takes no more than that.
            room = target - max(outcome.bound - self._estimate().profit, 0.0)
            slow = any(trainer.cutter.engine == "highs" for trainer in trainers)
            outcome.wanted_error = room / 3 if slow else min(room / 3, PRECISION * target)
        if options.risk is not None:
            outcome.details["risk_adjusted_profit"] = self._risk_adjusted() if self.exact else None
        return outcome

    def _notes(self, status: Status, sample_sizes: list[int]) -> list[str]:
        options, notes = self.options, self.checkpoints.failures[-1:]
        if status != "converged" and self._held_up_by_sampling() and options.periods_per_stage == 1:
            notes.append(
                f"Sampling error holds the gap up: the cuts have solved their sample of {max(sample_sizes)} outcomes "
                "a period. Raise outcomes, or use sampling='exact'."
            )
        if rows := [row for trainer in self._on_paths for row in trainer.rows_without_limit()]:
            notes.append(
                f"{listing(rows, most=3)} must cover a random quantity that has no limit, so no policy keeps it "
                "always. This one may break it far in the tail."
            )
            warnings.warn(notes[-1], ScmWarning, stacklevel=2)
        if options.sampling == "fresh" and sample_sizes:
            notes.append("Cuts from fresh samples can overshoot, so the bound may lie below the best profit.")
        if options.periods_per_stage > 1:
            notes.append(
                f"The bound is optimistic: it lets decisions see {options.periods_per_stage} periods at once. "
                "The policy and its profit do not."
            )
        if options.risk is not None:
            notes.append(
                "The bound is on the risk-adjusted value and the profit is the plain mean, so the gap is minus a "
                "risk premium, not a distance from the optimum."
            )
        return notes
