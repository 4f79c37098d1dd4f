"""The value of closing stock, and the default penalty for using a safety stock."""

import math
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.chain.costing import Costs, best_route, in_order, is_route, mean_route, passed_upstream, rolled_up
from pyomo_scm.chain.extremes import Extremes
from pyomo_scm.chain.production import Production
from pyomo_scm.chain.reading import demands, unaged
from pyomo_scm.chain.worth import Worth
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import ranges

_STAKE = 0.5  # of a sale's margin: the most that a shortfall costs. The rest allows for a dearer source than usual.
_TRACE = 1e-3  # of the least cost in the chain: what free goods count as when a margin is shared out by cost


class _Sale(NamedTuple):
    goods: dict[str, float]  # in one unit
    least: float  # that serving an order gains, over the periods
    most: float
    waiting: float  # the least cost of keeping it waiting for a period; infinite if there is none


class Valuation:
    def __init__(self, productions: Collection[Production], discount: float) -> None:
        self._productions, self._discount = in_order(productions), discount
        self._periods = len(self._productions[0].cost)
        self._routes = [mean_route(p, discount) for p in self._productions if is_route(p) and not p.carries]
        self._costs = rolled_up(self._routes, np.max, self._periods + 1)

    @cached_property
    def salvage(self) -> Costs:
        """The items with a salvage of their own, and its best mean value."""
        found = Costs()
        for p in (p for p in self._productions if p.kind == "salvage" and p.capacity[-1] != 0):
            item = str(p.own_item)
            found[item] = max(found.get(item, 0.0), -means(p.cost[-1:])[0])
        return found

    def closing_values(self, share: float) -> Costs:
        """No run's outputs are worth more than its inputs and `share` of its cost, in any period or outcome.

        So nothing is bought or made for its closing value alone.
        """
        limited = {name for d in demands(self._productions) if math.inf not in d.quantity for name in d.sales}
        weights = np.ones(self._periods)
        steps = [Extremes(p, weights) for p in self._productions if p.name not in limited and p.role != "orders"]
        outlets = Worth(steps, {})
        ceilings = {item: share * self._realisable(item) for item, rate in self._recovery.items() if rate < 1}
        for step in (step for step in steps if step.production.kind == "salvage" and step.capacity[-1]):
            ceilings[str(step.production.own_item)] = max(-ranges(step.production.cost[-1:])[0][1], 0.0)

        def net(step: Extremes, values: Costs) -> Floats:
            """A refund only gives back what was paid. By-products take their worth off the cost."""
            p = step.production
            cost = step.least_cost.clip(0) if p.role == "supplier_failure" else step.least_cost
            worth = {item: max(values.get(unaged(item), 0.0), outlets.most(item)) for item in p.by_products}
            return np.minimum(share * cost, cost) - sum(step.most_outputs[item] * v for item, v in worth.items())

        def roll_up(values: Costs) -> Costs:
            routes = [best_route(step, net(step, values)) for step in steps if is_route(step.production)]
            return rolled_up(routes, np.min, self._periods + 1, ceilings)

        values = roll_up({})
        if joint := [step for step in steps if step.production.by_products]:
            values = roll_up(values)
            # By-products that are worth more than their whole run would make it pay, so they get no value.
            while free := {item for step in joint for item in _windfalls(step, values)}:
                ceilings |= dict.fromkeys(free, 0.0)
                values = roll_up(roll_up({}))
        return values

    def penalties(self, item: str, keepers: list[Production], closing: float) -> list[float]:
        """For each unit by which a period's stock is short of its safety stock. `closing` is a unit's closing value.

        It is what keeping the unit costs, and a premium so small that a sale outweighs it over the whole horizon.
        A unit that is missing at the horizon has also to be bought back.
        """
        penalties = self._carrying(item, keepers) + self._premiums.get(item, self._unsold_premium(item))
        penalties[-1] += max(self._realisable(item) - self.salvage.get(item, closing), 0.0)
        return list(penalties.tolist())

    def _carrying(self, item: str, keepers: list[Production]) -> Floats:
        """Storage, space, interest and shrinkage, by the cheapest of the keepers in each period."""
        found = np.full(self._periods, math.inf)
        for p in keepers:
            taken = sum(self._costs.get(unaged(k), 0.0) * np.array(means(q)) for k, q in p.inputs.items())
            kept = self._discount * self._costs.get(item, 0.0) * np.array(means(p.output_quantity))
            each = (np.array(means(p.cost)) + taken - kept).clip(0)
            found = np.where([limit != 0 for limit in p.capacity], np.minimum(found, each), found)
        return np.where(np.isfinite(found), found, 0.0)

    @cached_property
    def _premiums(self) -> Costs:
        """Each sale's margin is shared among the goods in it by their cost. An item takes the least of its sales'."""
        rates = Costs()
        for sale in self._sales:
            margin = (sale.least - _total(sale.goods, self._costs)) / self._periods
            if (stake := min(margin if margin > 0 else math.inf, sale.waiting)) < math.inf:
                rate = _STAKE * stake / sum(self._weight(item) * q for item, q in sale.goods.items())
                rates |= {item: min(rates.get(item, rate), rate) for item in sale.goods}
        return {item: rate * self._weight(item) for item, rate in passed_upstream(self._routes, rates, min).items()}

    def _unsold_premium(self, item: str) -> float:
        """With no sale to outweigh, as if one would double the item's cost."""
        return _STAKE * self._weight(item) / self._periods

    def _weight(self, item: str) -> float:
        return self._weights.get(item, self._trace)

    @cached_property
    def _weights(self) -> Costs:
        routes = [route._replace(cost=route.cost + self._trace) for route in self._routes]
        return rolled_up(routes, np.max, self._periods + 1, unknown=self._trace)

    @cached_property
    def _trace(self) -> float:
        return _TRACE * min((cost for cost in self._costs.values() if cost), default=1.0)

    def _realisable(self, item: str) -> float:
        """The lower of its cost and what its best sale recovers of that."""
        return self._costs.get(item, 0.0) * min(self._recovery.get(item, 1.0), 1.0)

    @cached_property
    def _recovery(self) -> Costs:
        """For each item that leads to a sale, the highest ratio of such a sale's gain to its cost."""
        rates = Costs()
        for sale in self._sales:
            rate = sale.most / cost if (cost := _total(sale.goods, self._costs)) else math.inf
            rates |= {item: max(rates.get(item, 0.0), rate) for item in sale.goods}
        return passed_upstream(self._routes, rates, max)

    @cached_property
    def _sales(self) -> list[_Sale]:
        return list(_sales_of(self._productions))


def _windfalls(step: Extremes, values: Costs) -> list[str]:
    """The by-products that have a value, if a run's outputs are worth more than its inputs and its cost."""
    made, taken = (
        sum(values.get(unaged(item), 0.0) * q for item, q in flows.items())
        for flows in (step.most_outputs, step.least_inputs)
    )
    pays = (made * (1 - 1e-12) > taken + step.least_cost)[step.capacity > 0].any()
    return [item for item in map(unaged, step.production.by_products) if pays and values.get(item)]


def _sales_of(productions: list[Production]) -> Iterator[_Sale]:
    named = {p.name: p for p in productions}
    for demand in demands(productions):
        wanted = np.array([quantity != 0 for quantity in demand.quantity])
        waits = [*demand.waits[:1], *([demand.backlog] if demand.backlog else [])]
        costs = [cost for name in waits for cost in means(named[name].cost) if cost > 0]
        for sale in (named[name] for name in demand.sales if wanted.any() and named[name].inputs):
            gains = (np.asarray(demand.goodwill) - means(sale.cost))[wanted]
            goods = {item: max(means(q)) for item, q in sale.inputs.items()}
            # An order that waits for ever also costs the last period's wait.
            most = gains.max() + (costs[-1] if costs and demand.backlog else 0.0)
            yield _Sale(goods, float(gains.min()), float(most), min(costs, default=math.inf))


def _total(goods: dict[str, float], costs: Costs) -> float:
    return sum(costs.get(item, 0.0) * quantity for item, quantity in goods.items())
