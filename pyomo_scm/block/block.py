"""`SupplyChainBlock`: one sub-block a period, with `run`, `balance` and `profit`."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_scm.block.parameters import RandomParams
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity

SupplyChainBlock: Any  # made by the decorator below


@declare_custom_block("SupplyChainBlock", rule="build")
class SupplyChainBlockData(BlockData):
    """`SupplyChainBlock(chain=chain)` has `period[t].run[name]`, `period[t].balance[item]`, and `profit` on both levels.

    Random quantities are mutable Params that hold their means, so any Pyomo solver finds the mean-value plan.
    The block is a snapshot: later changes to the chain do not reach it.
    """

    def build(self, *index: Any, chain: SupplyChain | None = None) -> None:
        if not isinstance(chain, SupplyChain):
            raise ModelError(f"SupplyChainBlock needs chain=, a SupplyChain, not {type(chain).__name__}.")
        chain.validate()
        self.productions = dict(chain.productions)
        productions = list(self.productions.values())
        random = list(dict.fromkeys(q for p in productions for q in p.quantities() if isinstance(q, Polynomial)))
        self.random = RandomParams(dict(enumerate(zip(random, means(random), strict=True))))
        parameters: dict[Quantity, Any] = {polynomial: self.random[k] for k, polynomial in enumerate(random)}
        self.period = pyo.Block(range(1, chain.periods + 1))
        items = chain.items
        for t in self.period:
            _fill_period(self.period, t, productions, items, parameters)
        self.profit = pyo.Expression(expr=sum(period.profit for period in self.period.values()))


def _fill_period(
    periods: Any, t: int, productions: list[Production], items: list[str], parameters: dict[Quantity, Any]
) -> None:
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
    period.profit = pyo.Expression(expr=LinearExpression(earnings))


def chain_model(chain: SupplyChain) -> Any:
    """A Pyomo model that holds the chain as `chain` and maximises its profit."""
    model = pyo.ConcreteModel(name=chain.name)
    model.chain = SupplyChainBlock(chain=chain)  # noqa: F821
    model.objective = pyo.Objective(expr=model.chain.profit, sense=pyo.maximize)
    return model
