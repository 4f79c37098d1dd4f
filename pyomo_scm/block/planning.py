"""Safety stocks and firm orders as rows and bounds of a period's block."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import keepers
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.uncertainty.periods import Series


class PlanningRules:
    """`productions` are the chain's as it is solved."""

    def __init__(self, chain: SupplyChain, productions: Collection[Production]) -> None:
        self._chain, self._productions, self._firm = chain, productions, chain._firm_orders()
        self._shortfalls = {str(p.item): p for p in productions if p.role == "safety_stock"}
        self._stocks = keepers(productions)
        for p in (p for p in productions if p.kind == "salvage" and p.own_item in self._shortfalls):
            self._stocks[str(p.own_item)].append(p)  # what is salvaged was there at the horizon

    def needs(self) -> list[Production]:
        """What the rules call for, as demands. The largest useful run of a lot must allow for them."""
        wanted: list[tuple[Production, Mapping[str, Series], Series]] = [
            (p, {item: (1.0,) * len(p.cost)}, self._chain.safety_stocks[item].quantity)
            for item, p in self._shortfalls.items()
        ]
        wanted += [(p, p.inputs, self._firm[p.name]) for p in self._productions if p.name in self._firm]
        nothing = (0.0,) * self._chain.periods
        blank = Production("", {}, None, nothing, 0, nothing, nothing, "demand")
        return [
            replace(blank, name=f"{p.name} (need)", inputs=inputs, capacity=(*amounts, *nothing[len(amounts) :]))
            for p, inputs, amounts in wanted
        ]

    def add(self, period: Any, t: int) -> None:
        """Call this once the period has its lots."""
        if self._shortfalls:
            period.safety_stock = pyo.Constraint(pyo.Any)
        for item, shortfall in self._shortfalls.items():
            if quantity := self._chain.safety_stocks[item].quantity[t - 1]:
                period.safety_stock[item] = (
                    sum(period.run[p.name] for p in [*self._stocks[item], shortfall]) >= quantity
                )
        for name, orders in self._firm.items():
            if t <= len(orders):
                _make_firm(period, name, orders[t - 1])


def _make_firm(period: Any, name: str, order: float) -> None:
    """A firm order need not keep its lots, but it pays their fixed cost."""
    period.run[name].setlb(order)
    period.run[name].setub(order)
    if (lots := period.component("lots")) is None:
        return
    if name in lots.started:
        lots.started[name].fix(int(order > 0))
    if name in lots.count:
        del lots.count[name]
    for rows in (lots.whole, lots.least, lots.most):
        if name in rows:
            del rows[name]
    lots.implied.pop(name, None)
