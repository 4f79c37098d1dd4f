"""Trees as labelled tables: the cheapest way to serve each sale, and the way that a plan does."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_scm.arrays import Bools, Floats, Ints, Sparse
from pyomo_scm.errors import InfeasibleError, OptionError, SolverError, listing, suggest
from pyomo_scm.methods.leontief.certificate import share_shortages
from pyomo_scm.methods.leontief.deterministic import Deterministic, Scenario
from pyomo_scm.methods.leontief.plans import Plan
from pyomo_scm.methods.leontief.splitting import split
from pyomo_scm.methods.leontief.trees import Forest, input_costs, new_forest, price_items, trace_all
from pyomo_scm.program.highs import HighsProgram, elastic
from pyomo_scm.program.mean_value import solve_mean_value

_TOLERANCE = 1e-6  # a plan may come from a solver with the usual tolerance of 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Trees:
    """Flows on hypertrees. A tree is a root, usually a sale, with one source for each item that it needs.

    roots: a row for each tree, with its root's production, period and kind, its `quantity`, and its money.
    members: a row for each run in each tree, downstream first, with its `usage` for one unit of the root.
    """

    roots: pd.DataFrame
    members: pd.DataFrame

    def serving(self, production: str, period: int) -> pd.DataFrame:
        """The purchases and runs behind a sale, over all of its trees."""
        chosen = self.roots.index[_rows_of(self.roots, production, period, "has as its root")]
        members = self.members[self.members["tree"].isin(chosen)]
        return (
            members.groupby(["production", "period", "kind"], sort=False)[["quantity", "cost"]]
            .sum()
            .reset_index("kind")
        )

    def served_by(self, production: str, period: int) -> pd.DataFrame:
        """The sales that a purchase or run serves, with how much of it goes to each."""
        members = self.members[_rows_of(self.members, production, period, "includes")]
        roots = self.roots.loc[members["tree"], ["production", "period", "kind"]]
        roots["quantity"] = members["quantity"].to_numpy()
        return roots.groupby(["production", "period", "kind"], sort=False).sum().reset_index("kind")

    def __repr__(self) -> str:
        return f"<Trees: {len(self.roots):,} trees with {len(self.members):,} members>"


def item_costs(chain_or_model: Any, *, prices: Any = None, scenario: Scenario | None = None) -> pd.DataFrame:
    """The least cost of a unit of each item in each period (3.9), and the production that makes it and when it starts.

    `prices`, a table of periods by productions, adds to the cost of a run. Only capacities of 0 are heeded.
    """
    model = Deterministic(chain_or_model, scenario)
    flat, system, (forest, _) = model.flat, model.system, _cheapest(model, prices)
    makers = system.by_row(np.where(forest.maker >= 0, system.columns[forest.maker], system.width))
    makers = np.minimum(makers, system.width).astype(np.int64)
    table = pd.DataFrame(
        {
            "cost": system.by_row(forest.cost) + 0.0,
            "production": np.array([*flat.column_names, None], dtype=object)[makers],
            "start": pd.array([*(flat.column_period + 1).tolist(), None], dtype="Int64")[makers],
        },
        index=pd.MultiIndex.from_arrays([flat.row_names, flat.row_period + 1], names=["item", "period"]),
    )
    return table[flat.is_balance].sort_index()


def cheapest_trees(chain_or_model: Any, *, prices: Any = None, scenario: Scenario | None = None) -> Trees:
    """The minimum-cost tree (3.9) for one unit of each sale that can be served, whether or not it pays.

    `prices`, a table of periods by productions, steers the choice but is left out of the money shown.
    """
    model = Deterministic(chain_or_model, scenario)
    graph, (forest, length) = model.system.graph, _cheapest(model, prices)
    possible = np.isfinite(length + input_costs(graph, forest.cost))
    roots = np.flatnonzero(possible & (model.system.arranged(model.flat.profit) > 0))
    usage, members, starts = trace_all(graph, forest, roots)
    trees = Sparse((usage, members, starts), shape=(len(roots), len(length)))
    return _labelled(model, trees, roots, np.ones(len(roots)))


def peg(chain_or_model: Any, plan: Any = None, *, scenario: Scenario | None = None) -> Trees:
    """Split a feasible plan into tree flows (Theorem 3.1): which purchases and runs serve which sale, at what margin.

    `plan` is a `Plan`, a table of periods by productions, a list of what `run.step` returned in each period, or
    "values" for those that a Pyomo model's variables hold. By default it is the best plan, from HiGHS.
    """
    model = Deterministic(chain_or_model, scenario)
    flat, system = model.flat, model.system
    given = _runs_of(model, plan)
    _check_feasible(model, given)
    drawn = np.clip(-(flat.matrix @ given)[system.endowed], 0, system.endowment)
    runs = system.arranged(given, drawn)
    share_shortages(system.graph, runs)  # what the check let pass as rounding
    return _labelled(model, *split(system.graph, runs))


def _cheapest(model: Deterministic, prices: Any) -> tuple[Forest, Floats]:
    system, flat = model.system, model.flat
    extra = 0.0 if prices is None else np.nan_to_num(model.read_table(prices, "prices"))
    forest, length = new_forest(system.graph), system.arranged(np.where(flat.upper > 0, extra - flat.profit, math.inf))
    price_items(system.graph, forest, length)
    return forest, length


def _runs_of(model: Deterministic, plan: Any) -> Floats:
    flat = model.flat
    if plan is None:
        best = solve_mean_value(flat)
        assert best is not None
        return best.runs.clip(0)
    if isinstance(plan, str) and plan == "values":
        if unset := [variable.name for variable in model.variables if variable.value is None]:
            raise OptionError(f'plan="values" needs a solved Pyomo model, but {listing(unset, most=3)} have no value.')
        plan = model.production_table(np.array([variable.value for variable in model.variables], dtype=float))
    runs = model.read_table(plan._all_runs if isinstance(plan, Plan) else plan, "The plan")
    free = np.isnan(runs) & [model.labels[name].hidden for name in flat.column_names]
    runs = np.nan_to_num(runs)
    if not free.any():
        return runs
    # Results leave out the helper productions of constructs, so take the best runs of those that fit the rest.
    slack = 0.1 * _TOLERANCE * (abs(flat.matrix) @ runs)
    for rhs in (flat.rhs, flat.rhs - slack):
        upper = np.where(free, flat.upper, runs)
        program = HighsProgram(flat.profit, runs, upper, flat.matrix, rhs, presolve=True, names=flat)
        if (status := program.solve()) == "optimal":
            return program.solution().runs.clip(0)
    if status != "infeasible":
        raise SolverError(f"HiGHS could not complete the plan's hidden productions ({status}).")
    return _least_short(model, runs, free)


def _least_short(model: Deterministic, runs: Floats, free: Bools) -> Floats:
    """The completion that breaks the rows least, so that the error can name one."""
    flat = model.flat
    program = elastic(0 * runs, runs, np.where(free, flat.upper, runs), flat.matrix, flat.rhs, np.ones(len(flat.rhs)))
    if program.solve() != "optimal":
        raise InfeasibleError("The plan is not feasible, whatever its hidden productions do.")
    return program.solution().runs[: len(runs)].clip(0)


def _check_feasible(model: Deterministic, runs: Floats) -> None:
    flat, noise = model.flat, 1e-7 + 1e-12 * runs.max()
    advice = "Was it made for another scenario?"
    if (over := np.flatnonzero(runs > flat.upper * (1 + _TOLERANCE) + noise)).size:
        j = over[0]
        raise InfeasibleError(
            f"The plan runs {runs[j]:g} of {flat.describe_column(j)}, whose capacity is {flat.upper[j]:g}. {advice}"
        )
    shortfall = flat.rhs - flat.matrix @ runs
    if (short := np.flatnonzero(shortfall > abs(flat.matrix) @ (_TOLERANCE * runs + noise))).size:
        raise InfeasibleError(f"The plan breaks {flat.describe_row(short[0])} by {shortfall[short[0]]:g}. {advice}")


def _labelled(model: Deterministic, trees: Sparse, roots: Ints, flows: Floats) -> Trees:
    flat, system = model.flat, model.system
    real = system.columns[roots] < system.width
    trees, roots, flows = trees[np.flatnonzero(real)], system.columns[roots[real]], flows[real]
    tree = np.repeat(np.arange(len(roots)), np.diff(trees.indptr))
    order = np.lexsort((-trees.indices, tree))
    order = order[system.columns[trees.indices[order]] < system.width]
    tree, columns, usage = tree[order], system.columns[trees.indices[order]], trees.data[order]
    names = np.array(flat.column_names, dtype=object)
    kinds = np.array([model.labels[name].kind for name in flat.column_names], dtype=object)

    def identity(which: Ints) -> dict[str, Any]:
        return {"production": names[which], "period": flat.column_period[which] + 1, "kind": kinds[which]}

    quantity = usage * flows[tree]
    cost = 0.0 - quantity * flat.profit[columns]
    members = pd.DataFrame({"tree": tree, **identity(columns), "usage": usage, "quantity": quantity, "cost": cost})
    revenue, spent = (np.bincount(tree, part.clip(0), len(roots)) + 0.0 for part in (-cost, cost))
    money = {"revenue": revenue, "cost": spent, "margin": revenue - spent, "unit_margin": (revenue - spent) / flows}
    table = pd.DataFrame({**identity(roots), "quantity": flows, **money}).rename_axis("tree")
    table.loc[flat.profit[roots] <= 0, "kind"] = "surplus"
    return Trees(table, members)


def _rows_of(table: pd.DataFrame, production: str, period: int, relation: str) -> Any:
    named = table["production"] == production
    if not (found := named & (table["period"] == period)).any():
        periods = listing(sorted(table["period"][named]))
        hint = f" Its periods are {periods}." if periods else suggest(production, set(table["production"]))
        raise OptionError(f"No tree {relation} {production!r} in period {period}.{hint}")
    return found
