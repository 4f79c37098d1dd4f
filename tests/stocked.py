"""Seeded small chains with the constructs of real inventory, and their optimum from a form written without them."""

import itertools
import math
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
from scipy import optimize, sparse

import pyomo_scm as scm

T, LEVELS, MOVES = 4, [2.0, 5.0], [[0.7, 0.3], [0.4, 0.6]]


def draw(seed):
    """A depot and a shop. The depot can also press juice, whose pulp can be worked back into goods."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    s = SimpleNamespace(discount=one_of(1, 0.9), lag=one_of(0, 1), move=one_of(0, 1), back=one_of(False, True))
    s.life = one_of(0, 0, 2, 3, 5)
    s.waste = one_of(0, 1.5) if s.life else 0
    s.disposal = {place: one_of(None, (0.7, None), (0, 0), (0.2, 2)) for place in ("depot", "shop")}
    s.wait, s.opening, s.backlog = (0, 1, 2, math.inf)[seed % 4], one_of(0, 9, 30), one_of(0, 0, 3)
    s.goodwill = one_of([0] * T, [2] * T, rng.uniform(0, 5, T).round(2).tolist())
    s.price = one_of([9] * T, [0] * T, rng.uniform(4, 12, T).round(2).tolist())
    s.fill = one_of(None, None, 0.7) if s.opening + (not s.lag) else None
    s.lot = one_of(
        {}, {}, {"multiple": 7}, {"minimum": 12}, {"fixed_cost": 9}, {"multiple": 4, "minimum": 7, "fixed_cost": 5}
    )
    s.press, s.markov, s.hold = one_of(False, True), seed % 3 == 0, rng.uniform(0.1, 1.2, 2).round(2)
    s.demand = [one_of([0], [2]), *(sorted(rng.choice(14, 2, replace=False).tolist()) for _ in range(T - 1))]
    s.lot = {} if s.markov and "multiple" in s.lot else s.lot  # that tree would take a minute
    s.demand[1] = s.demand[1][: 1 if s.markov and s.lot else 2]  # and this one some seconds
    return s


def chain_of(s):
    chain = scm.SupplyChain(T, discount=s.discount)
    cost = scm.processes.markov(T, name="cost", values=LEVELS, transition=MOVES, first=2) if s.markov else 3
    chain.add_lot_size(chain.add_supply("depot", lag=s.lag, cost=cost, name="buy"), **s.lot)
    chain.add_transfer("depot", "shop", lag=s.move, cost=0.3, capacity=20, name="out")
    if s.disposal["depot"]:
        chain.add_disposal("depot", *s.disposal["depot"])
    for place, hold in zip(("depot", "shop"), s.hold, strict=True):
        chain.add_storage(place, cost=hold, shelf_life=s.life or None, waste_cost=s.waste)
    if s.disposal["shop"]:
        chain.add_disposal("shop", *s.disposal["shop"])
    if s.back:
        chain.add_transfer("shop", "depot", lag=1, cost=0.1, name="back")
    if s.opening:
        chain.add_opening_stock("shop", s.opening)
    if s.press:
        chain.add_production("press", inputs={"depot": 2}, output="juice", cost=1, by_products={"pulp": 0.5})
        chain.add_production("rework", inputs={"pulp": 1}, output="depot", lag=1, cost=0.2)
        chain.add_demand("juice", price=9, quantity=2)
    wanted = [scm.Discrete(v, period=t, name=f"d{t}") if len(v) > 1 else v[0] for t, v in enumerate(s.demand, 1)]
    waiting = {"service_time": s.wait, "backorder_cost": 0.8} if s.wait else {}
    chain.add_demand(
        "shop",
        price=s.price,
        quantity=wanted,
        goodwill=s.goodwill,
        opening_backlog=s.backlog,
        fill_rate=s.fill,
        **waiting,
    )
    return chain


def outcomes(s, t, level):
    """(probability, demand, the cost's level) in a period, from 0."""
    moves = list(enumerate(MOVES[level])) if s.markov and t else [(0, 1.0)]
    return [(p / len(s.demand[t]), d, k) for d in s.demand[t] for k, p in moves]


def scenarios(s):
    """(probability, what `step` is given in each period)."""
    found = [(1.0, 0, [])]
    for t in range(T):
        seen = lambda d, k, t=t: {f"d{t + 1}": d} | ({f"cost[{t + 1}]": LEVELS[k]} if s.markov else {})  # noqa: E731
        found = [(p * q, k, [*path, seen(d, k)]) for p, level, path in found for q, d, k in outcomes(s, t, level)]
    return [(p, path) for p, _, path in found]


class Form:
    """Stock is kept by place and age, and orders by the period in which they were placed."""

    def __init__(self, s):
        self.s, self.columns, self.rows, self.constant, self.served, self.wanted = s, [], [], 0.0, [], 0.0
        self.node(0, 1.0, 0, defaultdict(list, {("shop", 0, 0): [(None, s.opening)]}), {})
        if s.fill:
            self.rows.append((self.served, s.fill * self.wanted, np.inf))

    def column(self, profit, most=None, whole=False):
        self.columns.append((profit, np.inf if most is None else most, whole))
        return len(self.columns) - 1

    def node(self, t, chance, level, due, orders):
        for q, demand, k in outcomes(self.s, t, level):
            flows = defaultdict(list, {key: list(terms) for key, terms in due.items()})
            weight = chance * q * self.s.discount**t
            self.supply(t, weight, flows, LEVELS[k] if self.s.markov else 3)
            waiting = self.sell(t, chance * q, flows, orders | {t: [(None, demand + self.s.backlog * (t == 0))]})
            self.keep(t, weight, flows)
            if t + 1 < T:
                self.node(t + 1, chance * q, k, flows, waiting)

    def take(self, flows, place, t, total, size=1):
        parts = [self.column(0) for _ in range(self.s.life or 1)]
        for age, part in enumerate(parts):
            flows[place, age, t].append((part, -1))
        self.rows.append(([(total, -size), *((part, 1) for part in parts)], 0, 0))
        return parts

    def supply(self, t, weight, flows, cost):
        s, buy = self.s, self.column(-weight * cost)
        flows["depot", 0, t + s.lag].append((buy, 1))
        on = self.column(-weight * s.lot.get("fixed_cost", 0), 1, True)
        self.rows += [([(on, 200), (buy, -1)], 0, np.inf), ([(buy, 1), (on, -s.lot.get("minimum", 0))], 0, np.inf)]
        if "multiple" in s.lot:
            self.rows.append(([(buy, 1), (self.column(0, None, True), -s.lot["multiple"])], 0, 0))
        for source, target, lag, charge, most in [("depot", "shop", s.move, 0.3, 20), ("shop", "depot", 1, 0.1, None)][
            : 1 + s.back
        ]:
            for age, part in enumerate(self.take(flows, source, t, self.column(-weight * charge, most))):
                flows[target, age + lag * bool(s.life), t + lag].append((part, 1))
                if s.life and age + lag >= min(s.life, T):
                    self.rows.append(([(part, 1)], 0, 0))
        if s.press:
            press, sold, rework = self.column(-weight), self.column(9 * weight, 2), self.column(-0.2 * weight)
            self.take(flows, "depot", t, press, 2)
            self.rows += [([(press, 1), (sold, -1)], 0, np.inf), ([(press, 0.5), (rework, -1)], 0, np.inf)]
            flows["depot", 0, t + 1].append((rework, 1))

    def sell(self, t, chance, flows, orders):
        s, waiting, weight = self.s, {}, chance * self.s.discount**t
        self.wanted += chance * orders[t][0][1]
        # With no end to waiting, an order bears each change of price as it waits, and goodwill is lost only at the end.
        quoted = list(itertools.accumulate(range(T), lambda a, b: b if s.demand[b] != [0] else a))
        price = [s.price[k if k or s.demand[0] != [0] or s.backlog else 1] for k in quoted]
        for placed, terms in orders.items():
            goodwill = chance * s.goodwill[placed] * s.discount**placed * (s.wait < math.inf)
            self.constant -= goodwill * terms[0][1] if placed == t else 0
            sale = self.column(weight * (s.price[placed] if s.wait < math.inf else price[t]) + goodwill)
            self.take(flows, "shop", t, sale)
            self.served.append((sale, chance))
            extra = (price[t] - price[t + 1] if t + 1 < T else -s.goodwill[t]) if s.wait == math.inf else 0
            kept = self.column(weight * (extra - 0.8), None if t - placed < s.wait else 0)
            self.rows.append(([*terms, (sale, -1), (kept, -1)], 0, 0 if s.wait == math.inf else np.inf))
            waiting[placed] = [(kept, 1)]
        return waiting

    def keep(self, t, weight, flows):
        s = self.s
        for place, hold in zip(("depot", "shop"), s.hold, strict=True):
            cost, most = s.disposal[place] or (s.waste, None)
            self.take(flows, place, t, self.column(-weight * cost, most))
            for age in range(s.life or 1):
                left = self.column(-weight * (s.waste if age + 1 == s.life else hold))
                self.rows.append(([*flows[place, age, t], (left, -1)], 0, 0))
                flows[place, age + bool(s.life), t + 1].append((left, 1))

    def optimum(self):
        """None if it is infeasible."""
        cells = [(i, j, size) for i, (terms, *_) in enumerate(self.rows) for j, size in terms if j is not None]
        fixed = np.array([sum(size for j, size in terms if j is None) for terms, *_ in self.rows])
        rows, columns, sizes = zip(*cells, strict=True)
        matrix = sparse.coo_array((sizes, (rows, columns)), (len(self.rows), len(self.columns))).toarray()
        (profit, most, whole), ends = np.array(self.columns).T, np.array([ends for _, *ends in self.rows]).T - fixed
        given = {
            "integrality": whole * bool(self.s.lot),
            "bounds": optimize.Bounds(0, most),
            "options": {"mip_rel_gap": 1e-9},
        }
        found = optimize.milp(-profit, constraints=optimize.LinearConstraint(matrix, *ends), **given)
        return self.constant - found.fun if found.success else None
