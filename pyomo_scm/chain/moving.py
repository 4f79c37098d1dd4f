"""Transfers between places, on which goods keep their age."""

import math

from pyomo_scm.chain.production import Production
from pyomo_scm.chain.scaffolding import all_or_nothing
from pyomo_scm.chain.storing import Storing, aged
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.periods import Schedule


class Moving(Storing):
    @all_or_nothing
    def add_transfer(
        self,
        item: str,
        to: str,
        *,
        lag: int = 0,
        cost: Schedule = 0,
        capacity: Schedule | None = None,
        supplier: str | None = None,
        name: str | None = None,
    ) -> Production:
        """Move goods from one place to another, as `transfer_<item>_to_<to>`. Each place is an item of its own.

        Goods with a shelf life keep their age, and grow older on the way.
        """
        name = self._name(name, f"transfer_{item}_to_{to}")
        if item == to:
            raise ModelError(f"{name!r} would move {item!r} to where it is. To keep it, use add_storage.")
        added = self.add_production(
            name, inputs={item: 1}, output=to, lag=lag, cost=cost, capacity=capacity, supplier=supplier
        )
        self._mark(added, "transfer")
        self._keep_ages()
        return self._productions[name]

    def validate(self) -> None:
        super().validate()
        for p in self._productions.values():
            stored = p.role == "transfer" and any(
                q.carries and q.output == p.own_item for q in self._productions.values()
            )
            if stored:
                raise ModelError(f"{p.part_of!r} sends goods with a shelf life, so {p.own_item!r} needs one too.")

    def _keep_ages(self) -> None:
        for transfer in [p for p in self._productions.values() if p.kind == "transfer"]:
            if transfer.inputs and self._is_perishable(item := next(iter(transfer.inputs))):
                self._split_by_age(transfer, item)
            moves, to = [p for p in self._parts(transfer) if p.role == "transfer"], str(transfer.own_item)
            life = self._life(to) or len(moves)
            for age, move in enumerate(moves):
                output = aged(to, min(age + move.lag, life - 1)) if self._life(to) else to
                self._change(move, output=output, capacity=(math.inf if age + move.lag < life else 0.0,) * self.periods)

    def _split_by_age(self, transfer: Production, item: str) -> None:
        """The transfer itself then only pays for, and limits, the moves of all ages together."""
        if self._parts(transfer):
            raise ModelError(f"{transfer.name!r} moves goods with a shelf life, so it takes no other construct.")
        self._reserve(self._life(item))
        load = f"{transfer.name} (load)"
        for age in range(self._life(item)):
            inputs = {aged(item, age): 1, load: 1}
            self._helper(transfer, "transfer", f"age {age}", inputs=inputs, output=transfer.output, lag=transfer.lag)
        self._change(transfer, inputs={}, output=load, lag=0)
