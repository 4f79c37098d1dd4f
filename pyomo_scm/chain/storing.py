"""Storage, shared warehouses, shelf life, disposal and the cost of the pipeline (dissertation 2.2)."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

from pyomo_scm.chain.production import Production
from pyomo_scm.chain.scaffolding import Scaffolding, all_or_nothing
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.periods import Schedule, Series, whole


def aged(item: str, age: int) -> str:
    return f"{item} (age {age})"


class Storing(Scaffolding):
    _outlasting: frozenset[str] = frozenset()  # the items whose shelf life is longer than the horizon

    def add_storage(
        self,
        item: str,
        *,
        cost: Schedule = 0,
        capacity: Schedule | None = None,
        space: Mapping[str, Schedule] | None = None,
        shelf_life: int | None = None,
        waste_cost: Schedule = 0,
        name: str | None = None,
    ) -> Production:
        """Let an item be kept to the next period, as `store_<item>`. Without storage, surplus is discarded.

        `space` is how much of each shared resource a unit takes, such as `{"warehouse": 2}`. With a `shelf_life`
        of n, a unit can be used in the period it arrives and the n - 1 that follow. Each unit that then expires, or
        is thrown away sooner, costs `waste_cost`, as `waste_<item>`.
        """
        name = self._name(name, f"store_{item}")
        if space is not None and (not isinstance(space, Mapping) or item in space):
            raise ModelError(f"The space of {name!r} must map each resource to a quantity, such as {{'warehouse': 2}}.")
        waste = self._series(waste_cost, f"The waste cost of {name!r}")
        if shelf_life is not None:
            return self._add_perishable_storage(name, item, cost, capacity, space, shelf_life, waste)
        if any(waste):
            raise ModelError(f"{name!r} has a waste cost, so it needs a shelf_life.")
        inputs = {item: 1, **(space or {})}
        return self._mark(
            self.add_production(name, inputs=inputs, output=item, lag=1, cost=cost, capacity=capacity), "storage"
        )

    @all_or_nothing
    def add_disposal(
        self, item: str, cost: Schedule = 0, capacity: Schedule | None = None, *, name: str | None = None
    ) -> Production:
        """The item's surplus no longer vanishes: it is used, stored, or disposed of at `cost`, as `dispose_<item>`.

        `capacity=0` forbids disposal. Opening stock and goods in transit are then taken in full.
        """
        name = self._name(name, f"dispose_{item}")
        added = self._mark(self.add_production(name, inputs={item: 1}, cost=cost, capacity=capacity), "disposal")
        self._add_expiry(item)
        return added

    @all_or_nothing
    def add_pipeline_cost(self, production: str | Production, *, cost: Schedule) -> Production:
        """Charge `cost` for each unit of output and each period under way, at the rate of the period it sets off."""
        subject = self._subject(production, "pipeline_cost", delivers=True)
        rates, token = self._series(cost, f"The pipeline cost of {subject.name!r}"), f"{subject.name} (pipeline)"
        for p in [subject, *self._parts(subject)]:
            if p.lag:
                self._change(p, inputs={**p.inputs, token: tuple(p.lag * size for size in means(p.output_quantity))})
        self._helper(subject, "pipeline_cost", "pipeline", output=token, cost=rates)
        return self._productions[subject.name]

    def validate(self) -> None:
        super().validate()
        for p in self._productions.values():
            for item in self._bypassed(p):
                raise ModelError(f"{item!r} has a shelf life, so {p.name!r} must make {aged(item, 0)!r}.")

    @all_or_nothing
    def _add_perishable_storage(
        self,
        name: str,
        item: str,
        cost: Schedule,
        capacity: Schedule | None,
        space: Mapping[str, Schedule] | None,
        shelf_life: int,
        waste: Series,
    ) -> Production:
        """Producers make the item at age 0, any age can be used as the item, and keeping any age needs room."""
        ages = min(whole(shelf_life, f"The shelf life of {item!r}", least=1), self.periods + self._head_start)
        if self._is_perishable(item):
            raise ModelError(f"{item!r} already has storage with a shelf life.")
        self._reserve(2 * ages)
        for producer in [p for p in self._productions.values() if item in p.outputs]:
            self._productions[producer.name] = self._make_fresh(producer, item)
        room = f"{name} (room)"
        added = self.add_production(
            name, inputs=space, output=room, cost=cost, capacity=capacity if shelf_life > 1 else 0
        )
        storage = self._mark(added, "storage", item=item)
        for age in range(ages):
            use = self.add_production(f"{item} (use age {age})", inputs={aged(item, age): 1}, output=item)
            self._mark(use, "production", True, part_of=name, role="shelf_life", item=item)
            if age + 1 < ages:
                inputs = {aged(item, age): 1, room: 1}
                self._helper(storage, "shelf_life", f"age {age}", inputs=inputs, output=aged(item, age + 1), lag=1)
        self._outlasting |= {item} if shelf_life > ages else set()
        if any(waste):
            self._add_waste(item, waste)
        self._add_expiry(item)
        self._keep_ages()
        return storage

    def _add_waste(self, item: str, cost: Schedule) -> Production:
        added = self.add_production(self._name(None, f"waste_{item}"), inputs={item: 1}, cost=cost)
        return self._mark(added, "disposal", role="shelf_life", item=item)

    def _add_expiry(self, item: str) -> None:
        """Once nothing vanishes, the oldest goods need a way out. With a disposal, only they count as waste."""
        outlets = [p for p in self._productions.values() if p.kind == "disposal" and p.own_item == item]
        if not outlets or not (life := self._life(item)):
            return
        oldest, waste = aged(item, life - 1), next((p for p in outlets if p.role), None)
        self._keep_oldest(item)
        if any(p.role is None for p in outlets):
            limit = 0.0 if item in self._outlasting else math.inf
            waste = waste or self._add_waste(item, 0)
            self._change(waste, inputs={oldest: (1.0,) * self.periods}, capacity=(limit,) * self.periods)

    def _keep_oldest(self, item: str) -> None:
        """Where a shelf life is longer than the horizon, let even the oldest goods be kept in the last period."""
        if item not in self._outlasting:
            return
        storage, age = self._productions[str(self._productions[f"{item} (use age 0)"].part_of)], self._life(item) - 1
        if f"{storage.name} (age {age})" not in self._productions:
            inputs = {aged(item, age): 1, str(storage.output): 1}
            self._helper(storage, "shelf_life", f"age {age}", inputs=inputs, output=aged(item, age), lag=1)

    def _keep_ages(self) -> None:
        """Called when an item gets a shelf life."""

    def _life(self, item: str | None) -> int:
        """How many ages the item has; 0 without a shelf life."""
        ages = (age for age in itertools.count() if f"{item} (use age {age})" not in self._productions)
        return next(ages) if self._is_perishable(item) else 0

    def _admit(self, production: Production) -> Production:
        for item in self._bypassed(production):
            production = self._make_fresh(production, item)
        return production

    def _is_perishable(self, item: str | None) -> bool:
        use = self._productions.get(f"{item} (use age 0)")
        return use is not None and use.role == "shelf_life"

    def _bypassed(self, production: Production) -> list[str]:
        """The items with a shelf life that it would make without an age."""
        return [
            k for k in production.outputs if self._is_perishable(k) and not production.name.startswith(f"{k} (use age ")
        ]

    @staticmethod
    def _make_fresh(producer: Production, item: str) -> Production:
        if item != producer.output:
            renamed = {aged(k, 0) if k == item else k: quantity for k, quantity in producer.by_products.items()}
            return replace(producer, by_products=renamed)
        if producer.carries:
            raise ModelError(f"{producer.name!r} would keep {item!r} past its shelf life. Give it one storage only.")
        return replace(producer, output=aged(item, 0), item=producer.own_item)
