"""A hierarchy of relaxations of a part. Each drops one more complication, and presolve then shrinks what is left."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import UnboundedError
from pyomo_scm.policies.safety_stock.structure import FORCED, ON_DEMAND, TIE, Structure
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.folding import folded, sources_of
from pyomo_scm.program.mean_value import at_best
from pyomo_scm.program.problem import Part, scaled_part
from pyomo_scm.program.reduce import reduce
from pyomo_scm.program.relaxing import added_up, on_means, priced_out, undominated, with_profit
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Quantity

NARROW = 15  # up to this many states, one pool of cuts is the quickest way to a bound
_MAIN = 0.6  # of the value at risk; each further yield adds states, and 0.85 gave a wider gap after a minute
_LOOSER = 0.01  # of the mean-value bound: about what a narrower chain gains from its quicker cuts
_LARGER = 2  # times the entries. Where a shared row stops presolve, paths are slower and the bound is no lower.
_IDLE = 0.5  # of a row's limit: a mean-value solution that uses less leaves room for nearly any outcome


class Relaxation(NamedTuple):
    """The best profit of `part`, plus `offset`, is at least the best profit of the part that it was made from."""

    part: Part
    offset: float = 0.0

    @property
    def bound(self) -> float:
        return self.offset + self.part.bound


class Hierarchy:
    """Each version is made when it is first asked for. One that would change nothing is the version before it."""

    def __init__(self, part: Part) -> None:
        self.part = part.relaxed

    @cached_property
    def close(self) -> Relaxation:
        """Goods and orders keep for ever, and rows with much room to spare are left out."""
        if (s := self._structure) is None:
            return Relaxation(self.part)
        used = (-s.flat.matrix).maximum(0) @ np.abs(s.plan.runs)
        return self._relaxed(np.where(s.is_shared & (used < -_IDLE * s.flat.rhs_range[1]), 0.0, np.nan))

    @cached_property
    def lagrangian(self) -> Relaxation:
        """Shared rows and lower bounds are paid for, at the mean-value solution's prices, and need not be kept.

        A row that binds over many periods stays: it takes one state, and no single price does it justice.
        """
        if (s := self._structure) is None or not (s.is_shared.any() or (s.flat.lower > 0).any()):
            return self.close
        spans = s.rows_with(s.flat.column_period[s.column] < s.flat.row_period[s.row] - 1)
        paid = s.is_shared & ~(spans & (s.plan.row_prices > TIE))
        found = []
        for share in (1, 0) if (s.plan.row_prices[paid] > TIE).any() else (1,):
            with suppress(UnboundedError):
                found.append(self._relaxed(np.where(paid, share * s.plan.row_prices, np.nan), lower_bounds=True))
        # Prices that vary by period make it pay to produce early, which takes states. Without them it is looser.
        tight = min((each.bound for each in found), default=np.inf)
        close = [each for each in found if each.bound <= tight + _LOOSER * abs(tight)]
        return min(close, key=lambda each: each.part.states, default=self.close)

    @cached_property
    def marked(self) -> Relaxation:
        """The Lagrangian version with its shared rows still there, marked as no item's balance, for a dual to price.

        It is that version itself where leaving them out makes the chain much smaller, or prices them otherwise.
        """
        (part, offset), priced = self.close, self.lagrangian
        is_small = part.flat.matrix.nnz <= _LARGER * priced.part.flat.matrix.nnz
        if priced is self.close or not is_small or not math.isclose(self.close.bound, priced.bound, rel_tol=1e-7):
            return priced
        is_item = part.flat.is_balance & ~Structure(part.flat, part.nearest_solution).is_shared
        return Relaxation(replace(part, flat=replace(part.flat, is_balance=is_item)), offset)

    @cached_property
    def certain(self) -> Relaxation:
        """The yields that matter least are at their means too."""
        (part, offset), flat = self.lagrangian, self.lagrangian.part.flat
        flat = on_means(flat, sources_of([*flat.random_upper.values(), *flat.random_rhs.values(), *_main_yields(part)]))
        is_same = flat.random_matrix == part.flat.random_matrix
        return self.lagrangian if is_same else Relaxation(_reduced(flat, part), offset)

    @cached_property
    def separable(self) -> Relaxation:
        """What clusters are made from: all yields are random, but one that is seen first is at its best."""
        part, offset = self.lagrangian
        with suppress(UnboundedError):
            flat = at_best(part.flat, profits=False)
            part = part if flat is None or flat is part.flat else _reduced(flat, part)
        return Relaxation(part, offset)

    @cached_property
    def _structure(self) -> Structure | None:
        return Structure(self._start.flat, self._start.nearest_solution) if self._start else None

    @cached_property
    def _start(self) -> Part | None:
        """None if there is nothing to relax. Presolve hides what a relaxation needs, so it comes after."""
        flat = self.part.flat
        if not flat.matrix.nnz:
            return None
        s = Structure(flat, self.part.nearest_solution)
        is_plain = not (s.is_shared.any() or np.isin(s.role, (FORCED, ON_DEMAND)).any() or (flat.lower > 0).any())
        return None if is_plain and folded(flat) is flat else self.part.unreduced()

    def _relaxed(self, prices: Floats, lower_bounds: bool = False) -> Relaxation:
        """With ages added up, and without the rows that have a price."""
        s, start = self._structure, self._start
        assert s is not None and start is not None
        flat, family = s.flat, s.family[s.item]
        aged = s.is_ageing & ~s.rows_with(s.takes & (s.role[s.column] == FORCED))
        leader, offset = np.where(aged, s.heads(flat.row_period), np.arange(len(aged))), 0.0
        if aged.any():
            names = dict(zip(s.item.tolist(), flat.row_names, strict=True))
            flat = replace(flat, row_names=[names[k] for k in np.where(aged, family, s.item).tolist()])
            flat = added_up(flat, leader, np.where(aged, s.weight[s.item], 1.0))
        if lower_bounds and (flat.lower > 0).any():
            worth = (-s.plan.column_prices).clip(0) * (flat.lower > 0)
            offset = -float(worth @ flat.lower.clip(0))
            flat = replace(with_profit(flat, flat.profit + worth), lower=np.minimum(flat.lower, 0.0))
        if not np.isnan(prices).all():
            flat, constant = priced_out(flat, prices[np.unique(leader)])
            offset += constant
        if (flat := folded(flat)) is s.flat:
            return Relaxation(self.part)
        part = _reduced(undominated(flat), start)
        if np.nan_to_num(prices).any() and part.bound == np.inf:
            raise UnboundedError("In some outcome these prices make a profit without limit.")
        return Relaxation(part, offset * start.money)


def _main_yields(part: Part) -> list[Quantity]:
    """The random entries of the fewest productions that hold most of the value at risk in the mean-value solution."""
    flat, solution, at_risk = part.flat, part.nearest_solution, defaultdict[str, float](float)
    for (i, j), entry in flat.random_matrix.items():
        mean, square = means([entry, entry * entry])
        at_risk[flat.column_names[j]] += solution.row_prices[i] * solution.runs[j] * max(square - mean**2, 0.0) ** 0.5
    names = sorted(at_risk, key=lambda name: -at_risk[name])
    covered = np.cumsum([0.0, *(at_risk[name] for name in names)])
    main = set(names[: np.count_nonzero(covered < _MAIN * covered[-1])])
    return [entry for (_, j), entry in flat.random_matrix.items() if flat.column_names[j] in main]


def _reduced(flat: FlatProgram, within: Part) -> Part:
    part = scaled_part(reduce(flat).flat)
    return replace(part, money=part.money * within.money)
