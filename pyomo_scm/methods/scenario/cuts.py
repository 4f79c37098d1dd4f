"""A bundle of cuts under a sum of convex functions, and the master problems over it (dissertation 4.2)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pyomo_scm.arrays import Floats, Sparse

_IDLE_MASTERS = 8  # a cut that has had no weight in this many masters may go
_SMALL_BUNDLE = 500  # below this many cuts, all are kept
_NO_WEIGHT = 1e-3  # an interior-point solve leaves no weight at exactly 0
_PRECISION = 1e-8  # Clarabel's own default


class MasterError(Exception):
    """A master problem was not solved."""


@dataclass
class Sample:
    """What an oracle returns: the sum's value, and for each term a cut `intercept + slope @ x` that lies under it."""

    value: float
    intercepts: Floats
    slopes: Sparse


@dataclass
class Proposal:
    """A master's answer."""

    point: Floats
    predicted: float  # the model's value at the point


class Bundle:
    """The model (4.9) of each term, on the points within `lower` and `upper` for which `balance @ x == 0`."""

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        terms: int = 1,
        balance: Sparse | None = None,
        stop: Callable[[], bool] | None = None,
        precision: float = _PRECISION,
    ) -> None:
        self._precision = precision
        self.aggregate = np.zeros(len(lower))  # the slopes, weighted by their multipliers in the last minimisation
        self.patience: float = _IDLE_MASTERS
        self.lower, self.upper, self._terms, self._stop = lower, upper, terms, stop
        self._balance = Sparse((0, len(lower))) if balance is None else balance
        self._slopes, self._intercepts = Sparse((0, len(lower))), np.zeros(0)
        self._owner, self._idle = np.zeros(0, dtype=np.int64), np.zeros(0)
        self._probe = np.random.default_rng(0).random(len(lower))  # tells slopes apart by one number

    def add(self, intercepts: Floats, slopes: Sparse) -> int:
        """Add a cut for each term, unless the term has it already. Returns how many were new."""
        probe = slopes @ self._probe, intercepts
        known = self._slopes @ self._probe, self._intercepts
        same = np.logical_and(
            *(np.isclose(old, new[self._owner], 1e-11, 0) for old, new in zip(known, probe, strict=True))
        )
        self._idle[same] = 0
        fresh = np.setdiff1d(np.arange(self._terms), self._owner[same])
        kept = (self._idle < self.patience) | (len(self._owner) < _SMALL_BUNDLE)
        self._slopes = Sparse(sparse.vstack([self._slopes[kept], slopes[fresh]], format="csr"))
        self._intercepts = np.concatenate([self._intercepts[kept], intercepts[fresh]])
        self._owner = np.concatenate([self._owner[kept], fresh])
        self._idle = np.concatenate([self._idle[kept], np.zeros(len(fresh))])
        return len(fresh)

    def model(self, point: Floats) -> float:
        return float(self._heights(point)[1].sum())

    def minimum(self, centre: Floats) -> tuple[Proposal, float]:
        """The model's least point (4.10), and a lower bound on its value there."""
        move, _, dual = self._solve(centre, curvature=0.0)
        return self._proposal(centre, move), self.model(centre) + dual

    def proximal(self, centre: Floats, step: float) -> Proposal:
        """The least point of the model plus `|x - centre|^2 / (2 step)` (4.11)."""
        return self._proposal(centre, self._solve(centre, curvature=1 / step)[0])

    def projection(self, centre: Floats, level: float, length: float) -> Proposal:
        """The nearest point at which the model is at most `level` (4.17). `length` is a guess at the move's."""
        return self._proposal(centre, self._solve(centre, 1.0, level=level - self.model(centre), length=length)[0])

    def descent(self, centre: Floats, epsilon: float, step: float) -> tuple[Floats, float]:
        """The steepest direction that the cuts with mean error at most `epsilon` allow (4.12 to 4.16).

        Also returns how far along it the model still falls as steeply.
        """
        move, multiplier, _ = self._solve(centre, 1 / step, epsilon=epsilon)
        return move / step, step / multiplier if multiplier > 0 else math.inf

    def _heights(self, point: Floats) -> tuple[Floats, Floats]:
        """Each cut's value at the point, and each term's highest."""
        heights, highest = self._intercepts + self._slopes @ point, np.full(self._terms, -np.inf)
        np.maximum.at(highest, self._owner, heights)
        return heights, highest

    def _proposal(self, centre: Floats, move: Floats) -> Proposal:
        point = np.clip(centre + move, self.lower, self.upper)
        return Proposal(point, self.model(point))

    def _solve(
        self,
        centre: Floats,
        curvature: float,
        level: float | None = None,
        epsilon: float | None = None,
        length: float = 1.0,
    ) -> tuple[Floats, float, float]:
        """The move from the centre, the multiplier of `epsilon`, and the dual objective.

        The variables are the move and each term's rise. The epsilon-descent master is the dual of (4.12), in which
        one more variable multiplies the linearisation errors.
        """
        size, terms, count = len(centre), self._terms, len(self._owner)
        heights, highest = self._heights(centre)
        above, below, unit = np.isfinite(self.upper), np.isfinite(self.lower), sparse.eye_array(size, format="csr")
        rises = Sparse((-np.ones(count), (np.arange(count), self._owner)), (count, terms))
        rows = [[self._balance, None], [self._slopes, rises], [unit[above], None], [-unit[below], None]]
        room = [np.zeros(self._balance.shape[0]), highest[self._owner] - heights]
        room += [(self.upper - centre)[above], (centre - self.lower)[below]]
        cost = np.concatenate([np.zeros(size), np.full(terms, float(level is None))])
        if level is not None:
            rows.append([Sparse((1, size)), Sparse(np.ones((1, terms)))])
            room.append(np.array([level]))
        matrix, rhs = sparse.block_array(rows), np.concatenate(room)
        row_unit = np.ones(len(rhs))
        if level is not None:
            # In units where the move and the fall are about 1, so that a small projection is still precise.
            column_unit = np.concatenate([np.full(size, length), np.full(terms, abs(level) or 1.0)])
            row_unit = np.maximum(np.abs(rhs), abs(level) or 1.0)
            matrix, rhs = sparse.diags_array(1 / row_unit) @ matrix @ sparse.diags_array(column_unit), rhs / row_unit
        if epsilon is not None:
            matrix = sparse.block_array([[matrix, Sparse(-rhs[:, None])], [None, Sparse([[-1.0]])]])
            rhs, cost = np.zeros(len(rhs) + 1), np.append(cost, epsilon)
        diagonal = np.concatenate([np.full(size, curvature), np.zeros(len(cost) - size)])
        equalities = self._balance.shape[0]
        found = solve_quadratic(diagonal, cost, matrix, rhs, equalities, self._stop, self._precision)
        weights = (found.z[: len(row_unit)] / row_unit)[equalities : equalities + count].clip(1e-300)
        weights /= np.bincount(self._owner, weights)[self._owner]
        self._idle = np.where(weights > _NO_WEIGHT, 0, self._idle + 1)
        if level is None:
            self.aggregate = weights @ self._slopes
        answer = np.array(found.x)
        return length * answer[:size], float(answer[-1]), min(found.obj_val_dual, found.obj_val)


def solve_quadratic(
    diagonal: Floats,
    cost: Floats,
    matrix: Any,
    rhs: Floats,
    equalities: int = 0,
    stop: Callable[[], bool] | None = None,
    precision: float = _PRECISION,
) -> Any:
    """Minimise `diagonal @ x^2 / 2 + cost @ x` with `matrix @ x <= rhs`, the first rows as equalities."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = precision
    settings.static_regularization_constant = precision
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(rhs) - equalities)]
    hessian = sparse.csc_matrix(sparse.diags_array(diagonal))
    solver = clarabel.DefaultSolver(hessian, cost, sparse.csc_matrix(matrix), rhs, cones, settings)
    if stop is not None:
        solver.set_termination_callback(lambda _: stop())
    found = solver.solve()
    if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        if precision < _PRECISION and found.status != clarabel.SolverStatus.CallbackTerminated:
            return solve_quadratic(diagonal, cost, matrix, rhs, equalities, stop, min(300 * precision, _PRECISION))
        raise MasterError(str(found.status))
    return found
