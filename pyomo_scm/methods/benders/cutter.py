"""Cuts at given positions (dissertation 5.3 to 5.5), and the bound they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.engines.checked import CheckedEngine, uses_dense
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.engines.engine import Effort, EngineName, StageMatrix
from pyomo_scm.errors import InfeasibleError, listing
from pyomo_scm.methods.benders.risk import RiskMeasure, risk_weights
from pyomo_scm.methods.benders.sample import Sample
from pyomo_scm.policies.controller import clip_capacities
from pyomo_scm.program.regimes import Regimes
from pyomo_scm.program.staged import NegativeCapacityError, Stage, start_positions


@dataclass
class NewCuts:
    """A cut for each position. `reasons` is empty for an optimality cut, and names rows for a feasibility cut."""

    positions: Floats
    cuts: Floats
    reasons: list[tuple[str, ...]]


class Cutter:
    """Work is split into lanes, each with its own engines, so the cuts do not depend on the number of threads."""

    clipping = False  # take a negative capacity as 0, as a `Walk` can

    def __init__(
        self,
        stages: Sequence[Stage],
        samples: list[Sample],
        pools: list[CutPool],
        engine: EngineName,
        risk: RiskMeasure | None = None,
        regimes: Sequence[Regimes] = (),
    ) -> None:
        self.regimes = regimes
        self.stages, self.samples, self.pools, self.engine, self.risk = stages, samples, pools, engine, risk
        self._matrices = [StageMatrix.of(stage) for stage in stages]
        self.engines: dict[tuple[int, int, EngineName], CheckedEngine] = {}

    def is_compiled(self, t: int) -> bool:
        return uses_dense(self._matrices[t], self.engine)

    def solves(self) -> Floats:
        counts = [(e.solves, e.fallbacks, e.solves * len(self.stages[t].profit)) for (t, *_), e in self.engines.items()]
        return np.asarray(np.reshape(counts, (-1, 3)).sum(axis=0))

    def feasibility_cuts(self) -> int:
        """How many there are. None is ever retired."""
        return sum(int(np.count_nonzero(pool.weights == 0)) for pool in self.pools)

    def bound(self) -> float:
        """The first stage's value. Raises `InfeasibleError` once the cuts prove that no policy exists."""
        made = self.cuts_at(0, start_positions(), 0, Effort())
        if rows := made.reasons[0]:
            period = max(stage.period for stage in self.stages if not set(rows).isdisjoint(stage.row_names))
            ordered = sorted(rows, key=lambda name: name.startswith("the balance"))
            raise InfeasibleError(
                f"The model is infeasible in period {period}. These rows cannot all hold: {listing(ordered)}."
            )
        return float(made.cuts[0, 0])

    def cuts_at(self, t: int, positions: Floats, lane: int, effort: Effort) -> NewCuts:
        if not t or not self.pools[t - 1].views:
            return self._cuts_at(t, positions, self.samples[t], lane, effort)
        before, states = self.regimes[t - 1], self.pools[t - 1].regime_of(positions)
        each = [
            self._cuts_at(t, positions[states == k], self.samples[t].given(before, k), lane, effort)
            for k in np.unique(states).tolist()
        ]
        positions, cuts = np.vstack([new.positions for new in each]), np.vstack([new.cuts for new in each])
        # Within a Markov state, the features that tell it apart are constants.
        fixed = self.stages[t].states_in + before.features
        cuts[:, self.stages[t].states_in] += (cuts * positions)[:, fixed].sum(axis=1)
        cuts[:, fixed] = 0.0
        return NewCuts(positions, cuts, [reason for new in each for reason in new.reasons])

    def _cuts_at(self, t: int, positions: Floats, sample: Sample, lane: int, effort: Effort) -> NewCuts:
        stage = self.stages[t]
        count, outcomes = len(positions), len(sample.probabilities)
        outputs = (sample.output_map @ positions[:, stage.states_in :].T).T.reshape(count * outcomes, -1)
        if self.clipping:
            clip_capacities(stage, outputs)
        try:
            nodes = stage.realise(np.repeat(positions, outcomes, axis=0), outputs)
        except NegativeCapacityError as error:
            raise error.in_outcome(stage.transition.shocks.names, sample.values[error.node % outcomes]) from None
        if (key := (t, lane, self.engine)) not in self.engines:
            self.engines[key] = CheckedEngine(self._matrices[t], self.pools[t], self.engine)
        found, infeasible = self.engines[key].solve(nodes, effort)
        values = found.value.reshape(count, outcomes)
        weights = np.array([risk_weights(self.risk, row, sample.probabilities) for row in values])
        reasons: list[tuple[str, ...]] = [()] * count
        # A position with an infeasible outcome gets that outcome's feasibility cut instead: the worst one's.
        for node, why in sorted(infeasible.items(), key=lambda pair: pair[1].shortfall):
            k, outcome = divmod(node, outcomes)
            weights[k], reasons[k], values[k, outcome] = np.arange(outcomes) == outcome, why.rows, -why.shortfall
            found.row_prices[node], found.capacity_prices[node] = why.row_prices, why.capacity_prices
            found.slopes[node] = why.slope
        on_states = stage.state_slopes(outputs, found.row_prices, found.slopes).reshape(count, outcomes, -1)
        prices = stage.output_prices(found.row_prices, found.capacity_prices, found.slopes) * weights.reshape(-1, 1)
        on_features = (sample.output_map.T @ prices.reshape(count, -1).T).T
        cuts = np.hstack([(weights[:, None] @ on_states)[:, 0], on_features])
        cuts[:, stage.states_in] += (weights * values).sum(axis=1) - (cuts * positions).sum(axis=1)
        return NewCuts(positions, cuts, reasons)
