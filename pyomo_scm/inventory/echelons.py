"""Echelon decomposition (Clark and Scarf; Federgruen and Zipkin): a bound for chains with full backlogging.

Stock is cumulative inflow less cumulative outflow. Dualise the flows' signs at the mean-value prices, and only those
balances are left. Each ties a cumulative flow to those one lead time downstream. So each period's order, followed down
the chain, is a subproblem of its own, with one state for each branch.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_scm.arrays import Floats, Ints, Sparse, from_triplets
from pyomo_scm.policies.safety_stock.structure import TIE
from pyomo_scm.portfolio.task import NO_NEED
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Part, part_of
from pyomo_scm.tasks.decomposition import Decomposition, Level, Term, digest
from pyomo_scm.uncertainty.marginal import Marginal
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, RandomVariable, Sum, linear, variables_of
from pyomo_scm.uncertainty.variables import Discrete

_NARROWER = 0.5  # of the states: with more, the subproblems' cuts converge little faster than the whole's
_GRID = 4096  # cells across a sum's range, which add under a thousandth to its variance
_OUTCOMES = 105  # a term is so small that a larger sample is nearly free, and its tails set the safety stock


@dataclass
class EchelonTerm:
    """The loss against the mean-value solution, in all the subproblems that differ only in when they start."""

    flat: FlatProgram
    money: float

    def part(self) -> Part:
        return part_of(self.flat, self.money)


class EchelonDecomposition(Decomposition):
    name, is_sampled = "echelon decomposition", True  # demand over a lead time is put on a grid
    usual_gain = 1.0  # its terms are so narrow that a few iterations can close the whole gap

    def refusal(self) -> str | None:
        narrow = f"{NO_NEED}: it needs backlogs, and demand that is linear in its variables"
        return super().refusal() or (None if self.sub.derive(echelon_terms) else narrow)

    def level(self, tightness: int) -> Level | None:
        part, terms = self.part.relaxed, []
        for k, each in enumerate(self.sub.derive(echelon_terms)):
            key, flat = f"{k} {digest(each.flat, each.money)}", each.flat
            terms.append(Term(each.part, key, each.money * flat.periods, 0.0, len(flat.profit)))
        return None if tightness else Level(terms, part.money * part.nearest_solution.value, outcomes=_OUTCOMES)


def echelon_terms(part: Part) -> list[EchelonTerm]:
    """None unless all demand is linear in its variables, and the terms have far fewer states than the part."""
    flat = (part := part.relaxed).flat
    needs = {i: q for i, q in flat.random_rhs.items() if flat.is_balance[i] and isinstance(q, Polynomial)}
    if not needs or flat.random_profit or flat.random_matrix or any(q.degree > 1 for q in needs.values()):
        return []
    if part.mean_solution is None or part.states < 2 / _NARROWER:
        return []
    program, variables = _Cumulative(part), sorted(variables_of(needs.values()), key=lambda v: (v.period, v.name))
    place = {variable: k for k, variable in enumerate(variables)}
    terms = {i: q.terms if isinstance(q, Sum) else {q: 1.0} for i, q in needs.items()}
    cells = [(i, place[v], weight) for i in terms for v, weight in terms[i].items() if isinstance(v, RandomVariable)]
    noise = Sparse(program.adding @ from_triplets(cells, (len(flat.rhs), len(variables))))
    pattern = abs(program.matrix).sign()
    group = csgraph.connected_components(sparse.block_array([[None, pattern], [pattern.T, None]]), directed=False)[1]
    row_group, column_group = np.split(group, [pattern.shape[0]])
    found: dict[object, EchelonTerm] = {}
    for label in np.intersect1d(row_group[np.diff(noise.indptr) > 0], column_group).tolist():
        rows, columns = np.flatnonzero(row_group == label), np.flatnonzero(column_group == label)
        if np.bincount(program.period[columns]).max() > 4 * part.states or len(columns) > len(column_group) / 2:
            return []
        columns = columns[np.argsort(program.period[columns], kind="stable")]
        program.add_term(found, rows, columns, Sparse(noise[rows]), variables)
    ordered = sorted(found.values(), key=lambda term: -term.money * term.flat.periods)
    return ordered if ordered and ordered[0].part().states <= _NARROWER * part.states else []


class _Cumulative:
    """The balances added up from period 1, as equalities in what departs from the mean-value solution.

    A store keeps its column. Any other column, and each balance's surplus, stands for its total so far.
    """

    def __init__(self, part: Part) -> None:
        flat, solution, self._money = part.flat, part.nearest_solution, part.money
        self._rows = rows = np.flatnonzero(flat.is_balance)
        self._flat, item = flat, np.unique(flat.row_names, return_inverse=True)[1]
        loose = np.setdiff1d(rows, flat.conserved_rows)
        surplus = Sparse((-np.ones(len(loose)), (loose, np.arange(len(loose)))), (len(flat.rhs), len(loose)))
        matrix = Sparse(sparse.diags_array(1.0 * flat.is_balance) @ sparse.hstack([flat.matrix, surplus]))
        self.names = [*flat.column_names, *(f"surplus of {flat.row_names[i]}" for i in loose)]
        self.period = np.append(flat.column_period, flat.row_period[loose])
        runs = np.append(solution.runs, (flat.matrix @ solution.runs - flat.rhs)[loose])
        lower = np.append(flat.lower, np.zeros(len(loose))) - runs
        loss = np.append(-flat.profit - solution.row_prices.clip(0) @ flat.matrix, solution.row_prices[loose])
        loss = np.where((loss > TIE) & (lower > -TIE), loss, 0.0)
        by_item = Sparse((np.ones(len(item)), (item, np.arange(len(item)))))
        carries = (abs(by_item @ matrix).sum(axis=0) < TIE) & (abs(matrix).sum(axis=0) > 0)
        name, steps = np.unique(self.names, return_inverse=True)[1], []
        for own in (np.flatnonzero(name == k) for k in np.setdiff1d(name, name[carries])):
            steps += [(later, earlier, -1.0) for earlier, later in pairwise(own.tolist())]
            # A unit's loss is spread over the totals that hold it. It is never more than the unit really loses.
            is_idle = (lower[own] > -TIE).all()
            loss[own] = np.minimum.accumulate(loss[own] / np.arange(len(own), 0, -1)) * is_idle
            lower[own] = np.cumsum(lower[own])
        self.adding = Sparse(sparse.tril(by_item.T @ by_item, format="csr")[rows])
        whole = Sparse(self.adding @ (matrix @ (sparse.eye_array(len(name)) + from_triplets(steps, (len(name),) * 2))))
        self.matrix, self._loss, self._lower = Sparse(whole.multiply(abs(whole) > 1e-10)), loss, lower
        self.matrix.eliminate_zeros()

    def add_term(
        self,
        found: dict[object, EchelonTerm],
        rows: Ints,
        columns: Ints,
        noise: Sparse,
        variables: list[RandomVariable],
    ) -> None:
        """Equal subproblems share a term. What is seen before one's first decision is at its mean (Jensen)."""
        first, own = int(self.period[columns[0]]), self._rows[rows]
        later = [k for k in np.unique(noise.indices).tolist() if variables[k].period > first + 1]
        if not later or not (size := self._loss[columns].max()):
            return
        seen, weights, matrix = [variables[k] for k in later], noise[:, later].toarray(), self.matrix[rows][:, columns]
        row_period, period = self._flat.row_period[own] - first, self.period[columns] - first
        profit = -self._loss[columns] / size
        numbers: list[Any] = [profit, period, row_period, matrix.toarray(), weights]
        sources = {v.source: replace(v.source, period=v.period - first) for v in seen}
        for v in seen:
            law = Marginal.of(v.source)
            place = [v.period - first, v.source.names.index(v.name), list(sources).index(v.source)]
            numbers += [law.values, law.probabilities, np.array(place)]
        key = tuple((each.round(11) + 0.0).tobytes() for each in numbers)
        if (same := found.get(key)) is not None:
            same.money = same.money + self._money * size
            same.flat.lower = np.minimum(same.flat.lower, self._lower[columns])
            return
        moved = [RandomVariable(sources[v.source], v.name) for v in seen]
        needs, end = _needs(Sparse(matrix), period, row_period, weights, moved)
        random = {2 * i + side: -q if side else q for i, q in enumerate(needs) for side in (0, 1) if q != 0}
        sides, zeros = Sparse(sparse.kron(matrix, np.array([[1.0], [-1.0]]), format="csr")), np.zeros(2 * len(own))
        names, row_names = [self.names[j] for j in columns], [self._flat.row_names[i] for i in np.repeat(own, 2)]
        by_column = names, period.clip(0, end), profit, self._lower[columns], np.full(len(columns), np.inf)
        by_row = row_names, np.repeat(row_period, 2).clip(0, end), zeros > 0, sides, zeros
        found[key] = EchelonTerm(FlatProgram(end + 1, *by_column, *by_row, {}, {}, random, {}), self._money * size)


def _needs(
    matrix: Sparse, period: Ints, row_period: Ints, weights: Floats, variables: list[RandomVariable]
) -> tuple[list[Quantity], int]:
    """Each row's random part, and the last period, from 0, that the subproblem needs.

    After the last decision that reaches a later row, nothing is decided but what stock and backlog there is. If each
    branch then has one random row, only the sum of its noise matters, and all branches can be closed in one period.
    """
    cells, centred = matrix.tocoo(), [variable - variable.mean() for variable in variables]
    last = int(period[cells.col[row_period[cells.row] > period[cells.col]]].max(initial=0))
    late = np.array([variable.period > last + 1 for variable in variables])
    tied, noisy = abs(matrix[:, period > last]), np.flatnonzero(weights[:, late].any(axis=1))
    branch = csgraph.connected_components(tied @ tied.T, directed=False)[1][noisy]
    if len(set(branch)) < len(branch) or not len(noisy):
        return [linear(zip(row, centred, strict=True)) for row in weights], int(row_period.max())
    needs = [linear(zip(row * ~late, centred, strict=True)) for row in weights]
    for i in noisy.tolist():
        terms = {variable: weight for variable, weight in zip(variables, weights[i] * late, strict=True) if weight}
        needs[i] += Discrete(*_centred_sum(terms), period=last + 2, name=f"lead-time demand {i}")
    return needs, last + 1


def _centred_sum(terms: dict[RandomVariable, float]) -> tuple[Floats, Floats]:
    """Its values, on a fine grid, and their probabilities."""
    laws = []
    for source in dict.fromkeys(variable.source for variable in terms):
        weights = {variable.name: weight for variable, weight in terms.items() if variable.source is source}
        law = Marginal.of(source)
        laws.append((law.values @ [weights.get(name, 0.0) for name in source.names], law.probabilities))
    step, mass = sum(np.ptp(values) for values, _ in laws) / _GRID or 1.0, np.ones(1)
    for values, chances in laws:
        above, cell = np.modf((values - values.min()) / step)
        shared = np.bincount(np.append(cell, cell + 1).astype(int), np.append(1 - above, above) * np.tile(chances, 2))
        mass = np.convolve(mass, shared)
    kept = np.flatnonzero(mass > 1e-14)
    mass = mass[kept] / mass[kept].sum()
    grid = step * (kept - kept @ mass)
    # The grid reaches a little past the true ends, where demand could be negative.
    ends = sum(np.array([values.min(), values.max()]) - chances @ values for values, chances in laws)
    return grid * min(1.0, *np.divide(ends, grid[[0, -1]], out=np.ones(2), where=grid[[0, -1]] != 0)), mass
