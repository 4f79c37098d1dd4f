"""Simulates the dual decision rule on sampled paths.

Each period draws a Latin hypercube of outcomes, prices them so that their mean is the expectation that earlier periods
fixed, and follows one at random. Any of them could be the true one, so the true conditional expectations hold too.
"""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_scm.arrays import Floats, Sparse, for_products
from pyomo_scm.inventory.dual_rule.dual_problem import Dualised
from pyomo_scm.inventory.dual_rule.feasibility import CONTROLS, make_feasible
from pyomo_scm.inventory.dual_rule.fixed_point import find_fixed_point, find_needs
from pyomo_scm.inventory.dual_rule.path_program import PathProgram
from pyomo_scm.inventory.dual_rule.workspace import Workspace
from pyomo_scm.program.problem import Part

_BEYOND = 8  # periods past the longest lead time that are priced; stock is seldom left over for longer
_PILOT = 64  # outcomes from which each period's deviations are measured
_STEPS_A_LINE = 4  # a row or demand takes about as long as four inputs


class PathSimulator:
    """With a `program`, each path's value is tightened by it."""

    def __init__(
        self, part: Part, dualised: Dualised, rng: np.random.Generator, program: PathProgram | None = None
    ) -> None:
        self._part, self._dualised, self._problem, self._program = part, dualised, dualised.problem, program
        m, periods, ahead = dualised.problem, part.flat.periods, self._lead_time() + _BEYOND
        self._until = [min(t + ahead, periods) for t in range(periods)]
        self._spans = [slice(m.demand_start[t], m.demand_start[until]) for t, until in enumerate(self._until)]
        self._fixed, self._forecasts = self._forecast_maps(dualised)
        self._risk, self._pooling = self._deviations(rng)
        lines = np.bincount(np.append(m.period, m.recipe_period[: len(m.margin)]), minlength=periods)
        steps = _STEPS_A_LINE * lines + np.bincount(m.recipe_period, np.diff(m.input_start), periods)
        self.steps = float(sum(steps[t:until].sum() for t, until in enumerate(self._until)))  # for each outcome

    def for_prices(self, dualised: Dualised, rng: np.random.Generator) -> PathSimulator:
        """The simulator for the same part with other profits."""
        mine, its = (
            (each.demand_column, each.demand_row, each.problem.item_start, each.problem.period)
            for each in (self._dualised, dualised)
        )
        if not all(map(np.array_equal, mine, its)):
            return PathSimulator(self._part, dualised, rng)
        other = copy.copy(self)
        other._dualised, other._problem = dualised, dualised.problem
        return other

    def simulate(self, count: int, outcomes: int, rng: np.random.Generator, stop: Callable[[], bool]) -> Floats:
        """For each path: what it adds to the bound on means, and then control variates. No rows if stopped."""
        m, space, features, paths = self._problem, self._workspace(outcomes), np.ones((count, 1)), np.arange(count)
        demands, costs = np.zeros((count, len(m.margin), outcomes), dtype=np.float32), np.zeros(outcomes)
        expectations, found = np.tile(m.mean_price, (count, 1)), np.zeros((count, 1 + CONTROLS))
        met = self._program.start(count) if self._program else None
        for t, until in enumerate(self._until):
            if stop():
                return found[:0]
            outputs, accounts = self._draw(t, features, rng, demands), np.zeros((count, 1 + CONTROLS, outcomes))
            followed, rows = rng.integers(outcomes, size=count), np.flatnonzero((t <= m.period) & (m.period < until))
            centres = expectations.copy()
            for demand, expected, account, centre, k in zip(
                demands, expectations, accounts, centres, followed, strict=True
            ):
                find_fixed_point(m, space, t, until, demand, self._risk[t], self._pooling[t], expected)
                make_feasible(m, space, t, until, demand, expected, account, costs)
                if not account[0].sum() < 0:  # no gain, and unchanged prices are always feasible
                    account[:], space.price[rows] = 0.0, expected[rows, None]
                    make_feasible(m, space, t, until, demand, expected, account, costs)
                expected[rows] = space.final[rows, k]
                if met:
                    centre[rows] = space.final[rows].mean(axis=1)
            outputs, means = outputs[paths, followed], accounts.mean(axis=2)
            features = outputs[:, self._part.stages[t].layout.features]
            found += np.column_stack([means[:, 0], (accounts[paths, :, followed] - means)[:, 1:]])
            if self._program and met:
                self._program.note(met, t, outputs, demands[paths, :, followed], expectations - centres)
        if self._program and met:
            found[:, 0] += self._program.changes(met, expectations, stop)
        return found

    def _workspace(self, outcomes: int) -> Workspace:
        return Workspace.of(len(self._problem.period), len(self._problem.margin), outcomes)

    def _draw(self, t: int, features: Floats, rng: np.random.Generator, demands: np.ndarray) -> Floats:
        """Put in the expected demands after each outcome, and give the period's outputs by path and outcome."""
        step, (count, _, outcomes), span = self._part.stages[t].transition, demands.shape, self._spans[t]
        values = step.shocks.latin_hypercube(outcomes, rng, blocks=count)
        outputs = step.apply(np.repeat(features, outcomes, axis=0), step.monomials(values))
        expected = self._forecasts[t] @ outputs.T + self._fixed[span, None]
        demands[:, span] = expected.reshape(len(expected), count, outcomes).transpose(1, 0, 2)
        return outputs.reshape(count, outcomes, -1)

    def _lead_time(self) -> int:
        """The most periods from an order to the sale that it serves."""
        m = self._problem
        item = np.repeat(np.arange(len(self._problem.item_start) - 1), np.diff(self._problem.item_start))
        lead = np.zeros(len(m.item_start), dtype=np.int64)
        for k, (first, stop) in enumerate(zip(m.item_start, m.item_start[1:], strict=False)):
            sources = slice(m.source_start[first], m.source_start[stop])
            lags = np.repeat(m.period[first:stop], np.diff(m.source_start[first : stop + 1])) - m.recipe_period[sources]
            used = item[m.input_row[m.input_start[sources.start] : m.input_start[sources.stop]]]
            lead[k] = lags.max(initial=0) + lead[used].max(initial=0)
        return int(lead.max())

    def _forecast_maps(self, dualised: Dualised) -> tuple[Floats, list[Sparse]]:
        """The expected demands are the fixed parts, plus a period's map times its outputs."""
        flat, start, fixed = self._part.flat, self._problem.demand_start, self._problem.mean_demand.copy()
        maps, later = [], Sparse((0, 1))
        for t, stage in reversed(list(enumerate(self._part.stages))):
            own, layout = slice(start[t], start[t + 1]), stage.layout
            output = np.full(len(flat.rhs) + len(flat.upper), -1)
            output[flat.rows_of(t).start + stage.random_rhs] = np.arange(layout.rhs.stop)
            output[len(flat.rhs) + flat.columns_of(t).start + stage.random_upper] = np.r_[layout.upper]
            column, row = dualised.demand_column[own], dualised.demand_row[own]
            output = output[np.where(column >= 0, len(flat.rhs) + column, row)]
            random = np.flatnonzero(output >= 0)
            fixed[start[t] + random] -= np.where(column >= 0, flat.upper[column], flat.rhs[row])[random]
            now = Sparse((np.ones(len(random)), (random, output[random])), (len(output), layout.features.stop))
            later = later[: start[self._until[t]] - start[t + 1]]
            both = sparse.vstack([now, sparse.hstack([Sparse((later.shape[0], layout.features.start)), later])], "csr")
            maps.append(for_products(Sparse(both)))
            later = Sparse(both @ stage.transition.mean_map)
        return fixed, maps[::-1]

    def _deviations(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """By period, the standard deviation left in each demand; and in each row's need, over that of its demands."""
        part, m, space, periods = self._part, self._problem, self._workspace(_PILOT), len(self._until)
        risk, pooling = np.zeros((periods, len(m.margin))), np.zeros((periods, len(m.period)))
        for t in range(periods - 1, 0, -1):
            space.served[:] = space.need[:] = 0
            self._draw(t, part.mean_outputs[t - 1][None, part.stages[t - 1].layout.features], rng, space.served[None])
            find_needs(m, space, t, self._until[t], space.served, space.need)
            risk[t - 1, self._spans[t]] = space.served[self._spans[t]].var(axis=1)
            pooling[t - 1] = pooling[t] + space.need.var(axis=1)
            risk[t - 1] += risk[t]
        risk, pooling = np.sqrt(risk), np.sqrt(pooling)
        for t, until in enumerate(self._until):
            space.served[self._spans[t]] = risk[t, self._spans[t], None]
            find_needs(m, space, t, until, space.served, space.need)
            pooling[t] = np.minimum(pooling[t] / np.maximum(space.need[:, 0], 1e-12), 1.0)
        return risk, pooling
