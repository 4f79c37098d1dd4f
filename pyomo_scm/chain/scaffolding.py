"""What the constructs share: hidden helpers, and changes to a production that is already in the chain."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

from pyomo_scm.calendars.labels import labelling_errors
from pyomo_scm.chain.network import Network
from pyomo_scm.chain.production import Production, Role
from pyomo_scm.errors import ModelError, listing, suggest
from pyomo_scm.uncertainty.periods import Schedule, Series, by_period, checked
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity

# Changes to one production are accepted in this order only, so their meaning never depends on the order.
_CHANGES = ("convex_cost", "cost_risk", "random_lead_time", "supplier_failure", "random_yield", "pipeline_cost")

Method = TypeVar("Method", bound=Callable[..., Any])


def all_or_nothing(method: Method) -> Method:
    """Leave the chain as it was when a construct fails halfway."""

    @functools.wraps(method)
    def guarded(chain: Network, *arguments: Any, **keywords: Any) -> Any:
        before = dict(chain._productions)
        try:
            with labelling_errors(chain.calendar):
                return method(chain, *arguments, **keywords)
        except BaseException:
            chain._productions.clear()
            chain._productions.update(before)
            raise

    return cast(Method, guarded)


def is_limited(capacity: Iterable[Quantity]) -> bool:
    return math.inf not in capacity


def plus(first: Series, second: Series) -> Series:
    return tuple(a + b for a, b in zip(first, second, strict=True))


class Scaffolding(Network):
    def _series(self, schedule: Schedule, label: str, signed: bool = False) -> Series:
        """An amount for each period; 0 in those that a mapping leaves out."""
        return checked(by_period(schedule, self.periods, label, missing=0.0), label, signed=signed)

    def _helper(self, owner: Production, role: Role, what: str, **recipe: Any) -> Production:
        added = self.add_production(f"{owner.name} ({what})", **recipe)
        return self._mark(added, "production", True, part_of=owner.name, role=role, item=owner.own_item)

    def _change(self, production: Production, **fields: Any) -> Production:
        current = self._productions[production.name]
        self._productions[current.name] = replace(current, item=current.own_item, **fields)
        return self._productions[current.name]

    def _require(self, production: Production, what: str) -> str:
        """Make a production need a new helper item, and return that."""
        token = f"{production.name} ({what})"
        self._change(production, inputs={**self._productions[production.name].inputs, token: (1.0,) * self.periods})
        return token

    def _parts(self, production: Production) -> list[Production]:
        """What constructs added for a production. It all comes later in the chain."""
        later = itertools.takewhile(lambda p: p.name != production.name, reversed(self._productions.values()))
        return [p for p in later if p.part_of == production.name][::-1]

    def _find(self, production: str | Production) -> Production:
        name = production.name if isinstance(production, Production) else production
        found = self._productions.get(name) if isinstance(name, str) else None
        if found is None or found.hidden:
            shown = {p.name: p for p in self._productions.values() if not p.hidden}
            related = [repr(p.name) for p in shown.values() if p.own_item == name]
            hint = f" That is an item, of {listing(related)}." if related else suggest(name, shown)
            raise ModelError(f"There is no production called {name!r} yet.{hint}")
        return found

    def _subject(self, production: str | Production, construct: str, delivers: bool = False) -> Production:
        """The production that `add_<construct>` is about to change or copy, if it can."""
        found = self._find(production)
        if found.kind == "demand" or found.part_of or (delivers and (found.output is None or found.carries)):
            raise ModelError(f"add_{construct} needs a production that makes or supplies an item, not {found.name!r}.")
        if found.by_products and construct in ("random_lead_time", "supplier_failure"):
            raise ModelError(f"add_{construct} cannot be combined with the by-products of {found.name!r}.")
        for done in dict.fromkeys(p.role for p in self._parts(found)):
            if done == construct:
                raise ModelError(f"add_{construct} has already been applied to {found.name!r}.")
            if done not in _CHANGES or construct == "setup_cost":
                raise ModelError(f"add_{construct} cannot be combined with the {done} of {found.name!r}.")
            if construct not in _CHANGES[_CHANGES.index(done) :]:
                raise ModelError(f"For {found.name!r}, call add_{construct} before add_{done}.")
        return found

    def _tiers(
        self, tiers: Sequence[tuple[Schedule | None, Schedule]], owner: str, what: str, sign: int
    ) -> tuple[Series, list[tuple[Schedule | None, Series]]]:
        """The first tier's amount, and each tier's size and how much worse it is. `sign * amount` may only rise."""
        pairs = list(tiers) if isinstance(tiers, list | tuple) else []
        if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
            raise ModelError(f"The tiers of {owner!r} must be a list of (quantity, {what}) pairs.")
        labels = [f"The {what} in tier {k} of {owner!r}" for k in range(1, len(pairs) + 1)]
        amounts = [
            checked(by_period(amount, self.periods, label), label, signed=True)
            for (_, amount), label in zip(pairs, labels, strict=True)
        ]
        for label, before, after in zip(labels[1:], amounts, amounts[1:], strict=False):
            for t, (old, new) in enumerate(zip(before, after, strict=True), 1):
                if not isinstance(step := sign * (new - old), Polynomial) and step < 0:
                    raise ModelError(f"{label} is {'below' if sign > 0 else 'above'} the one before, in period {t}.")
        worse = [tuple(sign * (a - first) for a, first in zip(each, amounts[0], strict=True)) for each in amounts]
        return amounts[0], [(size, extra) for (size, _), extra in zip(pairs, worse, strict=True)]
