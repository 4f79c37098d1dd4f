"""The end of a chain's first period, from its policy and what really happened."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from pyomo_scm.calendars.labels import labelling_errors
from pyomo_scm.chain.actuals import Actuals, as_it_was, nearest_runs
from pyomo_scm.chain.reading import unaged
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.formats.tables.moving_on import LATE, Goods, Orders
from pyomo_scm.next_period.checking import check_policy
from pyomo_scm.results.orders import as_placed, resources
from pyomo_scm.results.policy import Policy
from pyomo_scm.results.roll_forward import closed, periods_left
from pyomo_scm.uncertainty.history import means

_ZERO = 1e-9  # of the largest run


@dataclass
class Closing:
    """The end of period 1."""

    runs: dict[str, float]
    goods: list[Goods]
    orders: list[Orders]
    demand: dict[str, float]  # by sale
    rolled: SupplyChain
    seen: dict[str, float]  # its random variables
    completed: dict[str, float]  # the runs, with those of hidden helpers
    planned: dict[str, float]  # the order list: every purchase, production and transfer
    firmed: dict[str, tuple[int, float]] = field(default_factory=dict)  # what enters each frozen window, and when


def close_period(chain: SupplyChain, policy: Policy, actuals: Actuals, checked: bool = True) -> Closing:
    """The policy is taken to have been followed, as far as the goods allowed and unless `actuals` say otherwise.

    Unless it is `checked`, it is trusted to be this chain's.
    """
    left = periods_left(chain, 1)
    with labelling_errors(chain.calendar):
        is_same = not checked or check_policy(chain, policy)
        real, seen = as_it_was(chain, actuals)
        runs: dict[str, float] = policy.start().step({name: seen[name] for name in seen})
        planned, is_first = as_placed(policy._flat_policy), chain.decide == "before_demand"
        if is_first or real is not chain or actuals.started or not is_same:
            wanted = runs | planned if is_first else runs
            runs = nearest_runs(real, seen, wanted, actuals.started, resources(policy._flat_policy))
    past = closed(real, [seen], [runs], actuals.counted)
    tolerance, goods, orders = _ZERO * max(runs.values(), default=0.0), [], []
    for source, item, due, amount in past.carried:
        if (quantity := _tidy(means([amount])[0])) <= tolerance:
            continue
        if source.role in ("backorder", "backlog"):
            sale, waited = real.productions[str(source.part_of)], _number_in(item)
            fill = real.productions.get(f"{sale.name} (fill after {waited - 1})")
            price = None if fill is None else _tidy(-means([sale.cost[0] + fill.cost[0]])[0])
            orders.append(Orders(str(sale.own_item), sale.name, quantity, waited or 1, price))
        else:
            is_kept = source.kind == "storage" or source.role == "shelf_life"
            age = _number_in(item) if item != unaged(item) else 0
            goods.append(
                Goods(unaged(item), quantity, age, None if is_kept else due + 2, source.part_of or source.name)
            )
    for late in (p for name, p in real.productions.items() if name not in chain.productions):
        age = _number_in(str(late.output)) if late.output != late.own_item else 0
        goods.append(Goods(str(late.own_item), _tidy(means(late.capacity[1:2])[0]), age, 2, LATE))
    completed = dict(zip(real.productions, past.runs[:, 0].tolist(), strict=True))
    return Closing(runs, goods, orders, actuals.demand, past.rolled(left), seen, completed, planned)


def _number_in(item: str) -> int:
    """Of an age, or of a wait."""
    return int(found[1]) if (found := re.search(r" ([0-9]+)\)$", item)) else 0


def _tidy(amount: float) -> float:
    return float(f"{amount:.12g}")
