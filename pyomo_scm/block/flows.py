"""The runs and balances of a period's block."""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import conserved_items, demands
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, ranges
from pyomo_scm.uncertainty.signs import check_signs_of


class Flows:
    """`parameters` has the Param of each random quantity."""

    def __init__(self, productions: list[Production], items: list[str], parameters: Mapping[Quantity, Any]) -> None:
        self._productions, self._items, self._parameters = productions, items, parameters
        self._conserved = conserved_items(productions)
        # What a failure loses has no production of its own to take it, unless there is a refund.
        failures = [p for p in productions if p.role == "supplier_failure" and next(iter(p.inputs)) in self._conserved]
        refunded = {p.part_of for p in failures if p.output is None}
        self._deliveries = [p for p in failures if p.part_of not in refunded and math.inf not in p.capacity]
        self._conserved -= {next(iter(p.inputs)) for p in self._deliveries}
        self._gates = [
            p for p in productions if p.role == "random_lead_time" and next(iter(p.inputs)) in self._conserved
        ]
        self._returnable = _returnable(productions)

    def add(self, periods: Any, t: int) -> Any:
        """Give period t its runs and balances, and return what the runs earn."""
        period, parameters = periods[t], self._parameters

        def term(sign: int, quantity: Quantity, variable: Any) -> list[Any]:
            return (
                [MonomialTermExpression((sign * parameters.get(quantity, quantity), variable))] if quantity != 0 else []
            )

        def flow(item: str, quantity: Quantity, terms: list[Any]) -> None:
            flows[item] += terms
            if isinstance(quantity, Polynomial):
                period.random_flows.setdefault(item, []).append(parameters[quantity].index())

        period.random_flows = {}  # the indices in `random` that each item's balance uses
        period.run = pyo.Var([p.name for p in self._productions], within=pyo.NonNegativeReals)
        flows: dict[str, list[Any]] = {item: [] for item in self._items}
        earnings = []
        for p in self._productions:
            run, due = period.run[p.name], p.capacity[t - 1]
            # Every run stays in the objective, so that solvers give each a value.
            earnings += term(-1, p.cost[t - 1], run) or [MonomialTermExpression((0.0, run))]
            for item, quantities in p.inputs.items():
                flow(item, quantities[t - 1], term(-1, quantities[t - 1], run))
            if p.output in self._conserved and (p.kind == "stock" or p.role == "orders") and due != math.inf:
                flow(p.output, due, [parameters.get(due, due)] if due != 0 else [])
                self._take_in_full(run, parameters.get(due, due), p)
                continue
            for item, quantities in p.outputs.items() if t > p.lag else ():
                flow(
                    item, quantities[t - p.lag - 1], term(1, quantities[t - p.lag - 1], periods[t - p.lag].run[p.name])
                )
        for name in self._returnable:
            period.run[name].domain = pyo.Reals
        period.balance = pyo.Constraint(self._items)
        for item, terms in flows.items():
            if terms and item in self._conserved:
                period.balance[item] = LinearExpression([*terms, MonomialTermExpression((0.0, run))]) == 0
            elif terms:
                period.balance[item] = LinearExpression(terms) >= 0
        self._close_gates(period, t)
        return LinearExpression(earnings)

    @staticmethod
    def _take_in_full(run: Any, due: Any, production: Production) -> None:
        """The balance holds the quantity itself, so the run only reports it."""
        if isinstance(due, float):
            run.fix(due)
        elif production.hidden:
            run.domain = pyo.Reals
        else:
            run.setlb(due)

    def _close_gates(self, period: Any, t: int) -> None:
        """Goods that may not vanish cannot be lost on the way either, unless chance loses them."""
        if self._deliveries or self._gates:
            period.arrival = pyo.Constraint(pyo.Any)
        for p in self._deliveries:
            limit, due = p.capacity[t - 1], period.balance[next(iter(p.inputs))] if p.capacity[t - 1] != 0 else None
            if due is not None and (most := ranges([limit])[0][1]) < math.inf:
                period.arrival[p.name] = due.body <= most - self._parameters.get(limit, limit)
        for p in self._gates:
            if isinstance(is_open := p.output_quantity[t - 1], Polynomial):
                period.arrival[p.name] = (1 - self._parameters[is_open]) * period.run[p.name] <= 0


def _returnable(productions: list[Production]) -> list[str]:
    """The sales whose orders wait for ever and can be negative, which is a return to stock."""
    found = []
    for demand in (demand for demand in demands(productions) if demand.backlog):
        if (check := check_signs_of(list(enumerate(demand.quantity, 1)))).negative:
            users = {p.name for p in productions if demand.item in p.inputs and not p.carries and p.kind != "disposal"}
            is_stored = any(p.carries and p.output == demand.item for p in productions)
            if {*users, *demand.sales} != {demand.name} or not is_stored:
                raise ModelError(
                    f"The quantity of {demand.name!r} can be negative. {check} That is taken as a return only if "
                    f"{demand.item!r} has plain storage and no other use. Give it a distribution such as the gamma."
                )
            found.append(demand.name)
    return found
