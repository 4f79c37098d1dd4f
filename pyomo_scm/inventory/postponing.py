"""Puts off the first period's lots that gain next to nothing, since a planner must place those today.

Ordering a lot now or next period often earns nearly the same, and training then picks one by chance. So each lot that
MRP would not place yet is tried on common paths: first put off, and then cut to its least size.
"""

import numpy as np

from pyomo_scm.arrays import SINGLES, Floats
from pyomo_scm.inventory.ascent import PathBatch
from pyomo_scm.policies.decision_rule import Rollout, Subpolicy
from pyomo_scm.policies.safety_stock.policy import SafetyStockPolicy

_NEVER = -1e4  # in mean flows: a reorder point or target that no shortage reaches
_OFTEN = 0.25  # of the first period's outcomes: a lot that is placed in fewer is not on the order list
_STEPS_A_TRIAL = 2e7  # of the tape, which take about a tenth of a second
_VECTORS = (16, 128)  # the fewest and the most in a trial, each of `SINGLES` paths
_A_STEP = 8e-9  # work, for a step of the tape without its slope


def postponed(
    policy: SafetyStockPolicy, mrp: SafetyStockPolicy, rng: np.random.Generator, most_loss: float, most_work: float
) -> tuple[SafetyStockPolicy, float]:
    """The policy with those lots put off, and the work done. All of them together may cost `most_loss`, in money."""
    if not (lots := _extra_lots(policy, mrp, rng)):
        return policy, 0.0
    steps, parameters = len(policy.horizon.steps), policy.parameters.copy()
    vectors = int(np.clip(_STEPS_A_TRIAL / steps, *_VECTORS))
    paths, seed = PathBatch(policy, parameters, rng, 1, vectors), rng.integers(2**63)
    a_trial = _A_STEP * steps * vectors

    def profit(trial: Floats) -> float:
        return policy.part.money * paths.mean_profit(trial, np.random.default_rng(seed))

    current, work = profit(parameters), a_trial
    for j in lots:
        for place in (policy.layout.lot_parameter[j], j):  # its reorder point, and its target
            if work > most_work:
                break
            trial = parameters.copy()
            trial[place] = _NEVER
            loss, work = current - profit(trial), work + a_trial
            if loss <= most_loss:
                parameters, current, most_loss = trial, current - loss, most_loss - max(loss, 0.0)
                break
    return policy.with_parameters(parameters), work


def _extra_lots(policy: SafetyStockPolicy, mrp: SafetyStockPolicy, rng: np.random.Generator) -> list[int]:
    """The first period's lots that `policy` places and `mrp` does not, dearest first."""
    part, layout = policy.part, policy.layout
    lots = [j for j in layout.lot_parameter if j in layout.lumpy and part.flat.user_periods.columns[j] == 0]
    if not lots:
        return []
    stages = part.stages[: part.flat.column_period[lots].max() + 1]
    seen = [stage.transition.shocks.latin_hypercube(SINGLES, rng) for stage in stages]
    rollouts = (Rollout(Subpolicy(part, each), SINGLES, clipping=True) for each in (policy, mrp))
    own, plain = (np.hstack([each.step(values)[1].runs for values in seen]) for each in rollouts)
    is_extra = ((own > 0) & (plain <= 0)).mean(axis=0) > _OFTEN
    return sorted((j for j in lots if is_extra[j]), key=lambda j: part.flat.profit[j] * own[:, j].mean())
