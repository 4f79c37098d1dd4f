"""Packing and column generation against HiGHS and GLPK, on Willems chains with binding capacities.

    python benchmarks/packing.py willems2008.xlsx

Every solver starts cold from the same arrays, on one thread. Times are CPU seconds and include setting up, but not
reading the chain, building the Pyomo model or compiling with Numba. Every answer is checked against HiGHS's.
"""

import argparse
import importlib.util
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from willems import peak_megabytes

import pyomo_scm as scm
from pyomo_scm.methods.leontief.bracket import Bracket
from pyomo_scm.methods.leontief.columns import generate
from pyomo_scm.methods.leontief.hypergraph import System
from pyomo_scm.methods.leontief.searches import garg_koenemann, young
from pyomo_scm.methods.leontief.splitting import split
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.highs import HighsProgram, LpSolution
from pyomo_scm.program.reading import compile_any

TOLERANCE = 1e-7


def highs(flat: FlatProgram) -> LpSolution:
    program = HighsProgram(flat.profit, flat.lower, flat.upper, flat.matrix, flat.rhs, presolve=True)
    if (status := program.solve()) != "optimal":
        sys.exit(f"HiGHS ended as {status}.")
    return program.solution()


def glpk(flat: FlatProgram, seconds: float) -> float | None:
    """The optimum by GLPK's simplex with presolve, or None if time ran out."""
    import swiglpk as g

    cells, problem, options = flat.matrix.tocoo(), g.glp_create_prob(), g.glp_smcp()
    g.glp_term_out(g.GLP_OFF)
    g.glp_set_obj_dir(problem, g.GLP_MAX)
    g.glp_add_rows(problem, cells.shape[0])
    g.glp_add_cols(problem, cells.shape[1])
    for i, rhs in enumerate(flat.rhs.tolist(), 1):
        g.glp_set_row_bnds(problem, i, g.GLP_LO, rhs, 0)
    for j, (profit, upper) in enumerate(zip(flat.profit.tolist(), flat.upper.tolist(), strict=True), 1):
        g.glp_set_obj_coef(problem, j, profit)
        g.glp_set_col_bnds(problem, j, g.GLP_LO if upper == np.inf else g.GLP_DB if upper else g.GLP_FX, 0, upper)
    rows, columns, entries = g.intArray(cells.nnz + 1), g.intArray(cells.nnz + 1), g.doubleArray(cells.nnz + 1)
    for k, (i, j, entry) in enumerate(zip(cells.row.tolist(), cells.col.tolist(), cells.data.tolist(), strict=True), 1):
        rows[k], columns[k], entries[k] = i + 1, j + 1, entry
    g.glp_load_matrix(problem, cells.nnz, rows, columns, entries)
    g.glp_init_smcp(options)
    options.presolve, options.tm_lim = g.GLP_ON, int(1000 * seconds)
    code, value = g.glp_simplex(problem, options), g.glp_get_obj_val(problem)
    g.glp_delete_prob(problem)
    if code not in (0, g.GLP_ETMLIM):
        sys.exit(f"GLPK failed with code {code}.")
    return None if code else value


def by_trees(flat: FlatProgram, search: Callable, epsilon: float, seconds: float) -> tuple[System, Bracket]:
    deadline = time.process_time() + seconds
    system = System(flat.matrix, flat.rhs)
    bracket = Bracket(system, flat.profit, flat.upper, epsilon, lambda: time.process_time() > deadline)
    if not bracket.finished:
        search(bracket)
    return system, bracket


def with_capacities(chain: scm.SupplyChain, share: float, seed: int) -> tuple[FlatProgram, float]:
    """Limit a share of the stages to 50% to 100% of their peak in the free plan. Also returns that plan's profit."""
    flat, rng = compile_any(chain).flat, np.random.default_rng(seed)
    free, upper, names = highs(flat), flat.upper.copy(), np.array(flat.column_names)
    for name, production in chain.productions.items():
        if production.kind in ("production", "supply") and rng.random() < share:
            upper[names == name] = free.runs[names == name].max() * rng.uniform(0.5, 1)
    return replace(flat, upper=upper), free.value


def timed(solve: Callable):
    """The answer and the least time, over as many runs as fit in a fifth of a second."""
    times: list[float] = []
    while sum(times) < 0.2 and len(times) < 5:
        start = time.process_time()
        answer = solve()
        times.append(time.process_time() - start)
    return answer, max(min(times), 1e-6)


def check(flat: FlatProgram, system: System, bracket: Bracket, best: float) -> None:
    runs, (trees, _, flows) = system.by_column(bracket.runs), split(system.graph, bracket.runs)
    noise = TOLERANCE * runs.max()
    faults = {
        "the plan is infeasible": (flat.matrix @ runs - flat.rhs).min() < -noise or (runs > flat.upper).any(),
        "the profit is not the plan's": abs(flat.profit @ runs - bracket.low) > TOLERANCE * best,
        "the bound is below the optimum": bracket.high < best * (1 - TOLERANCE),
        "the tree flows do not add up to the plan": np.abs(flows @ trees - bracket.runs).max() > noise,
    }
    if found := [fault for fault, present in faults.items() if present]:
        sys.exit(f"Wrong answer: {'; '.join(found)}.")


def measure(flat: FlatProgram, free_profit: float, solvers: dict[str, tuple], seconds: float) -> list[str]:
    best, base = timed(lambda: highs(flat).value)
    cells = [f"{len(flat.profit):,}", f"{best / free_profit:.0%}", f"{base:.3g} s"]
    if importlib.util.find_spec("swiglpk") is None:
        cells.append("not installed")
    else:
        value, spent = timed(lambda: glpk(flat, seconds))
        if value is not None and abs(value - best) > 1e-6 * best:
            sys.exit(f"GLPK finds {value}, but HiGHS {best}.")
        cells.append(f"{'>' if value is None else ''}{spent / base:,.1f}")
    for search, epsilon in solvers.values():
        (system, bracket), spent = timed(partial(by_trees, flat, search, epsilon, seconds))
        check(flat, system, bracket, best)
        loss = f"{max(1 - bracket.low / best, 0):.2%}"
        done = bracket.gap <= max(epsilon, 1e-6)
        cells.append(
            f"{spent / base:,.1f} ({loss})" if done else f">{spent / base:,.1f} ({loss}, gap {bracket.gap:.2%})"
        )
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workbook", help="the Willems workbook, .xlsx or .xls")
    parser.add_argument("--chains", type=int, nargs="+", default=[1, 8, 15, 19, 25, 32, 38])
    parser.add_argument("--periods", type=int, nargs="+", default=[12])
    parser.add_argument("--epsilons", type=float, nargs="+", default=[0.1, 0.03, 0.01])
    parser.add_argument("--limited", type=float, default=0.5, help="the share of stages that get a capacity")
    parser.add_argument("--seconds", type=float, default=4.0, help="the limit on each solve but HiGHS's")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    solvers = {
        f"{name} {100 * epsilon:g}%": (search, epsilon)
        for name, search in (("Young", young), ("Garg-Koenemann", garg_koenemann))
        for epsilon in options.epsilons
    } | {"column generation": (generate, 1e-9)}

    tiny = scm.SupplyChain(1)
    tiny.add_supply("part", cost=1, capacity=1)
    tiny.add_demand("part", price=2, quantity=2)
    for search, epsilon in solvers.values():  # compile before timing
        by_trees(compile_any(tiny).flat, search, epsilon, 600)

    header = ["chain", "periods", "columns", "profit left by capacities", "HiGHS", "GLPK", *solvers]
    print("Times after HiGHS's are multiples of it: below 1 is faster. In brackets, the plan's true loss of profit.")
    print(f"'>' marks a solve stopped after {options.seconds:g} s, with the gap it had proved.\n")
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for number in options.chains:
        for periods in options.periods:
            chain = scm.read_willems(options.workbook, number, periods=periods)
            cells = measure(*with_capacities(chain, options.limited, options.seed), solvers, options.seconds)
            print(f"| {number} | {periods} | {' | '.join(cells)} |", flush=True)
    if sys.platform == "linux":
        print(f"\nPeak memory: {peak_megabytes():,.0f} MB.")


if __name__ == "__main__":
    try:
        main()
    except scm.ScmError as error:
        sys.exit(str(error))
