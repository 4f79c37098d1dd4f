"""The closed loop: fit on the past, solve, place the orders, meet the real demand, and roll on."""

import copy
import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.backtesting.books import Books
from pyomo_scm.backtesting.past import Past
from pyomo_scm.backtesting.state import State, opening_state, starting_from, state_after
from pyomo_scm.chain.actuals import Actuals
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import InfeasibleError, ScmError, listing
from pyomo_scm.formats.tables import read_file
from pyomo_scm.inventory.mrp import SAFETY_PERIODS
from pyomo_scm.methods.registry import find_method
from pyomo_scm.next_period import close_period
from pyomo_scm.next_period.firming import with_firmed_orders
from pyomo_scm.results.backtest import MRP, PLAN, Backtest, with_rates
from pyomo_scm.results.orders import COLUMNS
from pyomo_scm.solving import solve
from pyomo_scm.uncertainty.periods import whole

TIME_LIMIT = 10.0  # seconds a period: a quarter of a year then takes a few minutes
_PATHS = 32  # the real demand judges each plan, so no time is spent on measuring its expected profit
_DECIMALS = 9  # the rest is the solvers' rounding
_AFTER_DEMAND = (
    "The model sees each period's demand before it orders, which the replay does not allow. "
    "Set decide to before_demand, and the plan allows for that."
)


@dataclass
class _Turn:
    """One policy's period."""

    state: State
    totals: dict[str, Any]
    sales: list[dict[str, Any]]
    orders: list[dict[str, Any]]
    was_thawed: bool


def backtest(
    path: FilePath,
    periods: int,
    *,
    horizon: int | None = None,
    method: str = "benders",
    safety_periods: float = SAFETY_PERIODS,
    progress: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Backtest:
    """Replay the last `periods` of the history in a workbook or a folder of tables, with the plan and with MRP.

    horizon: takes the place of the setting `periods`.
    safety_periods: MRP's safety stock, in periods of demand.
    options: those of `solve`, for each period. `time_limit` is 10 seconds by default.

    Ctrl-C gives the periods that are done, and so does an error after the first of them.
    """
    shared = {"progress": False, "mpi": False}
    own = {"time_limit": TIME_LIMIT, "paths": _PATHS} | options | shared
    solves = {PLAN: (method, own), MRP: ("mrp", {"safety_periods": safety_periods, "paths": 2, "workers": 1} | shared)}
    for name, keywords in solves.values():
        find_method(name)[0].from_keywords(name, keywords)
    periods = whole(periods, "The number of periods to replay", least=1)
    reading = read_file(path, periods=horizon, decimal=decimal, encoding=encoding)
    past, books = Past(reading, periods, os.fspath(path)), Books(reading.chain)
    notes = [_AFTER_DEMAND] * (reading.chain.decide == "after_demand") + past.notes()
    states = dict.fromkeys(solves, opening_state(reading.chain))
    done: dict[str, dict[str, _Turn]] = {}
    status: Any = "finished"
    with tqdm(past.rows, unit="period", leave=False, disable=None if progress is None else not progress) as bar:
        try:
            for row in bar:
                bar.set_description_str(label := past.labels[row])
                chain = past.chain_at(row, max(state.oldest for state in states.values()))
                actuals = past.actuals_at(row, chain, np.random.default_rng([options.get("seed", 0), row]))
                # MRP goes first: it is quick, and may refuse the chain.
                turns = {name: _play(chain, states[name], actuals, books, *solves[name]) for name in (MRP, PLAN)}
                done[label], states = turns, {name: turn.state for name, turn in turns.items()}
                costs = (f"{name} {sum(each[name].totals['cost'] for each in done.values()):,.0f}" for name in solves)
                bar.set_postfix_str(f"cost: {', '.join(costs)}", refresh=False)
        except KeyboardInterrupt:
            if not done:
                raise
            status = "interrupted"
            notes.insert(0, f"It was interrupted after {len(done)} of {periods} periods.")
        except ScmError as error:
            error.args = (f"In the replay of period {label}: {error}",)
            if not done:
                raise
            status = "failed"
            notes.insert(0, f"It stopped after {len(done)} of {periods} periods. {error}")
    return _record(status, done, notes)


def _play(
    chain: SupplyChain, state: State, actuals: Actuals, books: Books, method: str, options: dict[str, Any]
) -> _Turn:
    """The orders are fixed by `solve`, which is given nothing of `actuals`."""
    chain, was_thawed = starting_from(chain, state), False
    with warnings.catch_warnings(action="ignore"):
        try:
            chain.validate()
        except InfeasibleError:  # there are no goods for a firm order, so a planner would have to reopen the window
            chain.frozen_windows, was_thawed = {}, True
        result = solve(chain, method, **options)
        if result.status == "interrupted" or result.details.get("interrupted"):
            raise KeyboardInterrupt
        real = copy.copy(chain)
        real.decide, real.frozen_windows = "before_demand", state.firm
        closing = close_period(real, result.policy, actuals, checked=False)
        closing = with_firmed_orders(closing, real, result.policy)
    after = state_after(closing, state)
    totals, sales = books.close(chain, closing, state, after)
    return _Turn(after, totals, sales, result.orders.to_dict("records"), was_thawed)


def _record(status: Any, done: dict[str, dict[str, _Turn]], notes: list[str]) -> Backtest:
    turns = [({"period": label, "policy": name}, own[name]) for label, own in done.items() for name in (PLAN, MRP)]
    periods = pd.DataFrame([key | turn.totals for key, turn in turns])
    periods = periods.astype(dict.fromkeys(periods.columns[2:], float))
    sales = pd.DataFrame([key | row for key, turn in turns for row in turn.sales]).drop(columns="period")
    items = sales.groupby(["production", "item", "policy"], sort=False, as_index=False).sum()
    orders = pd.DataFrame(
        [key | row for key, turn in turns for row in turn.orders], columns=["period", "policy", *COLUMNS]
    )
    if thawed := list(dict.fromkeys(key["period"] for key, turn in turns if turn.was_thawed)):
        notes = [*notes, f"In {listing(thawed)} there were no goods for some firm order, so the windows were reopened."]
    return Backtest(
        status, with_rates(periods.round(_DECIMALS)), with_rates(items.round(_DECIMALS)), orders, tuple(notes)
    )
