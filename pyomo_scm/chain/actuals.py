"""A chain's first period as it really was, which may be something that the chain did not foresee."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import optimize

from pyomo_scm.arrays import from_triplets
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import demands
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import ModelError, listing
from pyomo_scm.uncertainty.implied import implied_values
from pyomo_scm.uncertainty.moves import with_moves
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, evaluate

# What a unit is worth when runs must be cut back. Each rank outweighs the next even through a long recipe.
_STATED, _PLANNED, _SOLD, _KEPT = 1e9, 1e6, 1e3, 1.0


@dataclass
class Actuals:
    demand: dict[str, float] = field(default_factory=dict)  # new orders, by sale
    started: dict[str, float] = field(default_factory=dict)  # by production
    delivered: dict[str, float] = field(default_factory=dict)  # by item: what came of the goods in transit
    counted: dict[str, float] = field(default_factory=dict)  # by item, at the end
    value: dict[str, float] = field(default_factory=dict)  # by random variable


def as_it_was(chain: SupplyChain, actuals: Actuals) -> tuple[SupplyChain, dict[str, float]]:
    """The chain with the demand and deliveries that it did not foresee, and the values of period 1's variables.

    It is the same object if there were none. What was not delivered is due a period later.
    """
    changed = copy.copy(chain)
    changed._productions, observed = dict(chain.productions), []
    for demand in demands(chain.productions.values()):
        orders = chain.productions[demand.orders[0]]
        if demand.name in actuals.demand:
            wanted = actuals.demand[demand.name] + chain._opening_backlogs.get(demand.name, 0.0)
            if isinstance(wanted, float) and isinstance(orders.capacity[0], Polynomial):
                observed.append((f"The demand of {demand.name!r} in period 1", orders.capacity[0], wanted))
            elif wanted != orders.capacity[0]:
                _set_first(changed, orders, wanted)
    every = list(
        dict.fromkeys(q for p in chain.productions.values() for q in p.quantities() if isinstance(q, Polynomial))
    )
    first = [v for v in chain.random_variables if v.period == 1]
    seen = implied_values(observed, with_moves({v.source for v in first}, actuals.value), every)
    if unseen := {v.name for v in first} - seen.keys():
        open_ = (
            d.name
            for d in demands(chain.productions.values())
            if d.name not in actuals.demand and isinstance(d.quantity[0], Polynomial)
        )
        sales = listing(map(repr, open_))
        what = f"the demand of {sales}" if sales else f"the value of {listing(map(repr, sorted(unseen)))}"
        raise ModelError(f"What happened in period 1 must include {what}.")
    for item, amount in actuals.delivered.items():
        _deliver(changed, item, amount, seen)
    return chain if changed._productions == chain._productions else changed, seen


def _set_first(chain: SupplyChain, production: Production, capacity: Quantity) -> None:
    chain._productions[production.name] = replace(production, capacity=(capacity, *production.capacity[1:]))


def _deliver(chain: SupplyChain, item: str, amount: float, seen: Mapping[str, float]) -> None:
    stock = (p for p in chain.productions.values() if p.kind == "stock" and p.own_item == item and p.role is None)
    due = [p for p in stock if p.capacity[0] != 0 and not p.name.startswith("opening_")]
    if not due and amount:
        raise ModelError(
            f"No {item!r} was in transit for period 1. Give a purchase that came at once as started, "
            "and anything else in the count."
        )
    for p in due:
        (expected,) = evaluate(p.capacity[:1], seen)
        came = amount if p is due[-1] else min(amount, expected)
        amount -= came
        if came != expected:
            _set_first(chain, p, came)
        if came < expected and chain.periods > 1:
            capacity = (0.0, expected - came, *[0.0] * (chain.periods - 2))
            name = chain._name(None, f"late_{item}")
            chain._productions[name] = replace(p, name=name, capacity=capacity)


def nearest_runs(
    chain: SupplyChain, seen: Mapping[str, float], planned: Mapping[str, float], started: Mapping[str, float]
) -> dict[str, float]:
    """Period 1's runs: those stated, then all of the plan that there were goods for, then more sales, then storage."""
    columns: list[tuple[Production, float, float]] = []  # with the worth of a unit, and a limit
    for p in chain.productions.values():
        (limit,) = evaluate(p.capacity[:1], seen)
        if p.role == "transfer":  # the move of one age, of which the transfer's own run is only a limit
            columns.append((p, _STATED if p.part_of in started else _PLANNED, limit))
        elif p.name in started:
            columns.append((p, _STATED, started[p.name]))
        elif p.hidden or p.kind in ("stock", "resource", "storage"):
            columns.append((p, _KEPT if p.lag else -1e-3 * _KEPT, limit))
        else:
            columns.append((p, _KEPT / 2 if p.kind == "disposal" else _PLANNED, min(planned.get(p.name, 0.0), limit)))
            columns += [(p, _SOLD, limit - columns[-1][2])] if p.kind == "demand" else []
    rows: dict[str, int] = {}
    cells = []
    for k, (p, *_) in enumerate(columns):
        flows = [(item, amounts[0]) for item, amounts in p.inputs.items()]
        flows += [(item, -amounts[0]) for item, amounts in p.outputs.items() if not p.lag]
        cells += [(rows.setdefault(item, len(rows)), k, evaluate([amount], seen)[0]) for item, amount in flows]
    limits = np.array([limit for *_, limit in columns]).clip(0)
    bounds = [(0, limit) for limit in limits.clip(0, 1e3 * limits[np.isfinite(limits)].sum())]
    worth = np.array([worth for _, worth, _ in columns])
    found = optimize.linprog(
        -worth, from_triplets(cells, (len(rows), len(columns))), np.zeros(len(rows)), bounds=bounds
    )
    if not found.success:
        raise ModelError(f"The runs of period 1 could not be worked out: {found.message}")
    by_age = {p.part_of for p, *_ in columns if p.role == "transfer"}
    runs = {p.name: 0.0 for p, *_ in columns if not p.hidden or p.keeps_orders}
    for (p, *_), run in zip(columns, found.x.tolist(), strict=True):
        if p.name in runs:
            runs[p.name] += run * (p.name not in by_age)
        elif p.role == "transfer":
            runs[str(p.part_of)] += run
    if short := [
        name for name, run in started.items() if not math.isclose(runs[name], run, rel_tol=1e-6, abs_tol=1e-7)
    ]:
        raise ModelError(
            f"In period 1 there were goods and capacity for only {runs[short[0]]:.6g} of {short[0]!r}, "
            f"not {started[short[0]]:g}."
        )
    return runs
