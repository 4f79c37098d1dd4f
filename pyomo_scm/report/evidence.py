"""What speaks for a chain's orders: the reason for each, and the plan beside MRP on the same fresh paths."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import ScmError
from pyomo_scm.methods import mrp
from pyomo_scm.policies.flat_policy import FlatPolicy
from pyomo_scm.policies.rewarded import Rewarded
from pyomo_scm.program.compile import CompiledModel
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Problem
from pyomo_scm.results.accounts import Accounts
from pyomo_scm.results.paths import Batch, sampled
from pyomo_scm.results.reasons import Reasons
from pyomo_scm.results.result import Result
from pyomo_scm.results.tally import Tally
from pyomo_scm.running.blas import one_blas_thread
from pyomo_scm.running.job import running_job

_PATHS = 512  # a risk is then known to within 4 points
_SECONDS = 2.0  # after which no more paths start, so that the report does not keep the planner waiting
_FIRST_PATHS = 32  # the fewest that give an interval worth showing; some policies solve an integer program for each


class Evidence(NamedTuple):
    paths: int
    reasons: pd.DataFrame | None  # None if there are no orders
    beside_mrp: pd.DataFrame | None  # a row for the plan, and one for MRP
    gain: float
    gain_error: float  # the 95% half-width
    refusal: str | None  # why MRP cannot take the model


def gather(result: Result) -> Evidence:
    plan, tallies = Accounts(result.policy._flat_policy), {name: Tally() for name in ("this plan", "MRP", "gain")}
    reasons = Reasons(plan, orders) if len(orders := result.orders) else None
    try:
        rival, refusal = None if result.method == "mrp" else Accounts(_mrp_policy(plan.flat_policy)), None
    except ScmError as error:
        rival, refusal = None, str(error)
    deadline = None  # the first paths set MRP up too, which says nothing of their speed
    with one_blas_thread():
        for count, batch in _batches(plan.flat_policy.flat):
            simulated = plan.simulate(count, batch, priced=False)
            measures = plan.account(count, batch, simulated)
            tallies["this plan"].add(own := _totals(measures))
            if reasons:
                reasons.add(count, batch, simulated.runs, measures)
            if rival:
                tallies["MRP"].add(other := _totals(rival.measure(count, batch, priced=False)))
                tallies["gain"].add(own[:, :1] - other[:, :1])
            if time.perf_counter() > (deadline := deadline or time.perf_counter() + _SECONDS):
                break
    paths, table = tallies["this plan"].count, reasons.table() if reasons else None
    if rival is None:
        return Evidence(paths, table, None, np.nan, np.nan, refusal)
    gain = tallies.pop("gain")
    both = pd.DataFrame([each.mean for each in tallies.values()], list(tallies), _TOTALS)
    both["stock"] /= plan.flat_policy.flat.periods
    both["fill_rate"] = both.pop("sales") / (demand := both.pop("demand")).where(demand > 0)
    return Evidence(paths, table, both, float(gain.mean[0]), float(gain.error[0]), None)


_TOTALS = ["profit", "sales", "demand", "stock", "broken"]


def _totals(measures: dict[str, Floats]) -> Floats:
    """For each path. The profit is after lost goodwill and the smoothing penalty, as that of `solve` is."""
    profit = measures["profit"][:, 0] - measures["charges"][:, :2].sum(axis=1)
    sums = (measures[name].sum(axis=1) for name in ("sales", "demand", "stock"))
    return np.column_stack([profit, *sums, measures["charges"][:, 2]])


def _batches(flat: FlatProgram) -> Iterator[tuple[int, Batch]]:
    """The first paths of `simulate`, which no solve has seen."""
    for k, (count, batch) in enumerate(sampled(flat, _PATHS, 0, None)):
        for first, last in [(0, count)] if k else [(0, _FIRST_PATHS), (_FIRST_PATHS, count)]:
            yield last - first, {name: values[first:last] for name, values in batch.items()}


def _mrp_policy(like: FlatPolicy) -> FlatPolicy:
    """What `method="mrp"` gives for the same model."""
    model = CompiledModel(like.flat, like.offset, like.labels, [], [], [], 1, [], like.calendar)
    with running_job(workers=1, mpi=False) as job, warnings.catch_warnings(action="ignore"):
        is_whole = len(like.subpolicies) == 1 and not isinstance(like.subpolicies[0].rule, Rewarded)
        problem = Problem(model, reduced=not is_whole)
        if is_whole:  # which is presolved and scaled already: half of the work on a large chain
            problem.whole = like.subpolicies[0].part
        return replace(like, subpolicies=mrp.run(problem, mrp.MrpOptions(), job).subpolicies)
