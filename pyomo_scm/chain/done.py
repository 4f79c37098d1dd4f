"""What was done in the periods that are over: checked, and completed with the runs of hidden helpers."""

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import optimize, sparse

from pyomo_scm.arrays import Floats, from_triplets
from pyomo_scm.chain.production import Production
from pyomo_scm.errors import ModelError, ScmWarning, SolverError, listing, suggest

_SHORTAGE_PENALTY = 1e5  # far above what anything is worth keeping
_ROUNDING = 1e-7  # of the largest run


class Runs(dict[str, float]):
    """One period's runs by production, as a policy decided them."""

    _kept: tuple[tuple[dict[str, float | None], dict[str, float]], ...] = ()

    def keep(self, sales: list[str], waiting: dict[str, float]) -> None:
        """Record the orders of one demand that wait, given its sales as they now stand."""
        self._kept += (({name: self.get(name) for name in sales}, waiting),)

    @property
    def waiting(self) -> dict[str, float]:
        """The orders kept for the next period, by the name of the helper for each age, as `sell_bike (wait 1)`.

        A demand is left out if waiting changes no money, or if its sales have been changed since.
        """
        current = (waiting for sales, waiting in self._kept if all(self.get(k) == v for k, v in sales.items()))
        return {name: amount for waiting in current for name, amount in waiting.items()}


def is_change_variable(name: str) -> bool:
    """Whether `smooth` made it. Such variables come back from a policy among the runs."""
    return name.startswith("smoothing.change[")


def completed_runs(productions: Sequence[Production], done: Sequence[Mapping[str, float]]) -> Floats:
    """Every production's run (rows) in each past period (columns), whose quantities must be plain numbers.

    Helpers keep as much as they can, and the newest first: old stock is used first, and old orders are filled first.
    Where the runs say how many orders were kept waiting, no more are.
    """
    past, given = len(done), _given_runs(productions, done)
    rows: dict[tuple[str, int], int] = {}
    cells: list[tuple[int, int, Any]] = []
    for k, p in enumerate(productions):
        for t in range(past):
            flows = [(item, t, -amounts[t]) for item, amounts in p.inputs.items()]
            flows += [(item, t + p.lag, amounts[t]) for item, amounts in p.outputs.items() if t + p.lag < past]
            cells += [(rows.setdefault((item, s), len(rows)), k * past + t, q) for item, s, q in flows]
    if not rows:
        return np.nan_to_num(given)
    matrix = sparse.csr_array(from_triplets(cells, (len(rows), given.size)))
    capacities = np.array([p.capacity[:past] for p in productions], dtype=float)
    # A limit and not a run, so that a record stays valid when its sales are corrected upwards.
    waits, unsaid = np.array([p.keeps_orders for p in productions]), np.isnan(given)
    capacities[waits], given[waits] = np.fmin(capacities[waits], given[waits]), math.nan
    free, runs, limits = np.isnan(given).ravel(), np.nan_to_num(given).ravel(), capacities.ravel()
    used = -(matrix.minimum(0) @ runs)
    ample = 1e3 * (runs.sum() + used.sum() + limits[np.isfinite(limits)].sum())
    found = optimize.linprog(
        np.concatenate([-worth_keeping(productions, past)[free], np.full(len(rows), _SHORTAGE_PENALTY)]),
        A_ub=-sparse.hstack([matrix[:, free], sparse.eye_array(len(rows))]),
        b_ub=matrix @ runs,
        bounds=[(0, limit) for limit in [*limits[free].clip(0, ample), *[None] * len(rows)]],
    )
    if not found.success:
        raise SolverError(f"The runs that were done could not be checked: {found.message}")
    allowed = 1e-5 * used + _ROUNDING * runs.max()
    for (item, t), row in sorted(rows.items(), key=lambda entry: entry[0][1]):
        if (short := found.x[free.sum() + row]) > allowed[row]:
            raise ModelError(
                f"The runs of period {t + 1} use {short:.6g} more of {item!r} than there was. "
                "Check them, and the storage and deliveries before them."
            )
    runs[free] = found.x[: free.sum()].clip(0)
    completed = runs.reshape(given.shape)
    supposed = waits & unsaid[:, -1] & (completed[:, -1] > _ROUNDING * runs.max())
    if costly := [p for p, is_so in zip(productions, supposed, strict=True) if is_so and p.cost[past - 1] != 0]:
        warnings.warn(
            f"The runs of period {past} do not say whether orders of {listing(repr(p.part_of) for p in costly)} were "
            "turned away, so all are taken to wait, at their backorder cost. Pass what `step` returned, not a copy, "
            f"or give the number kept as {listing(repr(p.name) for p in costly)}.",
            ScmWarning,
            stacklevel=3,
        )
    return completed


def _given_runs(productions: Sequence[Production], done: Sequence[Mapping[str, float]]) -> Floats:
    """NaN where a run is to be worked out."""
    place = {p.name: k for k, p in enumerate(productions) if not p.hidden or p.keeps_orders}
    unsaid = [math.nan if p.hidden or p.kind in ("stock", "resource") else 0.0 for p in productions]
    runs = np.tile(np.array(unsaid)[:, None], len(done))
    for t, period in enumerate(done):
        for name, run in period.items():
            if name not in place:
                if is_change_variable(str(name)):
                    continue
                hint = suggest(name, place) or " Leave out your own Pyomo variables."
                raise ModelError(f"The runs of period {t + 1} name {name!r}, which is not a production.{hint}")
            if not isinstance(run, Real) or not math.isfinite(run):
                raise ModelError(f"The run of {name!r} in period {t + 1} must be a finite number, not {run!r}.")
            runs[place[name], t] = run
    for k, t in np.argwhere(runs < -_ROUNDING * np.nan_to_num(runs).max(initial=0)):
        raise ModelError(f"The run of {productions[k].name!r} in period {t + 1} is negative: {runs[k, t]:g}.")
    return np.asarray(runs.clip(0))


def worth_keeping(productions: Sequence[Production], past: int) -> Floats:
    """1 for each helper's run that arrives after the past, and up to 1 more for what can wait longer still."""
    onward = {item: p.output for p in productions if p.hidden and p.lag and p.role != "transfer" for item in p.inputs}
    worth = np.zeros((len(productions), past))
    for k, p in enumerate(productions):
        if p.hidden and p.lag:
            steps, item = 0, p.output
            while item in onward and steps < len(onward):
                steps, item = steps + 1, onward[item]
            worth[k, max(past - p.lag, 0) :] = 1 + steps / (len(onward) + 1)
        if p.role == "transfer":  # all that was sent did leave, however long ago
            worth[k] = 3 + 0.9 * worth[k]  # and of two ages that could have left, it was the older
    return worth.ravel()
