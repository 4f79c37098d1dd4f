"""The outer searches of the packing algorithms: Young's on profit, and Garg and Koenemann's on the budget."""

import math

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.methods.leontief.bracket import Bracket
from pyomo_scm.methods.leontief.weights import BUDGET_PRICE, PHASES, ROUNDS, Weights, keep_trees, run_phases

_FIRST_STEP = 0.5  # bold, since it shrinks when progress stops
_STEP_PER_GAP = 8.0  # the certified gap settles near a sixth of the step
_PATIENCE, _MORE_PATIENCE = 3.0, 1.25  # phases times step, before a stretch that has not halved the gap is ended
_FEWEST_PHASES = 8  # between certificates, each of which costs a few phases
_MEMORY = 0.3  # the weight that earlier phases keep in the averages, at each certificate
_WORK_PER_CALL = 2_000_000  # productions times phases, between looks at the clock


class _Packing:
    """Runs phases in stretches. Each starts from the last one's prices, with a smaller step and fresh averages."""

    def __init__(self, bracket: Bracket, start: Floats | None) -> None:
        self.bracket, self.kept = bracket, keep_trees(bracket.graph, bracket.roots)
        width = len(bracket.profit)
        prices = bracket.even_prices(bracket.low) if start is None else start + bracket.even_prices(0.01 * bracket.low)
        self.weights = Weights(prices, np.zeros(width), np.zeros(width), np.array([1.0, 0.0, 0.0]))
        self.step, self.patience, self.age = _FIRST_STEP, _PATIENCE, 0
        self._phases(0.0, math.inf, 1)  # makes the prices a feasible dual solution
        bracket.offer_prices(prices)
        bracket.record()
        self._restart(_FIRST_STEP if start is None else min(_FIRST_STEP, _STEP_PER_GAP * bracket.gap))

    def advance(self, target: float = 0.0, budget: float = math.inf) -> bool:
        """Run some phases and offer what they found. False if the target is out of reach."""
        bracket, (prices, price_sum, flow_sum, scalars) = self.bracket, self.weights
        self._fade(_MEMORY)
        count = min(max(_FEWEST_PHASES, self.age // 2), 1 + _WORK_PER_CALL // len(prices))
        reachable = self._phases(target, budget, count)
        if not reachable:
            bracket.offer_prices(prices)
        if scalars[PHASES]:
            # A phase ends with its prices too high, by half of its rise on average.
            overshoot = (1 + self.step) ** (0.5 * scalars[ROUNDS] / scalars[PHASES])
            bracket.offer_prices(price_sum / (scalars[PHASES] * overshoot))
            bracket.offer_flow(flow_sum / scalars[ROUNDS])
            congestion = (flow_sum[bracket.limited] / bracket.upper[bracket.limited]).max()
            if bracket.profit @ flow_sum > congestion * bracket.low > 0:
                bracket.offer_flow(flow_sum / congestion)
        return reachable

    def adapt_step(self) -> None:
        if self.bracket.gap <= self.opening_gap / 2:
            self._restart(min(self.step, _STEP_PER_GAP * self.bracket.gap))
        elif self.age * self.step > self.patience:
            self.patience *= _MORE_PATIENCE
            self._restart(self.step / 2)

    def _phases(self, target: float, budget: float, count: int) -> bool:
        b = self.bracket
        done = run_phases(
            b.graph, b.forest, self.kept, self.weights, b.profit, b.upper, self.step, target, budget, count
        )
        b.iterations += done
        self.age += done
        return done == count

    def _fade(self, memory: float) -> None:
        _, price_sum, flow_sum, scalars = self.weights
        price_sum *= memory
        flow_sum *= memory
        scalars[PHASES:] *= memory

    def _restart(self, step: float) -> None:
        self._fade(0.0)
        self.step, self.age, self.opening_gap = step, 0, self.bracket.gap


def young(bracket: Bracket, start: Floats | None = None) -> None:
    """Bisect on profit (3.13). A trial ends when a plan nearly earns the target, or the bound nearly falls to it."""
    packing = _Packing(bracket, start)
    while not bracket.finished:
        target, near = (bracket.low + bracket.high) / 2, (bracket.high - bracket.low) / 4
        undecided = True
        while undecided and not bracket.finished:
            packing.adapt_step()
            undecided = packing.advance(target) and bracket.low + near < target < bracket.high - near
        bracket.record(target)


def garg_koenemann(bracket: Bracket, start: Floats | None = None) -> None:
    """Search for the budget that maximises revenue less budget (3.8), packing (3.7) for each one tried.

    The budget's price is the slope of revenue in the budget, so it is 1 at the best one. Each trial starts it
    there. How fast it then rises or falls says by how much the budget is too small or too large.
    """
    packing = _Packing(bracket, start)
    scalars, least = packing.weights.scalars, 1e-9 * bracket.low
    budget = max(float(np.maximum(-bracket.profit, 0.0) @ bracket.runs), least)
    while not bracket.finished:
        packing.adapt_step()
        before, opening = bracket.iterations, math.sqrt(1 + packing.step)
        scalars[BUDGET_PRICE] = opening
        packing.advance(budget=budget)
        bracket.record(budget)
        drift = math.log(scalars[BUDGET_PRICE] / opening) / math.log1p(packing.step) / (bracket.iterations - before)
        budget = max(budget * min(max(1 + drift, 0.5), 2.0), least)
