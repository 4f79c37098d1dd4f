"""A statistical bound for the true problem, from independent sampled problems.

A sampled problem's optimum is, on average over samples, at least the true one; and each bound is above its optimum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import special

from pyomo_scm.errors import OptionError
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.sample import OUTCOMES
from pyomo_scm.methods.benders.stopping import Stall
from pyomo_scm.methods.coordinator.method import Training
from pyomo_scm.program.problem import Problem
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import Job, Stream, running_job

_ITERATIONS = 200  # for each sample, when nothing else limits it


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
    settings = replace(settings, outcomes=settings.outcomes or OUTCOMES, decompose=False, floor=True)
    # Nor may training stop when the bound happens to look good.
    settings = replace(settings, gap=None, absolute_gap=None, stop=settings.stop or Stall())
    bounds = []
    with running_job(settings.seed, settings.time_limit, settings.workers, settings.progress, settings.mpi) as job:
        problem = Problem(compile_any(chain_or_model), reduced=settings.reduce)
        problem.model.flat.refuse_extras("A statistical bound", integers=False)
        for k, seed in enumerate(job.rng(Stream.OUTCOMES).integers(2**63, size=replications).tolist()):
            share = None if settings.time_limit is None else max(job.remaining / (replications - k), 1e-3)
            training = Training(problem, replace(settings, time_limit=share), Job(seed, share, job.team, job.progress))
            training.run()
            for trainer in training.parts.trainers:
                trainer.update_bound()
            bounds.append(problem.model.offset + sum(trainer.cut_bound for trainer in training.parts.trainers))
    # The two-sided quantile leaves room for skew in the replicates.
    margin = special.stdtrit(replications - 1, (1 + confidence) / 2) * np.std(bounds, ddof=1) / math.sqrt(replications)
    return StatisticalBound(float(np.mean(bounds) + margin), float(confidence), tuple(bounds))
