"""Six examples from the manual of SDDP.jl (Dowson and Kapelevich), as plain Pyomo models, against its values."""

import math

import numpy as np
import pyomo.environ as pyo
from willems import header, row

import pyomo_scm as scm


def staged(periods, **variables):
    """A model whose variables, by default continuous and from 0 up, have the period as their first index."""
    m = pyo.ConcreteModel()
    m.T, m.rows = pyo.RangeSet(periods), pyo.ConstraintList()
    for name, options in variables.items():
        options = {"within": pyo.NonNegativeReals} | options
        m.add_component(name, variable := pyo.Var(m.T, *options.pop("over", ()), **options))
        scm.assign_periods(variable, lambda t, *_: t)
    return m


def two_goods():
    m, costs, prices = staged(3, made={"over": [range(2)]}, sold={"over": [range(2)]}), (0.2, 0.7), (2.33, 2.54)
    m.demand = scm.RandomParam({t: scm.Discrete([2, 10], period=t) if t > 1 else 0 for t in m.T})
    for t in m.T:
        m.rows.add(sum(m.sold[t, :]) <= m.demand[t])
        for i in range(2):
            m.rows.add(m.sold[t, i] <= (m.made[t - 1, i] if t > 1 else 0))
    m.cost = pyo.Objective(expr=sum(costs[i] * m.made[t, i] - prices[i] * m.sold[t, i] for t, i in m.made))
    return m


def store():
    m = staged(5, level={"bounds": (0, 1)}, drawn={"bounds": (0, 0.5)})
    m.inflow = scm.RandomParam({t: scm.Discrete(np.arange(10) / 30, period=t) for t in m.T})
    for t in m.T:
        m.rows.add(m.level[t] == (m.level[t - 1] if t > 1 else 0.5) - m.drawn[t] + m.inflow[t])
    m.cost = pyo.Objective(expr=sum((math.sin(3 * t) - 1) * m.drawn[t] for t in m.T))
    return m


def capacity_expansion():
    plants, modes = range(4), range(3)
    m = staged(3, built={"over": [plants]}, run={"over": [plants, modes]}, short={})
    loads = np.diff([[0, 3919, 7329, 10315], [0, 7086, 9004, 11169]])
    drawn = {t: scm.joint_discrete(loads, [0.9, 0.1], period=t) for t in (2, 3)}
    m.load_ = scm.RandomParam({(t, k): drawn[t][k] for t in drawn for k in modes})
    for t in m.T:
        for i in plants:
            m.rows.add(sum(m.run[t, i, :]) <= sum(m.built[s, i] for s in range(1, t)))
        for k in modes if t > 1 else ():
            m.rows.add(sum(m.run[t, :, k]) + m.short[t] >= m.load_[t, k])
    building = sum((16, 5, 32, 2)[i] * m.built[t, i] for t, i in m.built)
    running = sum((25, 80, 6.5, 160)[i] * (8760, 7000, 1500)[k] / 8760 * m.run[t, i, k] for t, i, k in m.run)
    m.cost = pyo.Objective(expr=building + running + 1e5 * sum(m.short[:]))
    return m


def stocks_and_bonds():
    m = staged(4, stocks={}, bonds={}, over={}, short={})
    boom = scm.processes.markov(4, name="boom", values=[0, 1], transition=[[0.5, 0.5], [0.5, 0.5]], first=0)
    m.boom = scm.RandomParam(dict(enumerate(boom, 1)))
    m.rows.add(m.stocks[1] + m.bonds[1] == 55)
    for t in (2, 3, 4):
        wealth = (1.06 + 0.19 * m.boom[t]) * m.stocks[t - 1] + (1.12 + 0.02 * m.boom[t]) * m.bonds[t - 1]
        m.rows.add(wealth == (m.stocks[t] + m.bonds[t] if t < 4 else 80 + m.over[t] - m.short[t]))
    m.cost = pyo.Objective(expr=4 * m.short[4] - m.over[4])
    return m


def overtime():
    whole = {"within": pyo.NonNegativeIntegers}
    m = staged(3, kept=whole | {"bounds": (0, 100)}, made=whole | {"bounds": (0, 200)}, extra=whole)
    m.demand = scm.RandomParam({t: scm.Discrete([100, 300], period=t) if t > 1 else 100 for t in m.T})
    for t in m.T:
        m.rows.add(m.kept[t] == (m.kept[t - 1] if t > 1 else 0) + m.made[t] + m.extra[t] - m.demand[t])
    m.cost = pyo.Objective(expr=sum(100 * m.made[t] + 300 * m.extra[t] + 50 * m.kept[t] for t in m.T))
    return m


def seats():
    m = staged(3, sold={"over": [range(2)], "within": pyo.Binary})
    offers = [[1, 1], [0, 0], [1, 1]], [[1, 0], [0, 0], [0, 0]], [[0, 1], [1, 0], [1, 1]]
    drawn = {t: scm.joint_discrete(offers[t - 1], period=t) for t in m.T}
    m.offer = scm.RandomParam({(t, i): drawn[t][i] for t, i in m.sold})
    for t, i in m.sold:
        m.rows.add(m.sold[t, i] <= m.offer[t, i])
        m.rows.add(sum(m.sold[s, i] for s in range(1, t + 1)) <= 1)
    m.income = pyo.Objective(expr=sum((3, 3, 6)[t - 1] * m.sold[t, i] for t, i in m.sold), sense=pyo.maximize)
    return m


# Each with its value, and how closely that is given.
EXAMPLES = {
    two_goods: (-23.96, 0.01),
    store: (-1.471, 0.001),
    capacity_expansion: (406712.49, 0.1),
    stocks_and_bonds: (1.514, 1e-4),
    overtime: (62500, 0.1),
    seats: (8, 1e-6),
}


def main():
    header("problem", "published", "bound", "policy", "seconds")
    for build, (value, _) in EXAMPLES.items():
        result = scm.solve(build(), progress=False)
        sign = -1 if result.policy.minimises else 1
        policy = f"{sign * result.profit:.8g} ± {result.profit_error:.1g}"
        row(build.__name__, value, f"{sign * result.bound:.8g}", policy, f"{result.seconds:.1f}")


if __name__ == "__main__":
    main()
