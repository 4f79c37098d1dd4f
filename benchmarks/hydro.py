"""The Brazilian hydro-thermal system, as a plain Pyomo model: time to each gap, beside the textbook method.

The folder holds the CSV files of doc/source/examples/hydro_thermal/data in MSPPy (Ding, Ahmed and Shapiro).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import stats
from willems import TEXTBOOK, apart, header, measure, row

import pyomo_scm as scm

REGIONS, NODES, DISCOUNT, SAMPLES = range(4), range(5), 0.9906, 100
FIRST_INFLOWS = [39717.564, 6632.5141, 15897.183, 2525.2938]  # as in MSPPy's run on historical inflows
GAPS = (0.2, 0.1, 0.05, 0.015)


def table(folder, name, **options):
    return pd.read_csv(Path(folder, f"{name}.csv"), index_col=0, encoding="utf-8-sig", **options)


def historical(folder, stages):
    """Each month draws one of 82 years, the same for all regions."""
    years = np.stack([table(folder, f"hist_{i}", sep=";").drop(1983).to_numpy(float) for i in REGIONS], axis=2)
    drawn = (scm.joint_discrete(years[:, t % 12], period=t + 1, names=names("inflow", t)) for t in range(1, stages))
    return [FIRST_INFLOWS, *drawn]


def autoregressive(folder, stages):
    """Each inflow is a polynomial in all the noise so far, whose 100 outcomes a month are a Latin hypercube."""
    kept, usual = table(folder, "gamma").to_numpy(), table(folder, "exp_mu").to_numpy()
    inflows = [[table(folder, "hydro").at[f"inflow_{i}", "INITIAL"] for i in REGIONS]]
    for t in range(1, stages):
        m, normal = t % 12, stats.norm.ppf(stats.qmc.LatinHypercube(4, seed=t).random(SAMPLES))
        logs = normal @ np.linalg.cholesky(table(folder, f"sigma_{m}").to_numpy()).T
        noise, g = scm.joint_discrete(np.exp(logs), period=t + 1, names=names("noise", t)), kept[m]
        inflows.append(
            [noise[i] * (usual[m, i] * (1 - g[i] + g[i] * inflows[-1][i] / usual[m - 1, i])) for i in REGIONS]
        )
    return inflows


def names(stem, t):
    return [f"{stem}[{t + 1},{i}]" for i in REGIONS]


def model(folder, stages, inflows=historical):
    hydro, tiers, inflow = table(folder, "hydro"), table(folder, "deficit"), inflows(folder, stages)
    demand, line, toll = (table(folder, name).to_numpy() for name in ("demand", "exchange", "exchange_cost"))
    plants = {(i, k): plant for i in REGIONS for k, plant in enumerate(table(folder, f"thermal_{i}").itertuples())}
    room, opening = (hydro[column].filter(like="Stored").tolist() for column in ("UB", "INITIAL"))
    turbines, depth, penalty = hydro["UB"].filter(like="hydro").tolist(), tiers["DEPTH"].tolist(), tiers["OBJ"].tolist()
    links = [(a, b) for a in NODES for b in NODES if line[a, b]]

    m = pyo.ConcreteModel("hydro-thermal")
    m.T = pyo.RangeSet(stages)
    m.inflow = scm.RandomParam({(t, i): inflow[t - 1][i] for t in m.T for i in REGIONS})
    m.stored = pyo.Var(m.T, REGIONS, bounds=lambda m, t, i: (0, room[i]))
    m.hydro = pyo.Var(m.T, REGIONS, bounds=lambda m, t, i: (0, turbines[i]))
    m.spill = pyo.Var(m.T, REGIONS, within=pyo.NonNegativeReals)
    m.thermal = pyo.Var(m.T, list(plants), bounds=lambda m, t, i, k: (plants[i, k].LB, plants[i, k].UB))
    m.deficit = pyo.Var(
        m.T, REGIONS, range(len(depth)), bounds=lambda m, t, i, k: (0, depth[k] * demand[(t - 1) % 12, i])
    )
    m.flow = pyo.Var(m.T, links, bounds=lambda m, t, a, b: (0, line[a, b]))
    for variable in (m.stored, m.hydro, m.spill, m.thermal, m.deficit, m.flow):
        scm.assign_periods(variable, lambda t, *_: t)

    @m.Constraint(m.T, REGIONS)
    def water(m, t, i):
        before = m.stored[t - 1, i] if t > 1 else opening[i]
        return m.stored[t, i] == before + m.inflow[t, i] - m.hydro[t, i] - m.spill[t, i]

    @m.Constraint(m.T, NODES)
    def power(m, t, i):
        imported = sum(m.flow[t, a, b] * ((b == i) - (a == i)) for a, b in links if i in (a, b))
        if i not in REGIONS:
            return imported == 0
        made = m.hydro[t, i] + sum(m.thermal[t, key] for key in plants if key[0] == i)
        return made + sum(m.deficit[t, i, k] for k in range(len(depth))) + imported == demand[(t - 1) % 12, i]

    def cost(t):
        fuel = sum(plant.OBJ * m.thermal[t, key] for key, plant in plants.items())
        short = sum(price * m.deficit[t, i, k] for i in REGIONS for k, price in enumerate(penalty))
        return (
            fuel
            + short
            + sum(toll[link] * m.flow[t, link] for link in links)
            + 0.001 * sum(m.spill[t, i] for i in REGIONS)
        )

    m.cost = pyo.Objective(expr=sum(DISCOUNT ** (t - 1) * cost(t) for t in m.T))
    return m


def solve(folder, stages, inflows, **options):
    return measure(model(folder, stages, inflows), **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--stages", type=int, nargs="+", default=[3, 24, 60, 120])
    parser.add_argument("--autoregressive", action="store_true", help="in place of historical inflows")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--alone", action="store_true", help="leave out the textbook method")
    given = parser.parse_args()
    inflows = autoregressive if given.autoregressive else historical
    times = (f"seconds to {gap:.1%}".replace(".0", "") for gap in GAPS)
    header("stages", "method", "lower bound", "policy's cost", "gap", *times, "seconds", "peak MB")
    for stages in given.stages:
        for name, options in (("pyomo_scm", {}), ("textbook", TEXTBOOK))[: 2 - given.alone]:
            run = apart(solve, given.folder, stages, inflows, time_limit=given.seconds, **options)
            reached = (run.history.seconds[run.history.gap <= gap].min() for gap in GAPS)
            costs = (f"{-run[figure]:,.{2 * (stages < 4)}f}" for figure in ("bound", "profit"))
            seconds = ("" if np.isnan(each) else f"{each:.1f}" for each in reached)
            row(stages, name, *costs, run.gap, *seconds, f"{run['seconds']:.1f}", run.megabytes)


if __name__ == "__main__":
    main()
