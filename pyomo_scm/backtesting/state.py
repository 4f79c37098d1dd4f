"""What one policy carries from period to period: goods, customers' orders that wait, and firm orders."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pyomo_scm.chain.reading import unaged
from pyomo_scm.chain.storing import aged
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.formats.tables.moving_on import Orders
from pyomo_scm.next_period import Closing
from pyomo_scm.uncertainty.history import means


class Batch(NamedTuple):
    item: str
    quantity: float
    age: int
    arrives: int  # counted from the coming period, which is 1; 0 for what is in store


@dataclass(frozen=True)
class State:
    goods: list[Batch]
    waiting: list[Orders] = field(default_factory=list)
    firm: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    @property
    def oldest(self) -> int:
        return max([0, *(each.age for each in self.goods), *(each.waited for each in self.waiting)])


def opening_state(chain: SupplyChain) -> State:
    """The chain's own stock, open orders and firm orders. Its waiting customers came later, so they are left out."""
    goods = []
    for p in (p for p in chain.productions.values() if p.kind == "stock" and p.role != "orders" and p.output):
        item = unaged(output := str(p.output))
        age = int(re.findall("[0-9]+", output)[-1]) if item != output else 0
        due = enumerate(means(p.capacity), 1)
        goods += [Batch(item, size, age, t * (not p.name.startswith("opening_"))) for t, size in due if size]
    return State(goods, firm=chain.frozen_windows)


def state_after(closing: Closing, before: State) -> State:
    goods = [Batch(each.item, each.quantity, each.age, (each.arrives or 1) - 1) for each in closing.goods]
    coming = [each._replace(arrives=each.arrives - 1) for each in before.goods if each.arrives > 1]
    return State(goods + coming, closing.orders, closing.rolled.frozen_windows)


def starting_from(chain: SupplyChain, state: State) -> SupplyChain:
    """A copy of the chain, with the state in place of its own."""
    chain, nothing = copy.copy(chain), (0.0,) * chain.periods
    chain._productions = {
        name: replace(p, capacity=nothing) if p.kind == "stock" else p for name, p in chain.productions.items()
    }
    due: dict[tuple[str, int], dict[int, float]] = {}
    for item, quantity, age, arrives in (each for each in state.goods if each.arrives <= chain.periods):
        own, t = due.setdefault((item, age), {}), max(arrives, 1)
        own[t] = own.get(t, 0.0) + quantity
    for (item, age), capacity in due.items():
        output = aged(item, age) if age else item
        added = chain.add_production(chain._name(None, f"carried_{output}"), output=output, capacity=capacity)
        chain._mark(added, "stock", item=item)
    for each in state.waiting:
        chain._add_waiting(each.name, each.quantity, each.waited, each.price)
    chain.frozen_windows = state.firm
    return chain
