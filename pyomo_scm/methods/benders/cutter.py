"""The backward pass (dissertation 5.3 to 5.5): cuts at given positions, and the bound they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.engines.checked import CheckedEngine, suits_dense
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.engines.engine import Effort, EngineName, StageMatrix
from pyomo_scm.errors import InfeasibleError, listing
from pyomo_scm.methods.benders.risk import RiskMeasure, risk_weights
from pyomo_scm.methods.benders.sample import Sample
from pyomo_scm.program.staged import NegativeCapacityError, Stage, start_positions
from pyomo_scm.running.team import Team

_NEW = 1e-9
_SLACK = 0.25  # solves stop this close to the optimum, as a share of what a stage's last cuts gained
_LANE_NODES, _BATCH_CELLS = 32, 1_000_000


@dataclass
class NewCuts:
    """A cut for each position. `reasons` is empty for an optimality cut, and names rows for a feasibility cut."""

    positions: Floats
    cuts: Floats
    reasons: list[tuple[str, ...]]


class Cutter:
    """Work is split into lanes, each with its own engines, so the cuts do not depend on the number of threads."""

    def __init__(
        self,
        stages: Sequence[Stage],
        samples: list[Sample],
        pools: list[CutPool],
        engine: EngineName,
        risk: RiskMeasure | None = None,
    ) -> None:
        self.stages, self.samples, self.pools, self.engine, self.risk = stages, samples, pools, engine, risk
        self._matrices = [StageMatrix.of(stage) for stage in stages]
        self._slacks = [0.0] * len(stages)
        self.engines: dict[tuple[int, int, EngineName], CheckedEngine] = {}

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

    def improve(
        self, t: int, positions: Floats, lane_size: int, team: Team, *, keep_all: bool = False
    ) -> tuple[Floats, float]:
        """Cut the pool before stage t at this rank's positions. Returns all ranks' positions, and its mean fall."""
        outcomes = len(self.samples[t].probabilities)
        effort = Effort(self._slacks[t], outcomes * -(-_LANE_NODES // outcomes))
        if self.engine == "dense" and suits_dense(self._matrices[t]):
            # Compiled code shares out its own lanes, so that threads do not queue for the GIL between them.
            size = max(_BATCH_CELLS // (outcomes * (positions.shape[1] + len(self.stages[t].profit))), 1)
            effort = replace(effort, together=team.together)
            mine = [self.cuts_at(t, positions[k : k + size], 0, effort) for k in range(0, len(positions), size)]
        else:

            def work(first: int) -> NewCuts:
                return self.cuts_at(t, positions[first : first + lane_size], first, effort)

            firsts = range(0, len(positions), lane_size)
            mine = list(map(work, firsts)) if self.engine == "glpk" else team.threads(work, firsts)
        made = [new for share in team.gather(mine) for new in share]
        positions, cuts = np.vstack([new.positions for new in made]), np.vstack([new.cuts for new in made])
        reasons = [reason for new in made for reason in new.reasons]
        pool, weights = self.pools[t - 1], np.array([0.0 if reason else 1.0 for reason in reasons])
        drop = weights * pool.value(positions) - np.einsum("ij,ij->i", cuts, positions)
        distinct = {cuts[k].round(10).tobytes(): k for k in np.flatnonzero((drop > _NEW) | keep_all).tolist()}
        new = list(distinct.values())
        pool.add(cuts[new], weights=weights[new], origins=positions[new], reasons=[reasons[k] for k in new])
        fall = float(drop.clip(0).mean())
        self._slacks[t] = _SLACK * fall if weights.all() and not keep_all else 0.0
        return positions, fall if weights.all() else np.inf

    def cuts_at(self, t: int, positions: Floats, lane: int, effort: Effort) -> NewCuts:
        """Solve stage t in every outcome after each position."""
        stage, sample, count = self.stages[t], self.samples[t], len(positions)
        outcomes = len(sample.probabilities)
        before, monomials = np.repeat(positions, outcomes, axis=0), np.tile(sample.monomials, (count, 1))
        outputs = stage.outputs(before, monomials)
        try:
            nodes = stage.realise(before, outputs)
        except NegativeCapacityError as error:
            raise error.in_outcome(stage.transition.shocks.names, sample.values[error.node % outcomes]) from None
        found, infeasible = self._engine(t, lane).solve(nodes, effort)
        values = found.value.reshape(count, outcomes)
        weights = np.array([risk_weights(self.risk, row, sample.probabilities) for row in values])
        reasons: list[tuple[str, ...]] = [()] * count
        # A position with an infeasible outcome gets that outcome's feasibility cut instead: the worst one's.
        for node, why in sorted(infeasible.items(), key=lambda pair: pair[1].shortfall):
            k, outcome = divmod(node, outcomes)
            weights[k], reasons[k], values[k, outcome] = np.arange(outcomes) == outcome, why.rows, -why.shortfall
            found.row_prices[node], found.capacity_prices[node] = why.row_prices, why.capacity_prices
            found.slopes[node] = why.slope
        slopes = stage.incoming_slopes(outputs, monomials, found.row_prices, found.capacity_prices, found.slopes)
        cuts = np.einsum("ko,kow->kw", weights, slopes.reshape(count, outcomes, -1))
        cuts[:, stage.states_in] += (weights * values).sum(axis=1) - (cuts * positions).sum(axis=1)
        return NewCuts(positions, cuts, reasons)

    def _engine(self, t: int, lane: int) -> CheckedEngine:
        key = (t, lane, self.engine)
        if key not in self.engines:
            self.engines[key] = CheckedEngine(self._matrices[t], self.pools[t], self.engine)
        return self.engines[key]
