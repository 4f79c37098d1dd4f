"""The bound of the tables. Each step improves the prices, refines the grids, or proves the bound."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import listing
from pyomo_scm.portfolio.budget import Budget
from pyomo_scm.portfolio.task import DONE, NOW, Forecast
from pyomo_scm.running.options import DEFAULT_GAP
from pyomo_scm.tasks.tables.grid import Grid, Visit
from pyomo_scm.tasks.tables.program import LEVELS
from pyomo_scm.tasks.tables.relaxation import Trial
from pyomo_scm.tasks.tables.task import TableTask

_SETTLED = 0.1  # of the target gap: the grids are not refined for less
_PRICES_SETTLED = 0.03  # the same for prices. It is less, as a step promises only what lies within its box.
_MOST_TRIALS = 60  # of prices: a machine with no time to spare takes about 30
_TRIALS_A_LEVEL = 5  # of prices, before finer grids make each dearer
_BEYOND_THE_BOX = 10  # all further prices may gain so many times what the next promise
_FIRST_RADIUS = 0.5  # of a period's money, for all that the items take from a row
_WIDER, _NARROWER = 2.0, 0.7  # after a step that gains half of its promise, and after one that loses
_CUT_OFF, _TAILS = 5e-4, 1e-5  # of a value, at most and at least: what the states beyond a table's limits can change
_SAFETY = 1.5  # times the error that two spacings suggest
_FIRST_DOUBT, _LEAST_DOUBT = 3e-3, 1e-4  # of an interpolated value: after only two grids, and however well they agree
_IF_FALLING = 0.1  # of a change, if the value fell: it is then likely to be still too high, which is safe
_AN_INTEGER = 0.01  # work, for each integer variable, of the first tables and their policy
_FIRST_SHARE = 0.3  # of the time limit: tables that need more wait their turn
_A_PERIOD = 1e-3  # work, of following one item for a period


class DynamicProgramming(TableTask):
    """Until it is proved, the bound is sampled: it is the tables' value, plus an estimate of their error."""

    name = "dynamic programming"
    stored = ("_level", "_limits", "_prices", "_radius", "_policies", "_trials", "_errors", "_error", "_proved")

    _level = _trials = 0
    _limits: Floats | None = None  # by item
    _prices: Floats | None = None  # the best so far
    _radius: Floats | float = 0.0  # of the box around them
    _policies: Floats | None = None  # the columns of the master program
    _errors: Floats | None = None  # by item, as the last two grids suggest
    _error = _promise = math.inf  # what finer grids, and what better prices, may still change the bound by
    _proved = math.inf  # the tables' value at the last proof; minus infinity if there can be none
    _is_cramped = _was_stopped = False

    def forecast(self) -> Forecast:
        if (tables := self.tables) is None or tables.best is None:
            return DONE if self._was_stopped else self._first_step
        if (due := self._due(tables.best)) is None:
            return DONE
        if due == self._prove and self._is_near:
            return NOW
        lag = max(self.part.money * tables.best.bound - self.ledger.bound, 0.0)
        gain = self.ledger.open_gap**2 / (self.ledger.open_gap + lag or 1.0)
        if due == self._price and self._error < math.inf:
            gain = min(gain, _BEYOND_THE_BOX * self._promise * self.part.money)
        work = sum(grid.work + _A_PERIOD * len(grid.periods) for grid in tables.best.grids)
        return Forecast(gain, work * (3 if due == self._refine else 1))

    def step(self, budget: Budget) -> float:
        work, tables = self.forecast().work, self.relaxation
        if tables.best is None:
            self._was_stopped = not self._solve_on_new_grids(self._level, self._limits, budget)
        elif due := self._due(tables.best):
            due(tables.best, budget)
        tables.is_settled = tables.best is not None and not self._wants_prices
        return work

    def caveat(self) -> str | None:
        if not len(rows := self.relaxation.shared.rows):
            return None if self.entry.exact < math.inf else "is estimated on a grid"
        return f"keeps {listing(map(self.part.flat.describe_row, rows), most=2)} only on average"

    def _due(self, best: Trial) -> Callable[[Trial, Budget], None] | None:
        is_proved = best.bound >= self._proved - _TAILS * abs(best.bound)
        if self._is_near and not is_proved:  # so that a solve does not end on a sampled bound for want of a moment
            return self._prove
        is_coarse = (self._error >= _SETTLED * self._target or self._is_cramped) and self._level < LEVELS - 1
        is_early = self._promise > self._error or self._trials < _TRIALS_A_LEVEL * (self._level + 1)
        if self._wants_prices and (is_early or not is_coarse):
            return self._price
        return self._refine if is_coarse else None if is_proved else self._prove

    @property
    def _first_step(self) -> Forecast:
        """At once, so that its policy is the first; but not if that would leave no time to train another."""
        work = _AN_INTEGER * len(self.part.flat.integers)
        if work <= _FIRST_SHARE * (self.options.time_limit or math.inf):
            return NOW
        return Forecast(self.ledger.open_gap, work)

    @property
    def _target(self) -> float:
        """The gap that matters, in the part's money."""
        return (self.ledger.selection.material or DEFAULT_GAP * self.part.money) / self.part.money

    @property
    def _wants_prices(self) -> bool:
        return self._promise > _PRICES_SETTLED * self._target and self._trials < _MOST_TRIALS

    @property
    def _is_near(self) -> bool:
        """Whether its sampled bound is the best, and the gap may be met."""
        ledger = self.ledger
        return self.entry.sampled <= ledger.bound < ledger.value + ledger.tolerance + ledger.selection.estimate.error

    def _refine(self, last: Trial, budget: Budget) -> None:
        limits = [item.closed_in(own) for item, own in zip(self.relaxation.items, self._visited, strict=True)]
        self._solve_on_new_grids(self._level + 1, np.array(limits), budget, last)

    def _solve_on_new_grids(self, level: int, limits: Floats | None, budget: Budget, last: Trial | None = None) -> bool:
        tables = self.relaxation
        limits = np.array([item.first_limits for item in tables.items]) if limits is None else limits
        grids = [item.grid(level, own) for item, own in zip(tables.items, limits, strict=True)]
        prices = tables.first_prices() if self._prices is None else self._prices
        if (trial := tables.solve(prices, grids, budget.is_over)) is not None:
            if last is not None:
                self._estimate_error(last, trial)
            elif all(grid.is_aligned for grid in grids):
                self._error = min(self._error, _CUT_OFF * sum(abs(each.value) for each in trial.solutions))
            self._level, self._limits, tables.best = level, limits, None
            self._note(trial)
        return trial is not None

    def _price(self, best: Trial, budget: Budget) -> None:
        if (trial := self.relaxation.solve(self._next_prices, best.grids, budget.is_over)) is not None:
            gain, self._trials = (best.bound - trial.bound) / self._promise, self._trials + 1
            self._radius = self._radius * (_WIDER if gain > 0.5 else _NARROWER if gain < 0 else 1.0)
            self._note(trial)

    def _prove(self, best: Trial, budget: Budget) -> None:
        grids, self._proved = list[Grid](), -math.inf
        for item in self.relaxation.items:
            if budget.is_over() or (grid := item.proof()) is None:
                return
            grids.append(grid)
        if trial := self.relaxation.solve(best.prices, grids, budget.is_over):
            self.ledger.add_bound(self.name, self.part.money * trial.bound, exact=True)
            self.entry.sampled, self._proved = math.inf, best.bound

    def _note(self, trial: Trial) -> None:
        """Add the trial's policies to the master program, find the next prices, and report the bound."""
        tables, shared = self.relaxation, self.relaxation.shared
        policies, visited = tables.follow(trial)
        self._policies = policies if self._policies is None else np.vstack([self._policies, policies])
        if not self._trials:
            self._radius = _FIRST_RADIUS / np.maximum(np.abs(policies[:, 2:]).sum(axis=0), np.abs(shared.rhs) + 1e-3)
        if tables.best is None or trial.bound < tables.best.bound:
            tables.best, tables.version, self._prices = trial, f"{self._level} {trial.bound}", trial.prices
            self._visited = [*map(Visit, trial.grids, visited)]
            self._is_cramped = any(each.is_cramped.any() for each in self._visited)
        best, self._promise = tables.best, 0.0
        if len(shared.rows):
            self._next_prices, lowest = shared.improve(self._policies, best.prices, self._radius)
            self._promise = best.bound - lowest
        error = math.inf if self._is_cramped or self.options.sampling == "exact" else self._error
        bound = self.part.money * (best.bound + error + _TAILS * abs(best.bound))
        self.entry.sampled = bound if bound < self.entry.exact else math.inf

    def _estimate_error(self, coarse: Trial, fine: Trial) -> None:
        """At worst a grid errs in proportion to its spacing. Two can agree by chance, so the last error counts too."""
        old, new = (np.array([each.value for each in trial.solutions]) for trial in (coarse, fine))
        ratio = np.array([a.spacing / b.spacing for a, b in zip(coarse.grids, fine.grids, strict=True)])
        is_same, ratio = np.isclose(ratio, 1), ratio.clip(1.2, 2.5)  # two grids of one spacing say nothing of its error
        earlier = np.full(len(new), np.inf) if self._errors is None else self._errors
        change = np.maximum(new - old, _IF_FALLING * (old - new))
        self._errors = np.maximum(_SAFETY * change / (ratio - 1), np.where(is_same, earlier, 0.0))
        floor = np.where(np.isinf(earlier), np.maximum(_FIRST_DOUBT * abs(new), abs(new - old)), earlier / ratio**4)
        doubt = np.maximum(self._errors, floor) + _LEAST_DOUBT * abs(new)
        is_aligned, cut_off = [grid.is_aligned for grid in fine.grids], np.minimum(change, _CUT_OFF * abs(new))
        self._error = float(np.where(is_aligned, cut_off, doubt).sum())
