"""Storage, shared warehouses, shelf life and the cost of the pipeline (dissertation 2.2)."""

from collections.abc import Mapping
from dataclasses import replace

from pyomo_scm.chain.production import Production
from pyomo_scm.chain.scaffolding import Scaffolding, all_or_nothing
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.periods import Schedule, whole


def _aged(item: str, age: int) -> str:
    return f"{item} (age {age})"


class Storing(Scaffolding):
    def add_storage(
        self,
        item: str,
        *,
        cost: Schedule = 0,
        capacity: Schedule | None = None,
        space: Mapping[str, Schedule] | None = None,
        shelf_life: int | None = None,
        name: str | None = None,
    ) -> Production:
        """Let an item be kept to the next period, as `store_<item>`. Without storage, surplus is discarded.

        `space` is how much of each shared resource a unit takes, such as `{"warehouse": 2}`. With a `shelf_life`
        of n, a unit can be used in the period it arrives and the n - 1 that follow.
        """
        name = self._name(name, f"store_{item}")
        if space is not None and (not isinstance(space, Mapping) or item in space):
            raise ModelError(f"The space of {name!r} must map each resource to a quantity, such as {{'warehouse': 2}}.")
        if shelf_life is not None:
            return self._add_perishable_storage(name, item, cost, capacity, space, shelf_life)
        inputs = {item: 1, **(space or {})}
        return self._mark(
            self.add_production(name, inputs=inputs, output=item, lag=1, cost=cost, capacity=capacity), "storage"
        )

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
            if self._bypasses_shelf_life(p):
                raise ModelError(f"{p.output!r} has a shelf life, so {p.name!r} must make {_aged(str(p.output), 0)!r}.")

    @all_or_nothing
    def _add_perishable_storage(
        self,
        name: str,
        item: str,
        cost: Schedule,
        capacity: Schedule | None,
        space: Mapping[str, Schedule] | None,
        shelf_life: int,
    ) -> Production:
        """Producers make the item at age 0, any age can be used as the item, and keeping any age needs room."""
        ages = min(whole(shelf_life, f"The shelf life of {item!r}", least=1), self.periods)
        if self._is_perishable(item):
            raise ModelError(f"{item!r} already has storage with a shelf life.")
        for producer in [p for p in self._productions.values() if p.output == item]:
            self._productions[producer.name] = self._make_fresh(producer)
        room = f"{name} (room)"
        added = self.add_production(name, inputs=space, output=room, cost=cost, capacity=capacity if ages > 1 else 0)
        storage = self._mark(added, "storage", item=item)
        for age in range(ages):
            use = self.add_production(f"{item} (use age {age})", inputs={_aged(item, age): 1}, output=item)
            self._mark(use, "production", True, part_of=name, role="shelf_life", item=item)
            if age + 1 < ages:
                inputs = {_aged(item, age): 1, room: 1}
                self._helper(storage, "shelf_life", f"age {age}", inputs=inputs, output=_aged(item, age + 1), lag=1)
        return storage

    def _admit(self, production: Production) -> Production:
        return self._make_fresh(production) if self._bypasses_shelf_life(production) else production

    def _is_perishable(self, item: str | None) -> bool:
        use = self._productions.get(f"{item} (use age 0)")
        return use is not None and use.role == "shelf_life"

    def _bypasses_shelf_life(self, production: Production) -> bool:
        item = production.output
        return self._is_perishable(item) and not production.name.startswith(f"{item} (use age ")

    @staticmethod
    def _make_fresh(producer: Production) -> Production:
        item = str(producer.output)
        if producer.carries:
            raise ModelError(f"{producer.name!r} would keep {item!r} past its shelf life. Give it one storage only.")
        return replace(producer, output=_aged(item, 0), item=producer.own_item)
