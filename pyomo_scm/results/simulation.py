"""`simulate`: run a policy on sampled paths, on another distribution, or on recorded history."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyomo_scm.arrays import Floats
from pyomo_scm.calendars.labels import labelling_errors, with_labels
from pyomo_scm.errors import ModelError, OptionError, listing
from pyomo_scm.evaluation.estimate import sample_error
from pyomo_scm.policies.decision_rule import Subpolicy
from pyomo_scm.policies.flat_policy import FlatPolicy
from pyomo_scm.policies.replanning import Replanner
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.results import paths as sources
from pyomo_scm.results.accounts import Accounts
from pyomo_scm.results.dual_rows import DualRows
from pyomo_scm.results.later_laps import Later
from pyomo_scm.results.policy import Policy
from pyomo_scm.results.result import Result
from pyomo_scm.results.tally import Tally
from pyomo_scm.running.blas import one_blas_thread
from pyomo_scm.uncertainty.importance import RARE
from pyomo_scm.uncertainty.marginal import Marginal
from pyomo_scm.uncertainty.moves import as_observed, observed_names
from pyomo_scm.wording import amount, objective_word, percent, plus_minus, with_costs

_KEPT_PATHS, _KEPT_PROFITS = 1000, 10_000
_SEEN = 3  # an outcome that is expected this often is missed 5% of the time
_SPREADS = ("runs", "stock", "demand", "sales", "lost_demand")
TABLES = (*_SPREADS, "fill_rate", "shortages", "waste", "capacity_use", "item_values", "capacity_values")
_CHARGES = ("lost_goodwill", "smoothing_penalty", "safety_penalty")
_SCALARS = ("paths", "profit", "profit_error", *_CHARGES, "broken", "gain", "gain_error")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What a policy did on a set of paths. docs/simulation.md describes each table."""

    paths: int
    profit: float  # the mean of the money earned, before lost goodwill and the two penalties
    profit_error: float  # the 95% half-width; NaN for a single path
    lost_goodwill: float
    smoothing_penalty: float
    broken: float  # the share of paths on which some row could not hold
    gain: float | None  # over the policy given as `against`
    gain_error: float | None
    profits: pd.Series  # by path
    runs: pd.DataFrame
    stock: pd.DataFrame
    demand: pd.DataFrame
    sales: pd.DataFrame
    lost_demand: pd.DataFrame
    fill_rate: pd.DataFrame
    capacity_use: pd.DataFrame
    item_values: pd.DataFrame
    capacity_values: pd.DataFrame
    against: Literal["rolling", "policy"] | None = None
    path_runs: pd.DataFrame | None = None  # these two need `keep_paths`
    path_history: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    shortages: pd.DataFrame = field(default_factory=pd.DataFrame)
    waste: pd.DataFrame = field(default_factory=pd.DataFrame)
    minimises: bool = False
    safety_penalty: float = 0.0  # for stock below a safety stock
    duals: pd.DataFrame = field(default_factory=pd.DataFrame)  # of the constraints that were asked for
    against_broken: float = 0.0  # `broken`, of the other policy

    @property
    def cost(self) -> float:
        """The negative of `profit`."""
        return 0.0 - self.profit

    @property
    def cost_error(self) -> float:
        """The same as `profit_error`."""
        return self.profit_error

    @property
    def costs(self) -> pd.Series:
        """The negative of `profits`."""
        return (0.0 - self.profits).rename("cost")

    def to_dict(self) -> dict[str, Any]:
        """The scalar fields, ready for JSON: a number that is not finite becomes None."""
        values = with_costs({name: getattr(self, name) for name in _SCALARS}, self.minimises)
        return {name: value if value is not None and math.isfinite(value) else None for name, value in values.items()}

    def __repr__(self) -> str:
        word, sign = objective_word(self.minimises)
        lines = {"paths": f"{self.paths:,}", word: plus_minus(sign * self.profit, self.profit_error)}
        if self.lost_goodwill:
            lines["lost goodwill"] = amount(self.lost_goodwill)
        if self.smoothing_penalty:
            lines["smoothing penalty"] = amount(self.smoothing_penalty)
        if self.safety_penalty:
            lines["safety penalty"] = amount(self.safety_penalty)
        if self.gain is not None and self.gain_error is not None:
            lines["saving" if self.minimises else "gain"] = plus_minus(self.gain, self.gain_error)
        if self.against_broken:
            lines["other policy"] = f"breaks rows on {percent(self.against_broken)} of paths, so it looks too good"
        if (demand := self.fill_rate["demand"].sum()) > 0:
            lines["fill rate"] = f"{self.fill_rate['sales'].sum() / demand:.1%}"
        if self.broken:
            lines["rows broken"] = f"on {percent(self.broken)} of paths"
        if self.notes:
            lines["note"] = " ".join(self.notes)
        return "\n".join(f"{name:<{max(map(len, lines))}}  {text}" for name, text in lines.items())


def simulate(
    policy_or_result: Policy | Result,
    paths: int | None = None,
    *,
    seed: int = 0,
    distribution: Any = None,
    history: Any = None,
    demand: Any = None,
    against: Policy | Result | Literal["rolling"] | None = None,
    keep_paths: bool = False,
    time_limit: float | None = None,
    duals: Any = None,
) -> Simulation:
    """Run a policy on `paths` fresh paths (1,000 by default), or on recorded ones.

    distribution: a chain, random variables, or a mapping from variable name to a random variable, a frozen SciPy
        distribution or a number. Each takes the place of the policy's variable of that name.
    history: a DataFrame with a row for each path and a column for each variable, or a mapping from variable name.
    demand: one recorded path, as a mapping from each sale's name to its demand in every period.
    against: another policy, or "rolling" for re-planning on means. It runs on the same paths and gives `gain`.
    keep_paths: keep every path's runs and variables. Without it, memory does not grow with `paths`.
    time_limit: seconds after which no further batch of sampled paths is started.
    duals: the constraints whose duals to give, by name or as components; or a chain's items and resources.

    On a cycle the tables cover the model's own periods, and the money covers every lap.
    """
    started, accounts = time.perf_counter(), Accounts(_flat_policy(policy_or_result))
    flat, rival = accounts.flat_policy.flat, _rival(accounts.flat_policy, against)
    _check_options(paths, seed, time_limit)
    calendar, rows = accounts.flat_policy.calendar, None if duals is None else DualRows(accounts.flat_policy, duals)
    batches: Iterator[tuple[int, sources.Batch]]
    if history is None and demand is None:
        count, names = paths or _KEPT_PATHS, None
        batches = sources.sampled(flat, count, seed, distribution)
    elif paths is None and distribution is None and time_limit is None:
        with labelling_errors(calendar):
            table = sources.history_table(flat, history, demand, accounts.wanted)
        count, names, batches = len(table), table.index, sources.recorded(table)
    else:
        raise OptionError("A recorded history is run whole and as it is: leave out paths, distribution and time_limit.")

    # A history may be in any order, so the paths kept from it are spread over all of it.
    tallies = {name: _keeping(_KEPT_PATHS, count, names is not None, keep_paths) for name in _SPREADS}
    tallies["duals"] = _keeping(_KEPT_PATHS, count, names is not None, keep_paths)
    tallies["profit"] = _keeping(_KEPT_PROFITS, count, False, keep_paths or names is not None)
    seen = []
    with one_blas_thread(), labelling_errors(calendar):
        for number, (size, batch) in enumerate(batches):
            later = _later(flat, size, (seed, number), distribution) if flat.cycle and names is None else None
            measures = accounts.measure(size, batch, later=later)
            prices = measures.pop("row_prices")
            measures |= {"duals": prices @ rows.from_prices} if rows else {}
            if rival is not None:
                same = sources.same_paths(batch, flat, rival.flat_policy.flat)
                theirs = rival.measure(size, same, False, later)
                measures |= {"gain": _worth(measures) - _worth(theirs), "against_broken": theirs["charges"][:, 2:]}
            for name, values in measures.items():
                tallies.setdefault(name, Tally()).add(values)
            if keep_paths:
                drawn = as_observed((source for shocks in flat.shocks for source in shocks.sources), batch)
                seen.append(pd.DataFrame(drawn, index=range(size)))
            if time_limit is not None and time.perf_counter() - started >= time_limit:
                break
    simulation = _tabulate(accounts, tallies, names)
    if names is None and distribution is None and any(shocks.size > 1 for shocks in flat.shocks):
        error = sample_error(simulation.profit_error, simulation.profit, flat.periods, simulation.paths)
        simulation = replace(simulation, profit_error=error, notes=_too_rare(flat, simulation.paths))
    if flat.cycle:
        simulation = replace(simulation, notes=(*simulation.notes, _on_laps(accounts, is_recorded=names is not None)))
    if rows:
        spread = {name: values + 0.0 for name, values in tallies["duals"].summary().items()}
        simulation = replace(simulation, duals=with_labels(rows.index, calendar).assign(**spread))
    if against is not None:
        simulation = replace(simulation, against="rolling" if isinstance(against, str) else "policy")
    if not keep_paths:
        return simulation
    index = simulation.profits.index
    runs = accounts.runs.iloc[np.tile(np.arange(len(accounts.runs)), len(index))].reset_index(drop=True)
    runs.insert(0, "path", index.to_flat_index().repeat(len(accounts.runs)))
    runs["quantity"] = tallies["runs"].kept.ravel() + 0.0
    return replace(simulation, path_runs=with_labels(runs, calendar), path_history=pd.concat(seen).set_axis(index))


def _later(flat: FlatProgram, size: int, key: tuple[int, int], distribution: Any) -> Later:
    """One batch's variables in each later lap. A rival meets the same ones."""
    draws = [source.names[0] for shocks in flat.shocks for source in shocks.sources if source.markov]
    if draws and distribution is not None:
        raise OptionError(
            "A cycle with a Markov chain takes no other distribution, which could not go on between laps."
        )

    @lru_cache(maxsize=2)
    def lap(number: int) -> sources.Batch:
        seed = int(np.random.SeedSequence([*key, number]).generate_state(1, np.uint64)[0])
        rng = np.random.default_rng(seed)  # a Markov chain goes on from where the last lap left it
        return next(sources.sampled(flat, size, seed, distribution))[1] | {name: rng.random(size) for name in draws}

    return lap


def _on_laps(accounts: Accounts, is_recorded: bool) -> str:
    flat_policy, laps = accounts.flat_policy, accounts.later_laps[0].laps
    word, periods = objective_word(flat_policy.minimises)[0], flat_policy.flat.periods
    if is_recorded:
        return f"The {word} is that of the {periods} recorded periods alone."
    assert flat_policy.loop is not None
    return (
        f"The tables cover the first {periods} periods, and the {word} is for ever. Laps after period "
        f"{flat_policy.loop.end + laps.most * flat_policy.loop.length:,} are taken to be like those before it."
    )


def _too_rare(flat: FlatProgram, paths: int) -> tuple[str, ...]:
    """A note if these paths are likely to miss an outcome that holds much of a variable's variance."""
    rare = {
        observed_names([source])[0]: tail.mass
        for shocks in flat.shocks
        for source, marginal in ((source, Marginal.of(source)) for source in shocks.sources)
        for tail in sorted(marginal.tails(RARE), key=lambda tail: tail.mass, reverse=True)
        if tail.heavy and tail.mass * paths < _SEEN
    }
    if not rare:
        return ()
    name = min(rare, key=rare.__getitem__)
    return (
        f"{paths:,} paths may miss rare outcomes, such as one of {name!r} that has a chance of {percent(rare[name])}. "
        "The interval leaves out what was not drawn; that of solve does not.",
    )


def _flat_policy(policy_or_result: object) -> FlatPolicy:
    policy = policy_or_result.policy if isinstance(policy_or_result, Result) else policy_or_result
    if not isinstance(policy, Policy):
        raise ModelError(f"Expected a policy or the result of solve, not {type(policy).__name__}.")
    return policy._flat_policy


def _rival(flat_policy: FlatPolicy, against: object) -> Accounts | None:
    if against is None:
        return None
    if isinstance(against, str):
        if against != "rolling":
            raise OptionError(f"against must be a policy, a result or 'rolling', not {against!r}.")
        return Accounts(
            replace(flat_policy, subpolicies=[Subpolicy(p.part, Replanner(p.part)) for p in flat_policy.subpolicies])
        )
    other = _flat_policy(against)
    if other.flat.cycle != flat_policy.flat.cycle:
        raise ModelError("The two policies cannot share paths: they do not repeat the same periods at one discount.")
    if unknown := sources.observed_periods(other.flat).items() - sources.observed_periods(flat_policy.flat).items():
        names = listing(f"{name!r} of period {period}" for name, period in sorted(unknown))
        raise ModelError(f"The two policies cannot share paths: only the one given as against uses {names}.")
    if other.flat.cycle and _moves(other.flat) != _moves(flat_policy.flat):
        raise ModelError("The two policies cannot share paths: on a cycle, their Markov chains must be the same.")
    return Accounts(other)


def _moves(flat: FlatProgram) -> list[Any]:
    steps = (source.markov.step for shocks in flat.shocks for source in shocks.sources if source.markov)
    return [(step.values.tolist(), step.chances.tolist()) for step in steps]


def _check_options(paths: Any, seed: Any, time_limit: Any) -> None:
    for name, value, least in (("paths", 1 if paths is None else paths, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
            raise OptionError(f"{name} must be a whole number, at least {least}; not {value!r}.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise OptionError(f"time_limit must be a number above 0, not {time_limit!r}.")


def _keeping(most: int, count: int, spread: bool, everything: bool) -> Tally:
    return Tally(count) if everything else Tally(most, math.ceil(count / most) if spread else 1)


def _worth(measures: dict[str, Floats]) -> Floats:
    """Profit less lost goodwill and the safety stocks' penalty."""
    return measures["profit"] - measures["charges"][:, :1] - measures["penalties"][:, 1:]


def _tabulate(accounts: Accounts, tallies: dict[str, Tally], names: Any) -> Simulation:
    def table(index: pd.DataFrame, **columns: Floats) -> pd.DataFrame:
        index = with_labels(index, accounts.flat_policy.calendar)
        return index.reset_index(drop=True).assign(**{name: values + 0.0 for name, values in columns.items()})

    mean = {name: tally.mean for name, tally in tallies.items()}
    indexes = {"runs": accounts.runs, "stock": accounts.stock}
    totals = table(accounts.sales, **{name: mean[name] for name in ("demand", "sales", "lost_demand")})
    totals = totals.drop(columns="period").groupby(["production", "item"], sort=False, as_index=False).sum()
    profit, gain, profits = tallies["profit"], tallies.get("gain"), tallies["profit"].kept[:, 0]
    index = pd.RangeIndex(1, len(profits) + 1, name="path") if names is None else names
    (goodwill, _, broken), (smoothing, safety) = mean["charges"].tolist(), mean["penalties"].tolist()
    return Simulation(
        paths=profit.count,
        profit=float(profit.mean[0]),
        profit_error=float(profit.error[0]),
        lost_goodwill=goodwill,
        smoothing_penalty=smoothing,
        safety_penalty=safety,
        broken=broken,
        minimises=accounts.flat_policy.minimises,
        gain=None if gain is None else float(gain.mean[0]),
        gain_error=None if gain is None else float(gain.error[0]),
        against_broken=0.0 if gain is None else float(mean["against_broken"][0]),
        profits=pd.Series(profits, index=index, name="profit"),
        fill_rate=totals.assign(fill_rate=totals["sales"] / totals["demand"].where(totals["demand"] > 0)),
        capacity_use=table(
            accounts.capacities,
            capacity=mean["capacity"],
            run=mean["used"],
            use=mean["used"] / np.where(mean["capacity"] > 0, mean["capacity"], np.nan),
            share_full=mean["full"],
        ),
        shortages=table(accounts.sales, chance=mean["short"]),
        waste=table(accounts.waste.index, mean=mean["waste"]),
        item_values=table(accounts.items, value=mean["item_values"]),
        capacity_values=table(accounts.capacities, value=mean["capacity_values"]),
        **{name: table(indexes.get(name, accounts.sales), **tallies[name].summary()) for name in _SPREADS},
    )
