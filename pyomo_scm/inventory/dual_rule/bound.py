"""The bound of the dual decision rule: its mean over ever more paths."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_scm.arrays import SINGLES, Floats
from pyomo_scm.evaluation.estimate import Estimate, Measurements
from pyomo_scm.inventory.dual_rule.dual_problem import Dualised, dualised
from pyomo_scm.inventory.dual_rule.path_program import PathProgram, has_fixed_prices
from pyomo_scm.inventory.hierarchy import Relaxation
from pyomo_scm.inventory.wide import OnWideChain
from pyomo_scm.portfolio.budget import Budget
from pyomo_scm.portfolio.task import Forecast
from pyomo_scm.program.folding import sources_of
from pyomo_scm.program.relaxing import on_means
from pyomo_scm.running.job import Stream
from pyomo_scm.running.work import lp_work

if TYPE_CHECKING:
    from pyomo_scm.inventory.dual_rule.foresight import ForesightSimulator
    from pyomo_scm.inventory.dual_rule.simulator import PathSimulator

_KEY = 2  # apart from the other relaxations' seeds
# Of the controls, for samples too small to fit their own. This one fit about halves the spread on nine chains.
_WEIGHTS = np.array([-1.2, 1.6, -1.3, -1.8, 1.7, -0.5])
_FEWEST_PATHS, _GROWTH = 8, 1.5  # the bound is the least of its looks, so they must be few
# A few paths of prices can be worth far more than the rest, and an interval is too low until some have been met.
_PRICE_PATHS, _FIRST_LOOK = (32, 128), 4.0  # so the first look waits for as many as this much work gives
_SKEW = 1.5  # (2 z^2 + 1) / 6: Cornish and Fisher's term in the top of a skewed mean's interval
_STRENGTHS = (1.0, 0.9, 0.7, 0.0)  # of the penalty on foresight: the next is taken if a path's profit has no limit
_BATCH, _MOST_IN_A_BATCH, _BATCHES = 2e6, 16, 8  # a batch is about a sixth of a second, and a step is so many batches
_SHORTFALL = 0.3  # with n outcomes a period, about this over n of the saving is missed
_OUTCOMES = (SINGLES, 32, 64)  # in a period: of the first sample, and of the second, as there is time
_SHARE = 0.3  # of the work left, for that sample to overtake the first; the policy needs the rest
_SURE = 2.0  # times its gain while it is the best bound: only then is that gain sure to come off the gap
_WORK_A_STEP = 1e-7  # of a path simulator's steps


def dual_of(relaxation: Relaxation) -> Dualised | None:
    """None unless a demand or a profit is random, these are independent, and means can stand for the coefficients."""
    flat, plan = relaxation.part.flat, relaxation.part.mean_solution
    demands = sources_of([*flat.random_upper.values(), *flat.random_rhs.values()])
    prices = sources_of(flat.random_profit.values())
    if plan is None or not (demands or prices) or demands & prices:
        return None
    return None if flat.random_matrix and on_means(flat, demands).random_matrix else dualised(flat, plan)


def _dearer(outcomes: int) -> float:
    """A path's work with so many outcomes, relative to one with the fewest. Half of the latter is a fixed cost."""
    return (1 + outcomes / SINGLES) / 2


class DualRule(OnWideChain):
    """The top of a confidence interval. A first sample has few outcomes a period, and a tighter one has more."""

    name, is_sampled = "dual decision rule", True
    stored = ("tightness", "gain_left", "_paths", "_batches", "_looked", "_work", "_failures")

    _paths, _batches, _looked, _work = np.zeros((0, 1 + len(_WEIGHTS))), 0, 0, 0.0  # of the present sample
    _failures = 0  # samples that were given up, since a path had no optimum

    def obstacle(self) -> str | None:
        needs = "random demands or costs, independent of each other and of yields, and no by-product or cycle"
        return f"it needs {needs}" if self._dual is None else None

    def forecast(self) -> Forecast:
        gap, steps = self.ledger.open_gap, self.entry.steps
        if not steps:  # a first step promises much, unless another bound is already far below the rest
            return Forecast(gap / 2 * self.share_that_counts(), lp_work(self.part.flat.matrix.nnz))
        gain = self.gain_left * (_SURE if self.ledger.best == self.name else 1.0)
        return Forecast(min(gain, gap / 2), self.entry.work / steps or 1e-3)

    def step(self, budget: Budget) -> float:
        job, simulator, outcomes = self.sub.job, self._simulator, _OUTCOMES[self.tightness]
        count = int(np.clip(_BATCH / (outcomes * simulator.steps), 1, _MOST_IN_A_BATCH))
        batches = range(self._batches, self._batches + max(_BATCHES, job.team.ranks))
        rng = partial(job.rng, Stream.OUTCOMES, self.sub.index, _KEY, outcomes)
        found = job.team.map(lambda batch: simulator.simulate(count, outcomes, rng(batch), budget.stop), batches)
        work = _WORK_A_STEP * SINGLES * _dearer(outcomes) * simulator.steps * count * len(batches)
        self._paths = np.vstack([self._paths, *found] if len(self._paths) else found)
        self._batches, self._work = batches.stop, self._work + work
        affordable = 0 if budget.is_over() else _FIRST_LOOK / work * count * len(batches)
        fewest = np.clip(affordable, *_PRICE_PATHS) if self._is_priced else _FEWEST_PATHS
        if self._is_priced and np.isnan(self._paths).any():
            self._weaken_penalty()
        elif len(self._paths) >= max(fewest, 0 if budget.is_over() else _GROWTH * self._looked):
            self._look(budget)
        return work

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore({"_failures": 0, **saved})

    def unbiased_bound(self) -> float:
        return self._estimate().profit if len(self._paths) else math.inf

    def _weaken_penalty(self) -> None:
        """The whole sample goes, since its other paths alone would be a biased one."""
        self._paths, self._looked, self._work = self._paths[:0], 0, 0.0
        if self._failures + 1 == len(_STRENGTHS):
            self.gain_left = 0.0
        else:
            self._failures += 1
            del self._simulator

    def _look(self, budget: Budget) -> None:
        found, self._looked = self._estimate(), len(self._paths)
        self.ledger.add_bound(self.name, found.profit + found.error, exact=False)
        saving = self._on_means + self._relaxation.part.money * self._foresight.mean() - found.profit
        missed = 0.0 if self.tightness else _SHORTFALL * saving / SINGLES
        # The levels with which there is time for as many paths again.
        affordable = [k for k, n in enumerate(_OUTCOMES) if k and self._work * _dearer(n) <= _SHARE * budget.work]
        if found.error < 2 * missed and affordable and not self.is_replica:
            self.tightness, self._paths, self._batches, self._looked = affordable[-1], self._paths[:0], 0, 0
        is_hopeless = not found.profit - found.error - missed < self.ledger.bound
        # Twice the paths take 0.3 off the interval. The first sample also leads on to the second.
        self.gain_left = 0.0 if is_hopeless else 0.3 * found.error + missed * bool(affordable)

    def _estimate(self) -> Estimate:
        """With or without the usual weights of the controls, whichever is more precise."""
        raw, controls = self._paths[:, 0] + self._foresight, self._paths[:, 1 : 1 + len(_WEIGHTS)]
        count = len(raw)
        money, none = self._relaxation.part.money, np.zeros(count, dtype=bool)
        values = (self._on_means + money * each for each in (raw, raw - controls @ _WEIGHTS))
        found = (Measurements(each, np.ones(count), controls, none, none).estimate for each in values)
        best, apart = min(found, key=lambda each: each.error), raw - raw.mean()
        if self._is_priced and (cubes := (apart**3).sum()) > 0:
            return replace(best, error=best.error + money * _SKEW * float(cubes / (apart @ apart)) / count)
        return best

    @property
    def _is_priced(self) -> bool:
        return bool(self._relaxation.part.flat.random_profit)

    @property
    def _foresight(self) -> Floats:
        """What each path's prices add to the bound on means, before the risk in demand."""
        return self._paths[:, -1] if self._is_priced else np.zeros(len(self._paths))

    @cached_property
    def _relaxation(self) -> Relaxation:
        """With the shared rows if it can be, so that each path's program keeps them."""
        priced, marked = self.hierarchy.lagrangian, self.hierarchy.marked
        return priced if marked is priced or marked.part.flat.random_profit or dual_of(marked) is None else marked

    @cached_property
    def _dual(self) -> Dualised | None:
        return dual_of(self._relaxation)

    @property
    def _on_means(self) -> float:
        assert self._dual is not None
        return self._relaxation.offset + self._relaxation.part.money * self._dual.on_means

    @cached_property
    def _simulator(self) -> PathSimulator | ForesightSimulator:
        from pyomo_scm.inventory.dual_rule.foresight import ForesightSimulator  # these import Numba
        from pyomo_scm.inventory.dual_rule.simulator import PathSimulator

        assert self._dual is not None
        part, rng = self._relaxation.part, self.sub.job.rng(Stream.OUTCOMES, self.sub.index, _KEY, 0, 0)
        if self._is_priced:
            return ForesightSimulator(part, self._dual, rng, _STRENGTHS[self._failures])
        program = PathProgram(part, self._dual) if has_fixed_prices(part.flat) else None
        return PathSimulator(part, self._dual, rng, program)
