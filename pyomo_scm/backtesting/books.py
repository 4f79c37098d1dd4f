"""The books of a replayed period: its money, its service and its stock."""

import math
from collections.abc import Iterable
from typing import Any

from pyomo_scm.backtesting.state import Batch, State
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import Demand, demands
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.chain.valuation import Valuation
from pyomo_scm.next_period import Closing
from pyomo_scm.uncertainty.polynomial import evaluate

_ZERO = 1e-9  # of the period's turnover, or of its demand


class Books:
    """Goods count at cost from the moment they are ordered, and a waiting order at its margin.

    So a policy gains nothing by ending with empty shelves, and loses only their keep by ending with full ones.
    """

    def __init__(self, chain: SupplyChain) -> None:
        kept = [p for p in chain.productions.values() if p.kind != "salvage"]  # the business goes on
        self._unit_costs = Valuation(kept, 1.0).closing_values(1.0)

    def value(self, goods: Iterable[Batch]) -> float:
        return sum(each.quantity * self._unit_costs.get(each.item, 0.0) for each in goods)

    def close(
        self, chain: SupplyChain, closing: Closing, before: State, after: State
    ) -> tuple[dict[str, float], list[dict[str, Any]]]:
        """The period's totals, and a row for each sale.

        Its cost is how far its profit falls short of serving all demand at once, from no stock and at the least cost.
        """
        sales = [self._sale(chain, each, closing, before, after) for each in demands(chain.productions.values())]
        paid = {p: _paid(p, closing) for p in chain.productions.values()}
        cash = -sum(paid.values())
        goodwill, possible, lost_margin, pending = (
            sum(row.pop(name) for row in sales) for name in ("goodwill", "possible", "lost_margin", "pending")
        )
        profit = cash - goodwill + pending + self.value(after.goods) - self.value(before.goods)
        costs = {
            "lost_sales": lost_margin + goodwill,
            "lateness": sum(cost for p, cost in paid.items() if p.keeps_orders or p.role == "backlog"),
            "holding": sum(cost for p, cost in paid.items() if p.kind == "storage" or p.role == "pipeline_cost"),
        }
        other = possible - profit - sum(costs.values())
        costs["other"] = other if abs(other) > _ZERO * (sum(map(abs, paid.values())) + self.value(after.goods)) else 0.0
        in_store = [each for each in after.goods if not each.arrives]
        totals = {"cost": sum(costs.values()), **costs, "profit": profit}
        totals |= {name: sum(row[name] for row in sales) for name in ("demand", "sales", "on_time", "lost_demand")}
        totals |= {"stock": self.value(in_store), "on_order": self.value(after.goods) - self.value(in_store)}
        return totals, sales

    def _sale(
        self, chain: SupplyChain, demand: Demand, closing: Closing, before: State, after: State
    ) -> dict[str, Any]:
        costs = (chain.productions[name].cost[0] for name in (demand.name, *demand.fills[:1]))
        price, unit_cost = -sum(evaluate(list(costs), closing.seen)), self._unit_costs.get(str(demand.item), 0.0)
        sold = sum(closing.completed[name] for name in demand.sales)
        waited, waits = ([each for each in state.waiting if each.name == demand.name] for state in (before, after))
        old, still = (sum(each.quantity for each in orders) for orders in (waited, waits))
        wanted = closing.demand.get(demand.name, evaluate(demand.quantity[:1], closing.seen)[0] - old)
        wanted = wanted if math.isfinite(wanted) else sold
        lost = gone if (gone := old + wanted - sold - still) > _ZERO * (old + wanted) else 0.0
        earlier, later = (
            sum(each.quantity * ((price if each.price is None else each.price) - unit_cost) for each in orders)
            for orders in (waited, waits)
        )
        return {
            "production": demand.name,
            "item": demand.item,
            "demand": wanted,
            "sales": sold,
            "on_time": max(sold - old, 0.0),  # the oldest orders are served first
            "lost_demand": lost,
            "goodwill": lost * (demand.goodwill[0] if isinstance(demand.goodwill, tuple) else demand.goodwill),
            "possible": wanted * (price - unit_cost),
            "lost_margin": lost * (price - unit_cost),
            "pending": later - earlier,
        }


def _paid(p: Production, closing: Closing) -> float:
    """For its run in period 1. Revenue is negative."""
    if not (run := closing.completed.get(p.name, 0.0)):
        return 0.0
    cost, fixed = evaluate([p.cost[0], p.lot.fixed_cost[0] if p.lot else 0.0], closing.seen)
    return float(cost * run + fixed * (run > _ZERO))
