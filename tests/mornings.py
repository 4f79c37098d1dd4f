"""Seeded shops that order each morning and sell each evening, and their optimum from a program written out by hand."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

import pyomo_scm as scm

PERIODS = 3
KINDS = ("bought", "made", "sold part", "price", "yield", "shelf life", "hours", "packs", "disposal", "backorders")


@dataclass
class Shop:
    kinds: set
    orders: dict  # by name: output, inputs, lag and cost
    holding: dict
    opening: dict
    sales: dict  # by item: price, and its demand on a low and a high day

    def life(self, item):
        return 2 if "shelf life" in self.kinds and item == "part" else 0

    def mornings(self):
        """A price's factor and a yield, with their chance."""
        prices, yields = ([0.6, 1.5] if "price" in self.kinds else [1]), ([0.5, 1] if "yield" in self.kinds else [1])
        return [(1 / len(prices) / len(yields), *pair) for pair in itertools.product(prices, yields)]


def draw(seed, kinds):
    rng, kinds = np.random.default_rng(seed), set(kinds)
    orders = {"buy": ("part", {}, int(rng.integers(2)), rng.uniform(1, 2))}
    if "bought" not in kinds:
        orders["make"] = ("good", {"part": 2}, int(rng.integers(2)), rng.uniform(0.5, 1))
    items = [output for output, *_ in orders.values()]
    sold = items if "sold part" in kinds else items[-1:]
    sales = {
        item: (rng.uniform(4, 5) * (1 + items.index(item)), rng.uniform(0, 4), rng.uniform(8, 14)) for item in sold
    }
    return Shop(kinds, orders, {k: rng.uniform(0.1, 0.8) for k in items}, {k: rng.uniform(0, 25) for k in items}, sales)


def chain_of(shop):
    chain, kinds, span = scm.SupplyChain(PERIODS, decide="before_demand"), shop.kinds, range(1, PERIODS + 1)
    high = [scm.Discrete([0, 1], period=t, name=f"high{t}") for t in span]
    if "hours" in kinds:
        chain.add_resource("hours", capacity=9, cost=0.2)
    for name, (output, inputs, lag, cost) in shop.orders.items():
        if name == "buy" and "price" in kinds:
            cost = [cost * scm.Discrete([0.6, 1.5], period=t, name=f"price{t}") for t in span]
        hours = {"hours": 0.5} if "hours" in kinds else {}
        chain.add_production(name, inputs=inputs | hours, output=output, lag=lag, cost=cost)
    if "packs" in kinds:
        chain.add_lot_size("buy", multiple=7)
    if "yield" in kinds:
        chain.add_random_yield("buy", yields=[0.5, 1])
    for item, cost in shop.holding.items():
        chain.add_storage(item, cost=cost, shelf_life=shop.life(item) or None)
        chain.add_opening_stock(item, shop.opening[item])
        if "disposal" in kinds:
            chain.add_disposal(item, cost=0.3)
    for item, (price, low, top) in shop.sales.items():
        waits = {"service_time": 1, "backorder_cost": 0.5} if "backorders" in kinds else {}
        chain.add_demand(item, price=price, quantity=[low + (top - low) * each for each in high], **waits)
    return chain


class Program:
    def __init__(self):
        self.profit, self.upper, self.whole, self.cells, self.limits = [], [], [], [], []

    def column(self, profit, upper=math.inf, whole=False):
        self.profit.append(profit), self.upper.append(upper), self.whole.append(whole)
        return len(self.profit) - 1

    def at_least(self, terms, least=0.0, most=math.inf):
        self.cells += [(len(self.limits), j, entry) for j, entry in terms]
        self.limits.append((least, most))

    def optimum(self):
        rows, columns, entries = zip(*self.cells, strict=True)
        matrix = sparse.coo_array((entries, (rows, columns)), (len(self.limits), len(self.profit)))
        found = optimize.milp(
            -np.array(self.profit),
            integrality=self.whole,
            bounds=optimize.Bounds(0, self.upper),
            constraints=optimize.LinearConstraint(matrix, *np.array(self.limits).T),
            options={"mip_rel_gap": 1e-9},
        )
        return -found.fun


def optimum(shop):
    program, kinds = Program(), shop.kinds
    ages = [(item, age) for item in shop.holding for age in range(shop.life(item) or 1)]

    def morning(t, chance, stock, coming, waiting):
        """`stock` and `coming` hold the terms of what was kept, and of what was ordered last time."""
        for share, factor, yielded in shop.mornings():
            weight, held, later, hours = chance * share, defaultdict(list, {k: [*v] for k, v in stock.items()}), [], []
            arrivals = list(coming)
            for name, (output, inputs, lag, cost) in shop.orders.items():
                size = 7 if name == "buy" and "packs" in kinds else 1
                cost = cost * (factor if name == "buy" else 1) + 0.1 * ("hours" in kinds)
                j = program.column(-weight * size * cost, whole=size > 1)
                (later if lag else arrivals).append((name, output, j, size))
                hours.append((j, -0.5 * size))
                for item, amount in inputs.items():
                    program.at_least([(j, amount), *draw_from(held, item)], 0, 0)
            program.at_least(hours, -9 if "hours" in kinds else -math.inf)
            for name, item, j, size in arrivals:
                held[item, 0].append((j, size * (yielded if name == "buy" else 1)))
            for is_high in (0, 1):
                evening(t, weight / 2, {k: list(held[k]) for k in ages}, later, waiting, is_high)

    def draw_from(held, item):
        drawn = [(key, program.column(0.0)) for key in ages if key[0] == item]
        for key, j in drawn:
            held[key].append((j, -1))
        return [(j, -1) for _, j in drawn]

    def evening(t, weight, held, coming, waiting, is_high):
        stock, waits = defaultdict(list), {}
        for item, (price, *demands) in shop.sales.items():
            new, old = program.column(weight * price), program.column(weight * price)
            waits[item] = program.column(-weight * 0.5, math.inf if "backorders" in kinds else 0)
            program.at_least([(new, -1), (waits[item], -1)], -demands[is_high])
            program.at_least([(old, -1), *([(waiting[item], 1)] if waiting else [])])
            program.at_least([(new, 1), (old, 1), *draw_from(held, item)], 0, 0)
        for item, age in ages:
            life = shop.life(item)
            expires = life and age + 1 == life
            kept = program.column(0.0 if expires else -weight * shop.holding[item])
            thrown = program.column(-weight * 0.3 * ("disposal" in kinds))
            stock[item, age + bool(life)] += [] if expires else [(kept, 1)]
            opening = shop.opening[item] * (t == 1 and age == 0)
            program.at_least([*held[item, age], (kept, -1), (thrown, -1)], -opening, -opening)
        if t < PERIODS:
            morning(t + 1, weight, stock, coming, waits)

    morning(1, 1.0, {}, [], {})
    return program.optimum()
