"""Lagrangian decomposition of non-anticipativity, minimised by a bundle method (dissertation 4.1, 4.2, 4.5)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from pyomo_scm.arrays import Floats, Sparse
from pyomo_scm.methods.outcome import Outcome
from pyomo_scm.methods.scenario.cuts import Bundle, MasterError, Sample
from pyomo_scm.methods.scenario.driver import solve_trees
from pyomo_scm.methods.scenario.lagrangian import Lagrangian
from pyomo_scm.methods.scenario.optimisers import NEED_BOUNDS, OPTIMISERS, Descent
from pyomo_scm.methods.scenario.options import DecompositionOptions
from pyomo_scm.methods.scenario.search import Search
from pyomo_scm.program.problem import Problem
from pyomo_scm.running.job import Job

Optimiser = Literal["proximal", "level", "epsilon_descent", "cutting_plane"]
Subproblems = Literal["lp", "packing"]
_REACHES = (3.0, 30.0, 1e3, 1e5)  # prices are sought within these multiples of a run's worth, in turn
_TOLERANCE = 1e-8  # just above that of the scenarios' solves

_STEP = 2.0  # the first; prices are scaled to about 1, and the method adapts it


@dataclass(frozen=True, kw_only=True)
class BundleOptions(DecompositionOptions):
    """
    optimiser: how the next prices are chosen: "proximal", "level", "epsilon_descent" or "cutting_plane".
    subproblems: solve each scenario by "lp", or approximately by chapter 3's "packing".
    """

    optimiser: Optimiser = "proximal"
    subproblems: Subproblems = "lp"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._choice("optimiser", Optimiser)
        self._choice("subproblems", Subproblems)


def run(problem: Problem, options: BundleOptions, job: Job) -> Outcome:
    problem.model.flat.refuse_extras("The bundle method")
    return solve_trees(problem, options, job, partial(_minimise, options))


class _Dual:
    """The Lagrangian as a sum of one convex function for each scenario.

    A point holds the prices times `sqrt(probability / worth)`, which makes plain distance the natural one.
    """

    def __init__(self, lagrangian: Lagrangian) -> None:
        self._lagrangian, self._scenarios = lagrangian, lagrangian.scenarios
        scenarios = lagrangian.scenarios
        self._weight = np.sqrt(scenarios.probability[:, None] * scenarios.worth[scenarios.shared])
        self.unit = self._weight.ravel()  # the point at which every price is its run's worth
        node = np.unique(scenarios.columns[:, scenarios.shared], return_inverse=True)[1].ravel()
        self.balance = Sparse((self.unit, (node, np.arange(len(node)))), (node.max(initial=-1) + 1, len(node)))

    def __call__(self, point: Floats) -> Sample:
        probability = self._scenarios.probability
        response = self._lagrangian.evaluate(point.reshape(self._weight.shape) * self._weight / probability[:, None])
        return Sample(float(probability @ response.bounds), *self.cuts(response.runs))

    def cuts(self, runs: Floats) -> tuple[Floats, Sparse]:
        """Any feasible runs of a scenario give a cut under its function."""
        scenarios, (count, width) = self._scenarios, self._weight.shape
        slopes = -(self._weight * runs[:, scenarios.shared]).ravel()
        matrix = Sparse((slopes, np.arange(len(slopes)), width * np.arange(count + 1)), (count, len(slopes)))
        matrix.eliminate_zeros()
        return scenarios.probability * np.einsum("ij,ij->i", scenarios.profits, runs), matrix

    def runs(self, slope: Floats) -> Floats:
        """Primal recovery (4.18): the aggregate subgradient is the same mixture of the scenarios' shared runs."""
        return np.asarray(-slope.reshape(self._weight.shape) / self._weight)


def _minimise(options: BundleOptions, search: Search) -> Iterator[None]:
    scenarios = search.scenarios
    if options.subproblems == "packing":
        from pyomo_scm.methods.scenario.packed import PackedLagrangian  # loads Numba

        dual = _Dual(PackedLagrangian(search))
    else:
        dual = _Dual(Lagrangian(search))
    free = np.full(len(dual.unit), np.inf)
    # Ranks must leave a master together, so only a lone process stops inside one.
    stop = search.out_of_time if search.job.team.ranks == 1 else None
    bundle = Bundle(-free, free, scenarios.count, dual.balance, stop)
    descent = Descent(dual, bundle, np.zeros(len(free)), _STEP, lambda value: _TOLERANCE * (1 + abs(value)))

    def recover(slope: Floats) -> None:
        # The plan is feasible in every scenario, so its cuts hold the model above the plan's profit.
        bundle.add(*dual.cuts(search.offer_runs(dual.runs(slope))[scenarios.columns]))

    recover(descent.first.slopes.sum(axis=0))
    yield
    for reach in _REACHES if len(free) else ():
        if options.optimiser in NEED_BOUNDS:
            bundle.lower, bundle.upper, descent.lower_bound = -reach * dual.unit, reach * dual.unit, -np.inf
        try:
            for _ in OPTIMISERS[options.optimiser](descent):
                recover(bundle.aggregate)
                yield
        except MasterError:
            if stop is not None and stop():
                return
            search.count("failed_masters", 1)
        recover(bundle.aggregate)  # the master that ended it called no oracle
        yield
