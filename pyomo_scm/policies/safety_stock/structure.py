"""What each row and column of a program does, read off its matrix: the same model gets one policy however written.

A row is an item if whatever adds to it is run for its sake. Any other is a side row, such as a ratio or a ramp.
Items that are the same goods under several labels, by age or before a yield, form a family that is planned as one.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from pyomo_scm.arrays import Bools, Floats, Ints, Sparse
from pyomo_scm.policies.safety_stock.accounts import find_accounts, flow_profits
from pyomo_scm.policies.safety_stock.lots import find_lots
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.highs import LpSolution
from pyomo_scm.program.shortfall import money_rows

# The first four run in this order, after the makes without lag. A slack runs as far as side rows need it, and a free
# supply in full. A forced flow passes on all that arrives, and a flow on demand runs only as its output is used.
SALE, MAKE, STORE, SLACK, FREE, FORCED, ON_DEMAND = range(7)
TIE = 1e-7  # prices this close differ only by the solver's rounding


class Structure:
    """`family` and `weight` say, for each item, which item it is planned as, and how much of that a unit makes."""

    def __init__(self, flat: FlatProgram, solution: LpSolution) -> None:
        self.flat, self.plan, cells = flat, solution, flat.matrix.tocoo()
        self.lots, self.profit = find_lots(flat), flow_profits(flat, solution)
        # Neither a lot's rows nor those that add up a risk measure's profit say anything of what a column does.
        self.is_lot_row = money_rows(flat) | (self.lots.rows if self.lots else False)
        kept = (cells.data != 0) & ~self.is_lot_row[cells.row]
        self.row, self.column, self.amount = (part[kept] for part in (cells.row, cells.col, cells.data))
        self.mirror = _mirrors(flat, solution) & ~self.is_lot_row
        self._find_outputs()
        self.lag = np.where(self.output_row >= 0, flat.row_period[self.output_row] - flat.column_period, 0)
        # The entries by which a column takes an item.
        self.takes = (self.amount < 0) & ~self.is_side[self.row]
        self.inputs = np.bincount(self.column[self.takes], minlength=len(self.lag))
        self._is_passive = self.mirror | self.is_lot_row | self.accounts.is_total  # rows that only follow the flows
        self.entries = np.bincount(self.column[~self._is_passive[self.row]], minlength=len(self.lag))
        self.source, self.source_amount = np.full(len(self.lag), -1), np.ones(len(self.lag))
        self.source[self.column[self.takes]] = self.row[self.takes]
        self.source_amount[self.column[self.takes]] = -self.amount[self.takes]
        self.is_transfer = (self.inputs == 1) & (self.entries == 2) & (self.output_row >= 0)
        self.is_transfer &= flat.row_period[self.source] == flat.column_period
        self.has_random_entry = np.isin(
            np.arange(len(self.lag)),
            [j for i, j in flat.random_matrix if not (self.is_lot_row[i] or self.accounts.is_total[i])],
        )
        self.item = self._label_items()
        self.family, self.weight = np.arange(self.item.max() + 1), np.ones(self.item.max() + 1)
        self._assign_roles()

    def heads(self, period: Ints) -> Ints:
        """For each row, the one that stands for its family among the rows with the same `period`."""
        family = self.family[self.item]
        group = np.unique(period * len(self.family) + family, return_inverse=True)[1]
        order, head = np.argsort(family == self.item, kind="stable"), np.zeros(group.max() + 1, dtype=np.int64)
        head[group[order]] = order
        return head[group]

    @cached_property
    def is_shared(self) -> Bools:
        """The rows that tie a chain together without being goods: side rows, and resources that are not kept."""
        role, gives = self.role[self.column], self.amount > 0
        resource = ~self.rows_with(gives & (role != ON_DEMAND)) & (
            np.bincount(self.family)[self.family[self.item]] == 1
        )
        resource |= ~self.flat.is_balance & ~self.rows_with((role == STORE) | (gives & (self.lag[self.column] > 0)))
        several = np.bincount(self.row[self.takes], minlength=len(resource)) > 1
        return np.asarray(self.is_side | (resource & (self.flat.rhs > 0)) | (resource & several))

    @cached_property
    def is_owed(self) -> Bools:
        """The rows of orders that wait for ever: they come only as a constant, and cannot vanish."""
        item, conserved = self.item, np.isin(np.arange(len(self.item)), self.flat.conserved_rows)
        keeps = self.is_transfer & (item[self.source] == item[self.output_row])
        made = item[self.row[(self.amount > 0) & ~keeps[self.column]]]
        others = self.takes & np.isin(item[self.row], made)
        with_goods = np.isin(self.column, self.column[others]) & (self.output_row[self.column] < 0)
        return np.asarray(conserved & ~np.isin(item, made) & np.isin(item, item[self.row[self.takes & with_goods]]))

    def rows_with(self, entries: Bools) -> Bools:
        return np.bincount(self.row[entries], minlength=len(self.flat.rhs)) > 0

    def _find_outputs(self) -> None:
        """A column's output is its most valuable balance, or else its most valuable row."""
        flat, row, column = self.flat, self.row, self.column
        gives = (self.amount > 0) & ~self.mirror[row]
        ranked = np.lexsort((self.amount * self.plan.row_prices[row], flat.is_balance[row]))
        ranked = ranked[gives[ranked]]
        self.output_row, self.output_amount = np.full(len(flat.profit), -1), np.ones(len(flat.profit))
        self.output_row[column[ranked]], self.output_amount[column[ranked]] = row[ranked], self.amount[ranked]
        incidental = gives & ((self.output_row[column] != row) | (self.profit[column] > 0))
        self.is_side = self.mirror | self.is_lot_row | (self.rows_with(incidental) & ~flat.is_balance)
        entries = Sparse((np.ones(len(row)), (row, column)), flat.matrix.shape)
        self.accounts = find_accounts(flat, entries, self.profit, self.is_side, self.mirror)
        self.is_side |= self.accounts.is_total | self.accounts.is_auxiliary
        self.output_row[self.is_side[self.output_row]] = -1

    def _label_items(self) -> Ints:
        """Balances go by their names. Other rows are one item where the cheapest step of one period joins them."""
        flat = self.flat
        item = np.unique(flat.row_names, return_inverse=True)[1]
        item = np.where(flat.is_balance, item, len(item) + np.arange(len(item)))
        own = ~flat.is_balance[self.row] & ~flat.is_balance[self.output_row[self.column]]
        steps = np.flatnonzero(self.takes & own & (self.lag[self.column] == 1))
        steps = steps[flat.row_period[self.row[steps]] == flat.column_period[self.column[steps]]]
        following: dict[int, int] = {}
        reached = set()
        costs = self.profit[self.column[steps]] / self.amount[steps]
        for e in steps[np.lexsort((costs, self.inputs[self.column[steps]]))].tolist():
            if self.row[e] not in following and (after := self.output_row[self.column[e]]) not in reached:
                following[self.row[e]] = after
                reached.add(after)
        for before in sorted(following):
            item[following[before]] = item[before]
        return np.unique(item, return_inverse=True)[1]

    def _assign_roles(self) -> None:
        flat, made = self.flat, self.output_row >= 0
        limited = np.isfinite(flat.upper)
        sells = (self.profit > 0) & (limited | (self.inputs > 0))
        # Serving an order that waits for ever is a sale at any price, and keeping it waiting is none.
        owes = np.isin(np.arange(len(made)), self.column[self.takes & self.is_owed[self.row]])
        sells = np.where(owes, self.inputs > 1, sells) & ~self.accounts.is_own
        self.role = np.where(sells, SALE, np.where(made, MAKE, SLACK))
        instant = (self.role == MAKE) & (self.lag == 0) & (self.entries == 1) & ~self.has_random_entry
        free = (self.profit == 0) & ~np.isin(np.arange(len(made)), list(flat.random_profit))
        self.role[instant & free & limited] = FREE
        self._mark_stores()
        stored = np.unique(self.item[self.output_row[self.role == STORE]])
        if (self.is_transfer & (self.lag == 0)).any():
            _Families(self, set(stored.tolist())).merge()
            self._mark_stores()
        self._mark_resources(stored)

    def _mark_resources(self, stored: Ints) -> None:
        """A resource is got as it is used. Goods that are only sold are planned, since a source may be too dear."""
        flat, users, count = self.flat, self.role[self.column], len(self.role)
        # Its sources may draw on limits that nothing else in their period does, or run up a debt.
        place = self.row * flat.periods + flat.column_period[self.column]
        places, takers = np.unique(place[self.takes], return_counts=True)
        private = np.isin(place, places[takers == 1]) & ~self.rows_with(self.amount > 0)[self.row]
        later = flat.row_period[self.row] > flat.column_period[self.column]
        free = self._is_passive[self.row] | (self.row == self.output_row[self.column])
        free |= (self.amount < 0) & (private | (later & ~flat.is_balance[self.row] & ~self.is_side[self.row]))
        instant = ((self.role == MAKE) | (self.role == FREE)) & (self.lag == 0) & ~self.has_random_entry
        instant &= np.bincount(self.column[~free], minlength=count) == 0
        resource = self.rows_with(self.takes & ((users != SALE) | (self.inputs[self.column] > 1)))
        resource &= ~self.rows_with((self.amount > 0) & ~instant[self.column]) & ~self.is_side
        resource &= ~self.rows_with(self.takes & ((users == FORCED) | (users == ON_DEMAND)))
        resource &= ~np.isin(self.item, stored) & (self.family[self.item] == self.item)
        self.role[instant & resource[self.output_row]] = ON_DEMAND

    @property
    def is_ageing(self) -> Bools:
        """The rows of a family whose members are drawn on as they are needed."""
        family = self.family[self.item]
        drawn = (
            self.takes
            & (self.role[self.column] == ON_DEMAND)
            & (family[self.row] == family[self.output_row[self.column]])
        )
        return np.isin(family, family[self.row[drawn & (self.item != family)[self.row]]])

    def _mark_stores(self) -> None:
        """A store gives, later, to the family that it takes from."""
        family, j = self.family[self.item], self.column
        keeps = self.takes & (self.role[j] == MAKE) & (self.lag[j] > 0)
        self.role[j[keeps & (family[self.row] == family[self.output_row[j]])]] = STORE


class _Families:
    def __init__(self, structure: Structure, stored: set[int]) -> None:
        s = self._s = structure
        self._stored, self._assigned = stored, set[int]()
        self._users, self._makers = defaultdict(list), defaultdict(list)
        for item, j in zip(s.item[s.row[s.takes]].tolist(), s.column[s.takes].tolist(), strict=True):
            self._users[item].append(j)
        for j in np.flatnonzero((s.output_row >= 0) & (s.role != FREE)).tolist():
            self._makers[s.item[s.output_row[j]]].append(j)
        self._is_gate = s.has_random_entry | np.isin(np.arange(len(s.lag)), list(s.flat.random_upper))
        self._passes = s.is_transfer & (s.profit >= 0) & (np.isinf(s.flat.upper) | self._is_gate)
        self._passes &= s.plan.column_prices <= TIE

    def merge(self) -> None:
        for item in [item for item in self._makers if item not in self._stored]:
            self._merge_ages(item)
        for item in list(self._users):
            self._pass_on(item)

    def _merge_ages(self, item: int) -> None:
        """An item that is drawn from others, which turn into each other with time, as lots by age do."""
        s, makers = self._s, np.array(self._makers[item])
        plain = s.is_transfer & (s.lag == 0) & np.isinf(s.flat.upper) & ~s.has_random_entry
        makers = makers[plain[makers]]
        drawn = set(s.item[s.source[makers]].tolist())
        steps = {(old, s.item[s.output_row[j]]) for old in drawn for j in self._users[old] if s.lag[j]}
        ages = np.unique([step for step in steps if step[1] in drawn and step[0] != step[1]]).astype(np.int64)
        if not len(ages) or self._assigned & {item, *ages}:
            return
        makers = makers[np.isin(s.item[s.source[makers]], ages)]
        others = s.column[s.takes & np.isin(s.row, s.source[makers]) & ~np.isin(s.column, makers)]
        # What is kept at the horizon, for its closing value or as a safety stock, goes to no later age.
        others = others[(s.role[others] != SLACK) & (s.flat.column_period[others] < s.flat.periods - 1)]
        if not ((s.lag[others] > 0) & np.isin(s.item[s.output_row[others]], ages)).all():
            return
        s.role[makers], s.family[ages] = ON_DEMAND, item
        s.weight[s.item[s.source[makers]]] = s.output_amount[makers] / s.source_amount[makers]
        self._assigned |= {item, *ages.tolist()}

    def _pass_on(self, item: int) -> None:
        """An item that cannot be kept, and whose only use is to become another for nothing, as before a yield."""
        if item in self._assigned or item in self._stored:
            return
        self._assigned.add(item)
        s, users = self._s, np.array(self._users[item], dtype=np.int64)
        users = users[(s.output_row[users] >= 0) | (s.plan.runs[users] > TIE)]
        if not len(users) or not self._passes[users].all():
            return
        if s.lag[users].all() and not self._is_gate[self._makers[item]].all():
            return
        outputs = s.item[s.output_row[users]]
        for output in np.unique(outputs).tolist():
            self._pass_on(output)
        if len(set(s.family[outputs].tolist())) > 1 or s.family[outputs[0]] == item:
            return
        s.role[users], s.family[item] = FORCED, s.family[outputs[0]]
        gives = s.weight[outputs] * s.output_amount[users] / s.source_amount[users]
        s.weight[item] = np.median([self._passed(users[own], gives[own]) for own in _by_value(s.source[users])])

    def _passed(self, users: Ints, gives: Floats) -> float:
        """What a unit of a row becomes on average. Gates share it out, by their capacities or their coefficients."""
        headroom = (self._s.flat.upper * self._s.source_amount)[users]
        if np.isfinite(headroom).all() and headroom.sum() > 0:
            return float(headroom @ gives / headroom.sum())
        return float(gives.sum() if self._s.has_random_entry[users].all() else gives.max())


def _by_value(values: Ints) -> list[Bools]:
    return [values == value for value in np.unique(values)]


def _mirrors(flat: FlatProgram, solution: LpSolution) -> Bools:
    """Of the two rows of each equality, the one that only forbids throwing things away."""
    mirror, matrix = np.zeros(len(flat.rhs), dtype=bool), flat.matrix
    if flat.is_balance.all():
        return mirror
    matrix, pairs = matrix.sorted_indices(), []
    seen: dict[tuple[bytes, bytes], int] = {}
    for i in range(len(flat.rhs)):
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        columns = matrix.indices[span].tobytes()
        shape = matrix.data[span] / np.abs(matrix.data[span]).max(initial=1e-300)
        if (other := seen.get((columns, (0.0 - shape.round(9)).tobytes()))) is not None:
            pairs.append((other, i))
        seen[columns, (shape.round(9) + 0.0).tobytes()] = i
    paired = np.isin(np.arange(len(mirror)), pairs)
    busy = (matrix[np.flatnonzero(~paired)] > 0).sum(axis=0) > 0  # the columns that add to some other row
    borrows = (matrix > 0) @ busy.astype(float) > 0
    priced = _priced_along_stocks(flat, paired, solution.row_prices > TIE)
    for pair in pairs:
        mirror[min(pair, key=lambda i: (flat.is_balance[i], priced[i], not borrows[i]))] = True
    return mirror


def _priced_along_stocks(flat: FlatProgram, paired: Bools, is_priced: Bools) -> Floats:
    """For each side of an equality, in how many periods it has a price. A surplus puts one on the wrong side."""
    rows = flat.matrix[np.flatnonzero(paired)].tocsc()
    is_stock = (np.diff(rows.indptr) == 4) & (np.bincount(flat.matrix.indices, minlength=rows.shape[1]) == 4)
    links = ((rows[:, is_stock] > 0).astype(float) @ (rows[:, is_stock] < 0).astype(float).T).tocoo()
    periods = flat.row_period[paired]
    links.data *= periods[links.row] != periods[links.col]
    links.eliminate_zeros()
    side, found = csgraph.connected_components(links, directed=False)[1], np.zeros(len(paired))
    found[paired] = np.bincount(side, is_priced[paired])[side]
    return found
