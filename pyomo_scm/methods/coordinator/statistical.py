"""A statistical bound for the true problem, from independent sampled problems.

A sampled problem's optimum is, on average over samples, at least the true one; and each bound is above its optimum.
"""

from __future__ import annotations

import copy
import math
import sys
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import special

from pyomo_scm.errors import OptionError
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.sample import OUTCOMES
from pyomo_scm.methods.benders.stopping import Stall
from pyomo_scm.methods.coordinator.alike import alike_together
from pyomo_scm.methods.coordinator.method import Training
from pyomo_scm.methods.coordinator.parts import Parts
from pyomo_scm.methods.relaxations.relaxation import NARROW, Goal, Repeatable
from pyomo_scm.program.problem import Part, Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import Job, Stream, running_job

_ITERATIONS = 200  # for each sample, when nothing else limits it
_PILOT_SHARE = 0.15  # of the time limit: more than a sample's, since it also trains a policy
_SOLVED = 1e-3  # of a relaxation's bound: a tenth of the usual gap


@dataclass(frozen=True)
class StatisticalBound:
    """The best expected profit of the true problem is at most `bound`, with about this `confidence`."""

    bound: float
    confidence: float
    replicates: tuple[float, ...]  # each sample's own bound


def statistical_bound(
    chain_or_model: Any, *, replications: int = 10, confidence: float = 0.95, **options: Any
) -> StatisticalBound:
    """Train Benders on independent samples, and take the top of Student's interval for the mean of their bounds.

    `options` are those of Benders. `time_limit` is shared among the samples, and `iteration_limit` is for each.
    """
    if not isinstance(replications, Integral) or replications < 2:
        raise OptionError(f"replications must be a whole number from 2 up, not {replications!r}.")
    if not isinstance(confidence, Real) or not 0.5 <= confidence < 1:
        raise OptionError(f"confidence must be at least 0.5 and below 1, not {confidence!r}.")
    settings = BendersOptions.from_keywords("benders", options)
    if settings.risk is not None or settings.sampling != "fixed" or settings.checkpoint or settings.resume:
        raise OptionError("A statistical bound needs sampling='fixed', and takes no risk, checkpoint or resume.")
    if settings.time_limit is None and settings.iteration_limit is None and settings.stop is None:
        settings = replace(settings, iteration_limit=_ITERATIONS)
    # A sample that grew because of its own bound would no longer be unbiased.
    settings = replace(settings, outcomes=settings.outcomes or OUTCOMES, floor=True)
    # Nor may training stop when the bound happens to look good.
    settings = replace(settings, gap=None, absolute_gap=None, stop=settings.stop or Stall())
    bounds = []
    with running_job(settings.seed, settings.time_limit, settings.workers, settings.progress, settings.mpi) as job:
        problem = alike_together(Problem(compile_any(chain_or_model), reduced=settings.reduce), settings)
        problem.model.flat.refuse_extras("A statistical bound", integers=False)
        *seeds, pilot = job.rng(Stream.OUTCOMES).integers(2**63, size=replications + 1).tolist()
        relaxed = _choose_relaxations(problem, settings, _within(job, pilot, _PILOT_SHARE))
        for k, seed in enumerate(seeds):
            own = _within(job, seed, 1 / (replications - k))
            bounds.append(problem.model.offset + _replicate(problem, relaxed, settings, own))
    # The two-sided quantile leaves room for skew in the replicates.
    margin = special.stdtrit(replications - 1, (1 + confidence) / 2) * np.std(bounds, ddof=1) / math.sqrt(replications)
    return StatisticalBound(float(np.mean(bounds) + margin), float(confidence), tuple(bounds))


def _within(job: Job, seed: int, share: float) -> Job:
    """A job with this share of the time left."""
    return Job(seed, max(share * job.remaining, 1e-3) if job.time_limit < math.inf else None, job.team, job.progress)


def _train(problem: Problem, settings: BendersOptions, job: Job) -> Parts:
    training = Training(
        problem, replace(settings, time_limit=job.time_limit if job.time_limit < math.inf else None), job
    )
    training.run()
    for trainer in training.parts.trainers:
        trainer.update_bound()
    return training.parts


def _choose_relaxations(problem: Problem, settings: BendersOptions, job: Job) -> dict[Part, Repeatable]:
    """Where a relaxation is tighter than a part's own cuts. A sample that chose it must not also measure it."""
    if not settings.decompose or all(part.states <= NARROW for part in problem.parts):
        return {}
    chosen = {}
    for part in _train(problem, settings, job).sampled:
        best, cuts = part.best_relaxation(), part.benders
        found = best.unbiased_bound() if isinstance(best, Repeatable) else math.inf
        if isinstance(best, Repeatable) and found < math.inf and (found < cuts.cut_bound or not cuts.iteration):
            chosen[part.part] = best
    return chosen


def _replicate(problem: Problem, relaxed: dict[Part, Repeatable], settings: BendersOptions, job: Job) -> float:
    """One sample's bound. Parts share the time by their worth."""
    total, left = 0.0, sum(abs(part.bound) for part in problem.parts)
    for part, relaxation in relaxed.items():
        own = _within(job, job.seed, abs(part.bound) / left if 0 < left < math.inf else 1 / len(problem.parts))
        fresh, goal = relaxation.afresh(own), Goal(part.bound, 0.0, 0.0)
        for _ in range(settings.iteration_limit or sys.maxsize):
            goal = goal._replace(bound=fresh.step(goal, own.must_stop).value)
            if job.team.agree(own.must_stop()) or fresh.potential <= _SOLVED * abs(goal.bound):
                break
        found = fresh.unbiased_bound()
        total, left = total + (found if found < math.inf else part.bound), left - abs(part.bound)
    rest = copy.copy(problem)
    rest.parts = [part for part in problem.parts if part not in relaxed]
    if rest.parts:
        trained = _train(rest, replace(settings, decompose=False), _within(job, job.seed, 1.0))
        total += sum(trainer.cut_bound for trainer in trained.trainers)
    return total
