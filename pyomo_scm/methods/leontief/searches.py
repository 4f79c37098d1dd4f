"""The outer searches of the packing algorithms: Young's on profit, and Garg and Koenemann's on the budget."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.methods.leontief.bracket import Bracket
from pyomo_scm.methods.leontief.weights import (
    BUDGET_PRICE,
    BUDGET_PRICE_SUM,
    PHASES,
    ROUNDS,
    Weights,
    keep_trees,
    run_phases,
)

_FIRST_STEP = 0.5
_STEP_PER_GAP = 4.0
_PATIENCE = 8.0
_PROGRESS = 0.5
_GROWTH = 1.5
_FIRST_PHASES = 8
_WORK_PER_CALL = 3_000_000  # productions times phases, between looks at the clock


class _Packing:
    """Runs phases in stretches. Each starts from the last one's prices, with a smaller step and fresh averages."""

    def __init__(self, bracket: Bracket, start: Floats | None) -> None:
        self.bracket, self.kept = bracket, keep_trees(bracket.graph, bracket.roots)
        width = len(bracket.profit)
        prices = bracket.even_prices(bracket.low) if start is None else start + bracket.even_prices(0.01 * bracket.low)
        self.weights = Weights(prices, np.zeros(width), np.zeros(width), np.array([1.0, 0.0, 0.0, 0.0]))
        self.step, self.patience = _FIRST_STEP, _PATIENCE
        self._phases(0.0, math.inf, 1)  # makes the prices a feasible dual solution
        self._restart()

    def advance(self, target: float = 0.0, budget: float = math.inf) -> bool:
        """Run some phases and offer what they found. False if the target is out of reach."""
        bracket, (prices, price_sum, flow_sum, scalars) = self.bracket, self.weights
        if bracket.gap <= _PROGRESS * self.opening_gap:
            self.step = min(self.step, _STEP_PER_GAP * bracket.gap)
            self._restart()
        elif scalars[ROUNDS] * self.step > self.patience:
            self.step, self.patience = self.step / 2, self.patience * 1.25
            self._restart()
        count = max(_FIRST_PHASES, int((_GROWTH - 1) * scalars[PHASES]))
        reachable = self._phases(target, budget, min(count, 1 + _WORK_PER_CALL // len(prices)))
        bracket.offer_prices(prices)
        if scalars[PHASES]:
            bracket.offer_prices(price_sum / scalars[PHASES])
            bracket.offer_flow(flow_sum / scalars[ROUNDS])
            congestion = (flow_sum[bracket.limited] / bracket.upper[bracket.limited]).max()
            if bracket.profit @ flow_sum > congestion * bracket.low > 0:
                bracket.offer_flow(flow_sum / congestion)
        return reachable

    def _phases(self, target: float, budget: float, count: int) -> bool:
        b, before = self.bracket, self.weights.scalars[PHASES]
        reachable = run_phases(
            b.graph, b.forest, self.kept, self.weights, b.profit, b.upper, self.step, target, budget, count
        )
        b.iterations += int(self.weights.scalars[PHASES] - before)
        return bool(reachable)

    def _restart(self) -> None:
        self.weights.price_sum[:] = self.weights.flow_sum[:] = 0.0
        self.weights.scalars[[BUDGET_PRICE_SUM, PHASES, ROUNDS]] = 0.0
        self.opening_gap = self.bracket.gap


def young(bracket: Bracket, start: Floats | None = None) -> None:
    """Bisect on profit (3.13). A trial ends when a plan nearly earns the target, or the bound nearly falls to it."""
    packing = _Packing(bracket, start)
    bracket.offer_prices(packing.weights.prices)
    while not bracket.finished:
        target, near = (bracket.low + bracket.high) / 2, (bracket.high - bracket.low) / 4
        while packing.advance(target) and bracket.low + near < target < bracket.high - near and not bracket.finished:
            pass
        bracket.record(target)


class _Tangent(NamedTuple):
    """A dual solution of (3.7): with any budget, profit is at most `height + slope * budget`."""

    height: float
    slope: float
    prices: Floats


def garg_koenemann(bracket: Bracket, start: Floats | None = None) -> None:
    """Search for the budget that maximises revenue less budget (3.8), by the tangents that the prices give."""
    packing = _Packing(bracket, start)
    prices, price_sum, _, scalars = packing.weights
    costs = np.maximum(-bracket.profit, 0.0)
    bracket.offer_prices(prices)
    rising: _Tangent | None = None
    falling: _Tangent | None = None
    while not bracket.finished:
        budget = max(float(costs @ bracket.runs), 1e-3 * bracket.epsilon * bracket.low)
        if rising and falling:
            budget = MIX(budget, rising, falling, bracket)
        packing.advance(budget=budget)
        phases = scalars[PHASES]
        for found, price in (
            (prices.copy(), scalars[BUDGET_PRICE]),
            (price_sum / phases, scalars[BUDGET_PRICE_SUM] / phases),
        ):
            new = _Tangent(bracket.worth(found), price - 1, found)
            if new.slope > 0:
                if not rising or not falling or _peak(new, falling) < _peak(rising, falling):
                    rising = new
            elif not rising or not falling or _peak(rising, new) < _peak(rising, falling):
                falling = new
        if rising and falling:
            share = rising.slope / (rising.slope - falling.slope)
            bracket.offer_prices((1 - share) * rising.prices + share * falling.prices)
        bracket.record(budget)


def MIX(budget, rising, falling, bracket):
    return budget


def _peak(rising: _Tangent, falling: _Tangent) -> float:
    return (rising.slope * falling.height - falling.slope * rising.height) / (rising.slope - falling.slope)
