"""`SupplyChainBlock`: one sub-block a period, with `run`, `balance` and `profit`."""

import itertools
import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_scm.block.parameters import RandomParams
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import Demand, demands
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity

SupplyChainBlock: Any  # made by the decorator below


@declare_custom_block("SupplyChainBlock", rule="build")
class SupplyChainBlockData(BlockData):
    """`SupplyChainBlock(chain=chain)` has `profit`, and `period[t]` with `run[name]`, `balance[item]` and `profit`.

    Random quantities are mutable Params that hold their means, so any Pyomo solver finds the mean-value plan.
    The block is a snapshot: later changes to the chain do not reach it.
    """

    def build(self, *index: Any, chain: SupplyChain | None = None) -> None:
        if not isinstance(chain, SupplyChain):
            raise ModelError(f"SupplyChainBlock needs chain=, a SupplyChain, not {type(chain).__name__}.")
        chain.validate()
        self.productions = dict(chain.productions)
        productions = list(self.productions.values())
        valued = [demand for demand in demands(productions) if demand.goodwill]
        quantities = itertools.chain(*(p.quantities() for p in productions), *(d.quantity for d in valued))
        random = list(dict.fromkeys(q for q in quantities if isinstance(q, Polynomial)))
        self.random = RandomParams(dict(enumerate(zip(random, means(random), strict=True))))
        parameters: dict[Quantity, Any] = {polynomial: self.random[k] for k, polynomial in enumerate(random)}
        self.period = pyo.Block(range(1, chain.periods + 1))
        items = chain.items
        for t, period in self.period.items():
            earnings = _add_flows(self.period, t, productions, items, parameters)
            period.goodwill = pyo.Expression(expr=sum(_lost_goodwill(d, period, t, parameters) for d in valued))
            period.profit = pyo.Expression(expr=earnings - period.goodwill if valued else earnings)
        self.goodwill = pyo.Expression(expr=sum(period.goodwill for period in self.period.values()))
        self.profit = pyo.Expression(expr=sum(period.profit for period in self.period.values()))


def _lost_goodwill(demand: Demand, period: Any, t: int, parameters: dict[Quantity, Any]) -> Any:
    wanted = demand.quantity[t - 1]
    return demand.goodwill * (parameters.get(wanted, wanted) - sum(period.run[name] for name in demand.sales))


def _add_flows(
    periods: Any, t: int, productions: list[Production], items: list[str], parameters: dict[Quantity, Any]
) -> Any:
    """Give period t its runs and balances, and return what the runs earn."""

    def term(sign: int, quantity: Quantity, variable: Any) -> list[Any]:
        return [MonomialTermExpression((sign * parameters.get(quantity, quantity), variable))] if quantity != 0 else []

    period = periods[t]
    period.run = pyo.Var([p.name for p in productions], within=pyo.NonNegativeReals)
    flows: dict[str, list[Any]] = {item: [] for item in items}
    earnings = []
    for p in productions:
        run, capacity = period.run[p.name], p.capacity[t - 1]
        if capacity != math.inf:
            run.setub(parameters.get(capacity, capacity))
        # Every run stays in the objective, so that solvers give each a value.
        earnings += term(-1, p.cost[t - 1], run) or [MonomialTermExpression((0.0, run))]
        for item, quantities in p.inputs.items():
            flows[item] += term(-1, quantities[t - 1], run)
        if p.output is not None and t > p.lag:
            flows[p.output] += term(1, p.output_quantity[t - p.lag - 1], periods[t - p.lag].run[p.name])
    period.balance = pyo.Constraint(items)
    for item, terms in flows.items():
        if terms:
            period.balance[item] = LinearExpression(terms) >= 0
    return LinearExpression(earnings)


def chain_model(chain: SupplyChain) -> Any:
    """A Pyomo model that holds the chain as `chain` and maximises its profit."""
    model = pyo.ConcreteModel(name=chain.name)
    model.chain = SupplyChainBlock(chain=chain)  # noqa: F821
    model.objective = pyo.Objective(expr=model.chain.profit, sense=pyo.maximize)
    return model
