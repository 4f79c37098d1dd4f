"""What training found, as an outcome with its notes and details."""

import math
import warnings

import numpy as np

from pyomo_scm.errors import ScmWarning, listing
from pyomo_scm.evaluation.evaluate import PRECISION
from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.coordinator.fast_paths import together
from pyomo_scm.methods.coordinator.parts import Parts
from pyomo_scm.methods.outcome import Outcome, Status
from pyomo_scm.uncertainty.polynomial import ranges


def outcome_of(parts: Parts, status: Status, iterations: int, tolerances: list[float], held_up: bool) -> Outcome:
    trainers, options, estimate = parts.trainers, parts.trainers[0].options, parts.estimate()
    solves, fallbacks, _ = trainers[0].job.team.add_up(np.sum([part.solves() for part in parts.all], axis=0))
    outcomes = max((trainer.outcomes for trainer in trainers if trainer.is_sampled), default=None)
    deciding = [part for part in parts.all if part.part.states] or parts.all
    details = {
        "policy": ", ".join(dict.fromkeys(part.policy_name for part in deciding)),
        "mean_value_bound": parts.offset + sum(trainer.part.bound for trainer in trainers),
        "parts": len(trainers),
        "states": max(trainer.part.states for trainer in trainers),
        "outcomes": outcomes,
        "cuts": sum(pool.count for trainer in trainers for pool in trainer.cutter.pools),
        "stage_solves": int(solves),
        "fallbacks": int(fallbacks),
        "fast_paths": together(part.fast_paths() for part in parts.all),
        "optimistic": options.periods_per_stage > 1,
    }
    pieces, exact = [part.piece() for part in parts.all], None if parts.sampled else estimate
    outcome = Outcome(pieces, parts.bound, "exact" if parts.bound_is_exact else "sampled", status, iterations, exact)
    outcome.details, notes = details, outcome.notes
    if held_up and options.periods_per_stage == 1:
        notes.append(
            f"Sampling error holds the gap up: the cuts have solved their sample of {outcomes} outcomes a period. "
            "Raise outcomes, or use sampling='exact'."
        )
    if rows := [row for trainer in trainers for row in _rows_without_limit(trainer)]:
        notes.append(
            f"{listing(rows, most=3)} must cover a random quantity that has no limit, so no policy keeps it always. "
            "This one may break it far in the tail."
        )
        warnings.warn(notes[-1], ScmWarning, stacklevel=2)
    if status != "converged" and any(len(part.part.flat.integers) for part in parts.sampled):
        notes.append("With lots or integer variables on a large tree, most of the gap is usually in the bound.")
    if options.sampling == "fresh" and outcomes:
        notes.append("Cuts from fresh samples can overshoot, so the bound may lie below the best profit.")
    if options.periods_per_stage > 1:
        notes.append(
            f"The bound is optimistic: it lets decisions see {options.periods_per_stage} periods at once. "
            "The policy and its profit do not."
        )
    if options.risk is not None:
        outcome.details["risk_adjusted_profit"] = None if parts.sampled else parts.risk_adjusted
        notes.append(
            "The bound is on the risk-adjusted value and the profit is the plain mean, so the gap is minus a "
            "risk premium, not a distance from the optimum."
        )
    elif tolerances:
        outcome.tolerance = target = max(tolerances)
        if status == "converged":
            # Fresh paths must be enough to confirm the gap. HiGHS is slow for each, so it takes no more than that.
            enough = (target - max(parts.bound - estimate.profit, 0.0)) / 3
            slow = any(trainer.cutter.engine == "highs" for trainer in trainers)
            outcome.wanted_error = enough if slow else min(enough, PRECISION * target)
    return outcome


def _rows_without_limit(trainer: Trainer) -> list[str]:
    """The rows that gave feasibility cuts, and whose right-hand sides can be arbitrarily high."""
    flat, causes = trainer.part.flat, {row for pool in trainer.cutter.pools for rows in pool.reasons for row in rows}
    spans = zip(flat.random_rhs, ranges(list(flat.random_rhs.values())), strict=True)
    return [flat.describe_row(i) for i, (_, high) in spans if high == math.inf and flat.describe_row(i) in causes]
