"""Small random models with lots, whose extensive forms give their optima."""

import math

import numpy as np
import pyomo.environ as pyo

import pyomo_scm as scm

TWISTS = [
    "none",
    "shelf life",
    "expediting",
    "room",
    "salvage",
    "price",
    "capacity",
    "decay",
    "waiting",
    "part",
    "tier",
]


def lot_chain(seed):
    """One item with a lot rule and one complication. Its data are whole numbers for even seeds."""
    rng, twist, periods = np.random.default_rng(seed), TWISTS[seed % len(TWISTS)], 4
    chain, span = scm.SupplyChain(periods, discount=rng.choice([1, 0.9])), range(1, periods + 1)

    def size(low, high):
        return float(rng.integers(low, high + 1) if seed % 2 == 0 else rng.uniform(low, high))

    def each_period(values, name):
        return {t: scm.Discrete(values, period=t, name=f"{name}[{t}]") for t in span}

    lag, wanted = int(rng.integers(3)), [size(0, 3), size(5, 9)]
    changing = {"price": {"cost": each_period([1, 3], "c")}, "capacity": {"capacity": each_period([6, 20], "u")}}
    terms = {"cost": 2, "capacity": size(14, 30), "lag": lag + (twist == "expediting")} | changing.get(twist, {})
    buy = chain.add_production("buy", inputs={"part": 2} if twist == "part" else {}, output="bolt", **terms)
    rules = [{"fixed_cost": size(5, 20)}, {"minimum": size(7, 12)}, {"multiple": size(3, 6), "fixed_cost": 3}]
    chain.add_lot_size(buy, **rules[rng.integers(3)])
    chain.add_opening_stock("bolt", size(0, 6))
    if twist == "decay":
        chain.add_production("keep", inputs={"bolt": 1}, output="bolt", output_quantity=0.8, lag=1, cost=0.5)
    else:
        limits = {"shelf life": {"shelf_life": 2}, "room": {"capacity": size(3, 8)}}
        chain.add_storage("bolt", cost=0.6, **limits.get(twist, {}))
    if twist == "expediting":
        chain.add_supply("bolt", cost=5, lag=0, capacity=size(1, 4), name="rush")
    if twist == "salvage":
        chain.add_salvage("bolt", value=1.5)
    if twist == "part":
        chain.add_supply("part", cost=0.3, lag=1, capacity=size(10, 14))
        chain.add_storage("part", cost=0.1)
    if twist == "tier":
        chain.add_diminishing_revenue("bolt", tiers=[(2, 2.5), (3, 1)], name="outlet")
    waits = {"service_time": 1 if twist == "waiting" else rng.choice([0, math.inf]), "backorder_cost": 1.5}
    waits = waits if waits["service_time"] else {"goodwill": 1}
    chain.add_demand("bolt", price=size(6, 9), quantity=each_period(wanted, "d"), **waits)
    return chain


def workshop(seed, products=3, periods=4):
    """Products that share a machine. By seed: overtime, an extra shift, trucks, a discount, or a store room."""
    rng, kind, m = np.random.default_rng(seed), seed % 5, pyo.ConcreteModel()
    span, lag = range(1, periods + 1), int(rng.integers(2))
    cells = [(p, t) for p in range(products) for t in span]
    market = {t: scm.Discrete([0, 1], period=t, name=f"market[{t}]") for t in span}
    m.wanted = scm.RandomParam({(p, t): 2 + p + (3 - p) * market[t] for p, t in cells})
    m.made, m.cheap, m.kept = (pyo.Var(cells, bounds=(0, None)) for _ in range(3))
    m.missed = pyo.Var(cells, bounds=lambda m, *cell: (0, m.wanted[cell]))
    m.on, m.large = pyo.Var(cells, within=pyo.Binary), pyo.Var(cells, within=pyo.Binary)
    m.trucks, m.shift = pyo.Var(cells, within=pyo.NonNegativeIntegers), pyo.Var(span, within=pyo.Binary)
    m.overtime, m.rows, cost = pyo.Var(span, bounds=(0, 4 * (kind == 0))), pyo.ConstraintList(), 0
    for variable in m.component_objects(pyo.Var):
        scm.assign_periods(variable, lambda *index: index[-1])
    for p, t in cells:
        arrives = m.made[p, t - lag] if t > lag else 0
        m.rows.add(m.kept[p, t] == (m.kept[p, t - 1] if t > 1 else 2 * p) + arrives - m.wanted[p, t] + m.missed[p, t])
        m.rows.add(m.made[p, t] <= 16 * m.on[p, t])
        cost += (6 + 2 * p) * m.on[p, t] + m.made[p, t] + m.kept[p, t] + 9 * m.missed[p, t]
        if kind == 2:
            m.rows.add(m.made[p, t] <= 5 * m.trucks[p, t])
            cost += 4 * m.trucks[p, t]
        if kind == 3:
            m.rows.add(m.cheap[p, t] <= m.made[p, t])
            m.rows.add(m.cheap[p, t] <= 16 * m.large[p, t])
            m.rows.add(m.made[p, t] >= 9 * m.large[p, t])
            cost -= 0.5 * m.cheap[p, t]
    for t in span:
        hours = int(rng.integers(14, 22)) + m.overtime[t] + (8 * m.shift[t] if kind == 1 else 0)
        m.rows.add(sum(m.made[:, t]) + sum(m.on[:, t]) <= hours)
        cost += 1.5 * m.overtime[t] + (7 * m.shift[t] if kind == 1 else 0)
        if kind == 4:
            m.rows.add(sum(m.kept[:, t]) <= 9)
    m.cost = pyo.Objective(expr=cost)
    return m


def kit_in_lots(periods=7):
    """Three bought parts, and a kit with a set-up cost."""
    chain = scm.SupplyChain(periods)
    for k in range(3):
        chain.add_supply(f"part {k}", cost=1 + k, lag=2)
        chain.add_storage(f"part {k}", cost=0.3 - 0.1 * k)
    parts = {f"part {k}": 1 for k in range(3)}
    chain.add_lot_size(chain.add_production("make", inputs=parts, output="kit", capacity=40), fixed_cost=25)
    chain.add_storage("kit", cost=1)
    chain.add_demand("kit", price=20, quantity={t: scm.Discrete([5, 7], period=t) for t in range(3, periods + 1)})
    return chain
