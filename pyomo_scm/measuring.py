"""Measures a method's policy on fresh paths, and holds its status to what they show."""

import warnings

from pyomo_scm.errors import ScmWarning
from pyomo_scm.methods.options import Options
from pyomo_scm.methods.outcome import Outcome
from pyomo_scm.results.evaluate import PRECISION, Estimate, Evaluation
from pyomo_scm.results.policy import Playbook
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.running.progress import is_within

_PILOT_PATHS = 512
_SECONDS_AFTER_INTERRUPT = 1.0


def measure(playbook: Playbook, outcome: Outcome, settings: Options, job: Job) -> Estimate:
    """The policy's profit. The outcome's status and notes are brought into line with it."""
    estimate = outcome.exact_profit or _sample(playbook, outcome, settings, job)
    if estimate.broken > 0:
        outcome.notes.append(
            f"On {estimate.broken:.2%} of paths the policy meets a period whose rows cannot all hold. "
            "The profit counts those paths as if the rows were broken as little as possible."
        )
        warnings.warn(outcome.notes[-1], ScmWarning, stacklevel=3)
    promised = outcome.target_gap if outcome.status == "converged" else None
    if promised is not None and not is_within(promised, outcome.bound, estimate.profit, estimate.error):
        outcome.status = "finished"
        outcome.notes.append("The gap was reached on validation paths, but the fresh paths did not confirm it.")
    return estimate


def _sample(playbook: Playbook, outcome: Outcome, settings: Options, job: Job) -> Estimate:
    """Take paths until the interval is a small part of the gap, or time is up."""
    deadline = job.time_limit

    def out_of_time() -> bool:
        nonlocal deadline
        if job.interrupted:
            deadline = min(deadline, job.elapsed + _SECONDS_AFTER_INTERRUPT)
        return job.elapsed >= deadline

    evaluation = Evaluation(playbook, job, Stream.FINAL)
    estimate = evaluation.extend(min(_PILOT_PATHS, settings.paths), out_of_time)
    wanted = outcome.wanted_error or PRECISION * settings.target_gap(exact=False) * abs(estimate.profit)
    if estimate.error > wanted:
        needed = 1.1 * estimate.paths * (estimate.error / wanted) ** 2 if wanted else settings.paths
        estimate = evaluation.extend(int(min(needed, settings.paths)), out_of_time)
    return estimate
