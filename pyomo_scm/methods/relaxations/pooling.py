"""A narrower chain with no less profit: the balances of items that play the same part are added up, by value.

Merging parallel branches into a kit is not exact when their costs are out of proportion, since it can pay to discard
one and keep the other. Adding their rows, or putting a price on them, can only raise the profit, so the
bound stays valid.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_scm.arrays import Floats, Ints, Sparse
from pyomo_scm.errors import UnboundedError
from pyomo_scm.methods.benders.trainer import Bound, Stop, Trainer
from pyomo_scm.methods.relaxations.item_flows import ItemFlows, linked
from pyomo_scm.methods.relaxations.relaxation import NARROW, trainer_of
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Part, scaled_part

_WORTHWHILE = 0.8  # of the states; keeping more saves too little time to make up for a looser bound
_ALIKE = 0.6  # recipes that differ by more than this ratio are pooled whole, as little of them would be left
_MOST_LEVELS = 10  # of a bill of materials; stopping short only loosens the bound
_TRAINING_STEPS, _RADIUS = 300, 0.1  # as for the whole part's first rounds


def narrowest(part: Part) -> Part:
    return (pooled(part) if part.states > NARROW else None) or part


def pooling(whole: Trainer, narrow: Part) -> Iterator[Pooled]:
    if narrow is not whole.part:
        yield Pooled(whole, narrow)


class Pooled:
    def __init__(self, whole: Trainer, part: Part) -> None:
        self._trainer, self.potential = trainer_of(part, whole, whole.job.team, (0, 0), _TRAINING_STEPS), math.inf
        self._trainer.trust_region.radius, self.solves = _RADIUS, self._trainer.solves

    def step(self, stop: Stop) -> Bound:
        self._trainer.iterate(stop)
        self.potential = self._trainer.residual
        return Bound(self._trainer.bound, self._trainer.bound_is_exact)


def pooled(part: Part) -> Part | None:
    """None unless pooling removes a good share of the states."""
    if (flows := ItemFlows.of(part)) is None:
        return None
    flat = part.flat
    group = _groups(flat, flows)
    if flows.lag[np.unique(group)].sum() > _WORTHWHILE * flows.lag.sum():
        return None
    used = (-flat.matrix).maximum(0) @ flows.plan.runs + 1e-9
    price = np.bincount(flows.item, used * flows.plan.row_prices.clip(1e-9)) / np.bincount(flows.item, used)
    alone = np.where(np.bincount(group)[group] > 1, -1, 0)[flows.item] + 1
    keys = np.column_stack([flat.row_period, group[flows.item], alone * np.arange(len(alone))])
    _, first, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    share = _pooled_shares(flows, group)
    weights = np.where(alone, 1.0, (share * price)[flows.item])
    adding = Sparse((weights, (row.ravel(), np.arange(len(weights)))))
    names = dict(zip(flows.item.tolist(), flat.row_names, strict=True))
    added = replace(
        flat,
        profit=flat.profit + ((1 - share) * price)[flows.item] @ flat.matrix,
        row_names=[names[k] for k in group[flows.item[first]].tolist()],
        row_period=flat.row_period[first],
        is_balance=flat.is_balance[first],
        matrix=Sparse(adding @ flat.matrix),
        rhs=flat.rhs[first],
        random_rhs={int(row.ravel()[i]): quantity for i, quantity in flat.random_rhs.items()},
    )
    try:
        narrow = scaled_part(added.select(np.arange(len(first)), _undominated(added)))
    except UnboundedError:
        return None
    return replace(narrow, money=narrow.money * part.money)


def _groups(flat: FlatProgram, flows: ItemFlows) -> Ints:
    """For each item, the first with equal lags, equal lead times upstream, no capacities and the same kinds of user."""
    count = len(flows.lag)
    lead, group = flows.lag.copy(), np.arange(count)
    for i in flows.upstream_first:
        lead[i] += max(lead[linked(flows.value_from, i)], default=0)
    limited = flows.given @ np.isfinite(flat.upper).astype(float) > 0
    irregular = np.bincount(flows.item, ~flows.plain, count) > 0
    outputs = Sparse(flows.given.T)
    first: dict[object, int] = {}
    for i in reversed(flows.upstream_first):
        if not limited[i] and not irregular[i]:
            users = (j for j in linked(flows.taken, i) if not flows.carries[j])
            kinds = frozenset(tuple(group[linked(outputs, j)]) or flat.column_names[j] for j in users)
            group[i] = first.setdefault((flows.lag[i], lead[i], kinds), i)
    return group


def _pooled_shares(flows: ItemFlows, group: Ints) -> Floats:
    """How much of each item's value is pooled, so that a group's recipes agree. The rest is paid for on use."""
    made = flows.given @ np.where(flows.carries, 0.0, flows.plan.runs + 1e-9)
    from_inputs = Sparse(flows.value_from / np.maximum(made, 1e-300)[:, None])
    share = np.ones(len(group))
    for _ in range(_MOST_LEVELS):
        inherited, most, least = from_inputs @ share, np.zeros(len(group)), np.ones(len(group))
        np.maximum.at(most, group, inherited)
        np.minimum.at(least, group, inherited)
        share = np.divide(inherited, most[group], out=np.ones(len(group)), where=(least > _ALIKE * most)[group])
    return share


def _undominated(flat: FlatProgram) -> Ints:
    """The columns left once, of unlimited ones that differ only in scale and cost, the cheapest stands for all."""
    columns = Sparse(flat.matrix.T).sorted_indices()
    best: dict[object, tuple[float, int]] = {}
    for j in range(len(flat.profit)):
        entries: Floats = columns.data[columns.indptr[j] : columns.indptr[j + 1]]
        size = np.abs(entries).max(initial=1e-300)
        key = (
            j
            if np.isfinite(flat.upper[j])
            else (flat.column_period[j], *linked(columns, j), *(entries / size).round(12))
        )
        if key not in best or flat.profit[j] / size > best[key][0] + 1e-12 * abs(best[key][0]):
            best[key] = flat.profit[j] / size, j
    return np.sort([j for _, j in best.values()])
