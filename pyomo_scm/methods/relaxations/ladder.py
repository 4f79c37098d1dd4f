"""Ever easier versions of a part, none with less profit. Each step undoes a complication, and the rest is reduced."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import UnboundedError
from pyomo_scm.methods.relaxations.easing import added_up, on_means, priced_out, undominated, with_profit
from pyomo_scm.methods.relaxations.pooling import pooled
from pyomo_scm.methods.relaxations.relaxation import NARROW
from pyomo_scm.policies.safety_stock.structure import PULL, PUSH, Structure
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.folding import folded, sources_of
from pyomo_scm.program.mean_value import at_best
from pyomo_scm.program.problem import Part, scaled_part
from pyomo_scm.program.reduce import reduce

_IDLE = 0.5  # of a row's limit: a mean-value plan that uses less leaves room for nearly any outcome


class Eased(NamedTuple):
    """The best profit of `part`, plus `offset`, is at least the best profit of the part that it was made from."""

    part: Part
    offset: float = 0.0


class Ladder:
    """`prices` gives the policy's average price of each row, where it has one, and otherwise NaN."""

    def __init__(self, part: Part, prices: Callable[[], Floats | None] = lambda: None) -> None:
        self.part, self._prices = part, prices

    @cached_property
    def close(self) -> Eased:
        """Goods and orders keep for ever, and rows with much room to spare are left out."""
        if self._structure is None:
            return Eased(self.part)
        flat, plan = self.part.flat, self.part.nearest_plan
        used = (-flat.matrix).maximum(0) @ np.abs(plan.runs)
        idle = self._structure.is_shared & (used < -_IDLE * flat.rhs_range[1])
        return self._eased(np.where(idle, 0.0, np.nan))

    @cached_property
    def priced(self) -> Eased:
        """Resources, side rows and lower bounds are paid for instead of kept, which leaves a plain chain."""
        if (s := self._structure) is None or not (s.is_shared.any() or self.part.flat.lower.any()):
            return self.close
        planned, seen = np.where(s.is_shared, s.plan.row_prices, np.nan), self._prices()
        for prices in ([] if seen is None else [np.where(np.isnan(seen + planned), planned, seen)]) + [planned]:
            with suppress(UnboundedError):
                return self._eased(prices, floors=True)
        return self.close

    @cached_property
    def certain(self) -> Eased:
        """Yields are at their means too."""
        part, offset = self.priced
        flat = on_means(part.flat, sources_of([*part.flat.random_upper.values(), *part.flat.random_rhs.values()]))
        return self.priced if flat.random_matrix == part.flat.random_matrix else Eased(_reduced(flat, part), offset)

    @cached_property
    def narrowest(self) -> Eased:
        """Items that play the same part are pooled too."""
        return self.separable if self.certain is self.priced else _pooled(self.certain)

    @cached_property
    def separable(self) -> Eased:
        """As `priced` but pooled, so with its supply risks: what clusters are made from."""
        return _pooled(self.priced)

    @cached_property
    def _structure(self) -> Structure | None:
        return Structure(self.part.flat, self.part.nearest_plan) if self.part.flat.matrix.nnz else None

    def _eased(self, prices: Floats, floors: bool = False) -> Eased:
        """With ages added up, and without the rows that have a price."""
        s, flat = self._structure, self.part.flat
        assert s is not None
        family = s.family[s.item]
        aged = np.isin(family, family[s.output_row[(s.role == PULL) & (s.inputs > 0)]])
        aged &= ~s.rows_with(s.takes & (s.role[s.column] == PUSH))
        leader, offset = np.where(aged, s.head, np.arange(len(aged))), 0.0
        if aged.any():
            names = dict(zip(s.item.tolist(), flat.row_names, strict=True))
            flat = replace(flat, row_names=[names[k] for k in np.where(aged, family, s.item).tolist()])
            flat = added_up(flat, leader, np.where(aged, s.weight[s.item], 1.0))
        if floors and (flat.lower > 0).any():
            worth = (-s.plan.column_prices).clip(0) * (flat.lower > 0)
            offset = -float(worth @ flat.lower.clip(0))
            flat = replace(with_profit(flat, flat.profit + worth), lower=np.minimum(flat.lower, 0.0))
        if not np.isnan(prices).all():
            flat, constant = priced_out(flat, prices[np.unique(leader)])
            offset += constant
        if (flat := folded(flat)) is self.part.flat:
            return Eased(self.part)
        return Eased(_reduced(undominated(flat), self.part), offset * self.part.money)


def _pooled(eased: Eased) -> Eased:
    """A coefficient that is seen before its decision is first put at its best."""
    part, flat = eased.part, at_best(eased.part.flat, profits=False)
    with suppress(UnboundedError):
        part = part if flat is None or flat is part.flat else _reduced(flat, part)
    return Eased((pooled(part) if part.states > NARROW else None) or part, eased.offset)


def _reduced(flat: FlatProgram, within: Part) -> Part:
    part = scaled_part(reduce(flat).flat)
    return replace(part, money=part.money * within.money)
