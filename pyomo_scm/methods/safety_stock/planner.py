"""The policy: net forecasts against stock and orders, with safety stocks learned by stochastic gradient ascent."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.methods.safety_stock.network import STORE, Network
from pyomo_scm.program.lookahead import expected_outputs
from pyomo_scm.program.problem import Part
from pyomo_scm.program.staged import start_positions
from pyomo_scm.results.controller import Decision, Situation
from pyomo_scm.running.team import Team

_LANES, _PATHS = 2, 8
_FIRST_RATE, _LATER_RATE = 0.045, 0.02
_PACES = (1.0, 0.6, 0.25, 1.0, 1.0)  # by kind of parameter
_FEW_PARTS = 4
_MOMENTUM, _MEMORY = 0.8, 0.98


class SafetyStockPlanner:
    def __init__(self, part: Part, network: Network, parameters: Floats) -> None:
        self.part, self.network, self.parameters = part, network, parameters
        self._local = threading.local()
        self._window = int(network.item_reach.max()) + 1

    def decide(self, situation: Situation) -> Decision:
        from pyomo_scm.methods.safety_stock import kernel

        t, runs = situation.period, np.zeros_like(situation.nodes.upper)
        rows, owed = self._owed[t]
        due = np.ascontiguousarray(situation.positions[:, : self.part.stages[t].states_in] @ owed)
        forecasts = np.zeros((len(runs), len(self.part.flat.random_upper)))
        self.forecast(t, situation.outputs, forecasts)
        if not hasattr(self._local, "tape"):
            self._local.tape = kernel.new_tape(self.network, 1)
        tape, first = self._local.tape, self.part.flat.columns_of(t).start
        kernel.decide(self.network, tape, self.parameters, t, rows, due, forecasts, first, runs)
        return Decision(runs)

    def forecast(self, t: int, outputs: Floats, forecasts: Floats) -> None:
        """Fill in the conditional means of the random capacities that period t's plan looks at."""
        stages = self.part.stages[t : t + self._window]
        for stage, slots, expected in zip(stages, self._slots[t:], expected_outputs(stages, outputs), strict=False):
            forecasts[:, slots] = expected[:, stage.slots[1]]

    @cached_property
    def _slots(self) -> list[Ints]:
        firsts = [self.part.flat.columns_of(t).start for t in range(len(self.part.stages))]
        return [
            self.network.forecast_slot[first + s.random_upper]
            for first, s in zip(firsts, self.part.stages, strict=True)
        ]

    @cached_property
    def _owed(self) -> list[tuple[Ints, Sparse]]:
        """For each period, the rows to which its incoming state is due, and how much."""
        later, found = Sparse((0, 0)), []
        for t, stage in reversed(list(enumerate(self.part.stages))):
            later = Sparse(sparse.vstack([stage.inflow, later @ stage.keep], format="csr"))
            rows = np.flatnonzero(np.diff(later.indptr))
            found.append((self.part.flat.rows_of(t).start + rows, Sparse(later[rows].T)))
        return found[::-1]


def learn(
    part: Part,
    network: Network,
    team: Team,
    rng: Callable[[int], np.random.Generator],
    *,
    steps: int,
    start: Floats | None = None,
    spent: Callable[[], float] = lambda: 0.0,
) -> SafetyStockPlanner:
    """Adam on simulated paths of the true distribution. `spent` is the share of the time allowed that has gone."""
    planner = SafetyStockPlanner(
        part, network, _mean_value_parameters(part, network) if start is None else start.copy()
    )
    rate = _FIRST_RATE if start is None else _LATER_RATE
    parameters, rows = planner.parameters, len(network.row_period)
    lanes = [_Lane(planner, rng(team.rank * _LANES + lane)) for lane in range(_LANES)]
    # Where many parts meet, any one that wanders low stops them all, so each takes smaller steps.
    calm = np.minimum(1.0, np.sqrt(_FEW_PARTS / _companions(network)))
    paces = [calm[network.output_row]] * 3 + [calm] * 2
    rates = rate * np.concatenate([pace * each for pace, each in zip(_PACES, paces, strict=True)])
    velocity, square, step, done = np.zeros_like(parameters), np.zeros_like(parameters), 0, 0.0
    while done < 1:
        step += 1
        shares = team.gather((np.sum(team.threads(_Lane.slopes, lanes), axis=0), spent()))
        slope = np.sum([share for share, _ in shares], axis=0)
        done = max(step / steps, *(used for _, used in shares))
        velocity += (1 - _MOMENTUM) * (slope - velocity)
        square += max(1 - _MEMORY, 1 / step) * (slope**2 - square)
        parameters += rates * max(1 - done, 0.0) ** 1.5 * velocity / (np.sqrt(square) + 1e-12)
        np.clip(parameters[-rows:], 0, 1, out=parameters[-rows:])
    return planner


class _Lane:
    """A stream of training paths with its own tape."""

    def __init__(self, planner: SafetyStockPlanner, rng: np.random.Generator) -> None:
        from pyomo_scm.methods.safety_stock import kernel

        self._planner, self._rng, self._add_slopes = planner, rng, kernel.add_slopes
        self._tape = kernel.new_tape(planner.network, len(planner.part.stages))
        self._adjoint = np.zeros_like(self._tape.value)
        self._batches: list[Floats] = []

    def slopes(self) -> Floats:
        planner = self._planner
        self._batches = self._batches or self._draw()
        slopes = np.zeros_like(planner.parameters)
        self._add_slopes(planner.network, self._tape, planner.parameters, self._batches.pop(), self._adjoint, slopes)
        return slopes

    def _draw(self) -> list[Floats]:
        stages = self._planner.part.stages
        size = _PATHS * len(stages) * len(self._planner.part.flat.random_upper)
        batches = int(np.clip(4_000_000 // max(size, 1), 1, 20))
        features = start_positions(batches * _PATHS)
        forecasts = np.zeros((len(features), len(stages), len(self._planner.part.flat.random_upper)))
        for t, stage in enumerate(stages):
            values = stage.transition.shocks.latin_hypercube(len(features), self._rng)
            outputs = stage.transition.apply(features, stage.transition.monomials(values))
            self._planner.forecast(t, outputs, forecasts[:, t])
            features = outputs[:, stage.slots[-1]]
        return np.split(forecasts, batches)


def _companions(network: Network) -> Floats:
    """For each row, the most inputs that any of its users has."""
    counts, most = np.diff(network.input_start), np.ones(len(network.row_period))
    np.maximum.at(most, network.input_row, np.repeat(counts, counts))
    return most


def _mean_value_parameters(part: Part, network: Network) -> Floats:
    """Parameters that follow the mean-value plan, with a little safety stock."""
    assert part.mean_plan is not None
    runs, rows = part.mean_plan.runs, len(network.row_period)
    stock = np.where(network.row_store >= 0, runs[network.row_store], 0.0)[network.output_row]
    sold = np.diff(network.sale_start) > 0
    cover = 0.1 * (1 + np.log(_companions(network)))[network.output_row]
    safety = np.where(runs > 0, stock + cover * runs * network.output_amount, 0.0)
    safety = np.where(network.role == STORE, runs + 1.0, safety)
    return np.concatenate([safety, np.zeros(2 * len(runs)), np.full(rows, 0.2), np.where(sold, 0.0, 0.5)])
