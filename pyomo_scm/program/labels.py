"""What results know of each column, beyond its numbers."""

from dataclasses import dataclass
from typing import Any

from pyomo_scm.archive.records import record
from pyomo_scm.chain.reading import lead_times
from pyomo_scm.uncertainty.polynomial import Quantity

CONSTANT = "(objective constant)"


@record("label", "kind item hidden part_of role goodwill goodwill_by_period lags supplier")
@dataclass(frozen=True)
class Label:
    """How results present a column."""

    kind: str  # a production's kind, or "variable" for the modeller's own
    item: str | None  # what it makes, or sells
    hidden: bool
    part_of: str | None = None
    role: str | None = None
    goodwill: Quantity = 0.0  # of a sale, for each unit lost; of a charge, its amount
    goodwill_by_period: list[float] | None = None  # where that varies, its own term of a `Goodwill`
    lags: list[int] | None = None  # the least and the most periods until its output arrives
    supplier: str | None = None

    def goodwill_in(self, period: int) -> Any:
        return self.goodwill if self.goodwill_by_period is None else self.goodwill_by_period[period]


def charge_name(period: int) -> str:
    """The label, with no column, that says how much of the objective's constant is a charge on a period (from 0)."""
    return f"(charge in period {period + 1})"


def chain_labels(chain: Any, prefix: str) -> dict[str, Label]:
    """Of the productions of a `SupplyChainBlock`."""
    varying: dict[str, list[float]] = {}
    for demand, (charge, credits, pending) in chain.goodwills.items():
        if len(set(charge)) > 1 or demand.backlog:
            varying |= dict.fromkeys(demand.orders, charge) | credits | pending
    labels, lags = {}, lead_times(chain.productions.values())
    for name, p in chain.productions.items():
        item, part_of = p.own_item and prefix + p.own_item, p.part_of and prefix + p.part_of
        steady = p.goodwill if isinstance(p.goodwill, float) and name not in varying else 0.0
        labels[prefix + name] = Label(
            p.kind, item, p.hidden, part_of, p.role, steady, varying.get(name), lags[name], p.supplier
        )
    return labels
