"""A small hydro-thermal system."""

import numpy as np
import pyomo.environ as pyo

import pyomo_scm as scm


def lakes(seed, months=4, shortage=True, random_cost=False):
    """Three lakes serve one load. Rain has a memory, and the first turbine's limit is random too."""
    rng, m, rain, seen = np.random.default_rng(seed), pyo.ConcreteModel(), {}, {1: 1.0}
    m.T, m.L = pyo.RangeSet(months), pyo.RangeSet(0, 2)
    rain |= {(1, k): 2.0 for k in m.L}
    for t in range(2, months + 1):
        names, chances = [f"draw[{t},{k}]" for k in range(4)], rng.dirichlet(np.full(9, 3.0))
        *drawn, seen[t] = scm.joint_discrete(rng.uniform(0.1, 1.9, (9, 4)), chances, period=t, names=names)
        rain |= {(t, k): drawn[k] * (1 + rain[t - 1, k] / 2) for k in m.L}
    m.rain, m.seen = scm.RandomParam(rain), scm.RandomParam(seen)
    m.held, m.used = pyo.Var(m.T, m.L, bounds=(0, 5)), pyo.Var(m.T, m.L, bounds=(0, 4))
    m.burnt = pyo.Var(m.T, range(3), bounds=lambda m, t, k: (0, 20 if k == 2 and shortage else 1))
    for variable in (m.held, m.used, m.burnt):
        scm.assign_periods(variable, lambda t, _: t)
    m.water = pyo.Constraint(
        m.T, m.L, rule=lambda m, t, k: m.held[t, k] + m.used[t, k] <= m.rain[t, k] + (m.held[t - 1, k] if t > 1 else 2)
    )
    m.turbine = pyo.Constraint(m.T, rule=lambda m, t: m.used[t, 0] <= 2 + m.seen[t])
    m.power = pyo.Constraint(m.T, rule=lambda m, t: sum(m.used[t, :]) + sum(m.burnt[t, :]) >= (8 if shortage else 6))
    m.cost = pyo.Objective(
        expr=sum(3**k * (m.seen[t] if random_cost else 1) * m.burnt[t, k] for t in m.T for k in range(3))
    )
    return m
