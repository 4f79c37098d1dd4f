"""`SupplyChainBlock`: one sub-block a period, with `run`, `balance`, `capacity` and `profit`."""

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
    A random capacity is also a row, `period[t].capacity[name]`, so a bound that you put on its run is a further limit.
    The block is a snapshot: later changes to the chain do not reach it.
    """

    def build(self, *index: Any, chain: SupplyChain | None = None) -> None:
        if not isinstance(chain, SupplyChain):
            raise ModelError(f"SupplyChainBlock needs chain=, a SupplyChain, not {type(chain).__name__}.")
        chain.validate()
        self.productions = dict(chain.productions)
        productions = list(self.productions.values())
        valued = [demand for demand in demands(productions) if demand.goodwill]
        random = list(dict.fromkeys(q for p in productions for q in p.quantities() if isinstance(q, Polynomial)))
        self.random = RandomParams(dict(enumerate(zip(random, means(random), strict=True))))
        parameters: dict[Quantity, Any] = {polynomial: self.random[k] for k, polynomial in enumerate(random)}
        charged = {name for demand in valued for name in demand.orders}
        self.period = pyo.Block(range(1, chain.periods + 1))
        items = chain.items
        for t, period in self.period.items():
            earnings = _add_flows(self.period, t, productions, items, parameters)
            _add_capacities(period, t, productions, charged, parameters)
            lost = (d.goodwill * (self.ordered(d, t) - sum(period.run[name] for name in d.sales)) for d in valued)
            period.goodwill = pyo.Expression(expr=sum(lost))
            period.profit = pyo.Expression(expr=earnings - period.goodwill if valued else earnings)
        self.goodwill = pyo.Expression(expr=sum(period.goodwill for period in self.period.values()))
        self.profit = pyo.Expression(expr=sum(period.profit for period in self.period.values()))

    def ordered(self, demand: Demand, t: int) -> Any:
        """A period's demand, in the Params that limit its sales: setting one then changes every use of it."""
        random = self.period[t].random_capacities
        return sum(
            self.random[random[name]] if name in random else self.productions[name].capacity[t - 1]
            for name in demand.orders
        )


def chain_period(component: Any) -> tuple[Any, int]:
    """The period block that a component sits in, at any depth, and its period; or None and 1."""
    block = component.parent_block()
    while block is not None:
        parent = block.parent_block()
        if isinstance(parent, SupplyChainBlockData) and block.parent_component() is parent.period:
            return block, block.index()
        block = parent
    return None, 1


def period_part(period: Any, name: str) -> Any:
    """A period block's `run`, `balance` or `capacity`, even if `core.scale_model` renamed it; empty if deleted."""
    found = period.component(name)
    if found is None:
        found = period.component(f"scaled_{name}")
    if found is None and name == "run":
        raise ModelError(f"{period.name}.run was renamed or deleted, so its productions cannot be found.")
    return {} if found is None else found


def _add_capacities(
    period: Any, t: int, productions: list[Production], charged: set[str], parameters: dict[Quantity, Any]
) -> None:
    """Bound the runs. A random capacity, or a demand with goodwill, is also a row, which outlasts `setub`."""
    period.capacity = pyo.Constraint(pyo.Any)
    period.random_capacities = {}  # the index in `random`, by production
    for p in productions:
        if (capacity := p.capacity[t - 1]) == math.inf:
            continue
        run, limit = period.run[p.name], parameters.get(capacity, capacity)
        run.setub(limit)
        if isinstance(capacity, Polynomial):
            period.random_capacities[p.name] = limit.index()
        if isinstance(capacity, Polynomial) or p.name in charged:
            period.capacity[p.name] = run <= limit


def _add_flows(
    periods: Any, t: int, productions: list[Production], items: list[str], parameters: dict[Quantity, Any]
) -> Any:
    """Give period t its runs and balances, and return what the runs earn."""

    def term(sign: int, quantity: Quantity, variable: Any) -> list[Any]:
        return [MonomialTermExpression((sign * parameters.get(quantity, quantity), variable))] if quantity != 0 else []

    def flow(item: str, sign: int, quantity: Quantity, variable: Any) -> None:
        flows[item] += term(sign, quantity, variable)
        if isinstance(quantity, Polynomial):
            period.random_flows.setdefault(item, []).append(parameters[quantity].index())

    period = periods[t]
    period.random_flows = {}  # the indices in `random` that each item's balance uses
    period.run = pyo.Var([p.name for p in productions], within=pyo.NonNegativeReals)
    flows: dict[str, list[Any]] = {item: [] for item in items}
    earnings = []
    for p in productions:
        run = period.run[p.name]
        # Every run stays in the objective, so that solvers give each a value.
        earnings += term(-1, p.cost[t - 1], run) or [MonomialTermExpression((0.0, run))]
        for item, quantities in p.inputs.items():
            flow(item, -1, quantities[t - 1], run)
        if p.output is not None and t > p.lag:
            flow(p.output, 1, p.output_quantity[t - p.lag - 1], periods[t - p.lag].run[p.name])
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
