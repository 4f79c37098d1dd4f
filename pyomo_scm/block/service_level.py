"""A minimum service level, which productions alone cannot express (dissertation 2.2)."""

import math
from collections.abc import Iterable
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from pyomo_scm.block.block import SupplyChainBlockData
from pyomo_scm.chain.reading import Demand, demands
from pyomo_scm.errors import ModelError, listing, suggest
from pyomo_scm.uncertainty.periods import number, whole


def require_service_level(
    block: Any,
    demand: str,
    level: float,
    *,
    over: Literal["period", "horizon"] = "period",
    periods: Iterable[int] | None = None,
) -> Any:
    """Require that at least the share `level` of a demand is met, in every outcome.

    It holds for each period's orders, or `over="horizon"` for their total; `periods` limits which count. Backorders
    and substitutes count as met. Returns the rows, as a sub-block of the `SupplyChainBlock` that can be deactivated.
    """
    if not isinstance(block, SupplyChainBlockData):
        raise ModelError(f"A service level needs a SupplyChainBlock, such as model.chain, not {type(block).__name__}.")
    wanted = _find(demands(block.productions.values()), demand)
    level = number(level, f"The service level of {wanted.name!r}", 0, 1)
    if over not in ("period", "horizon"):
        raise ModelError(f"over must be 'period' or 'horizon', not {over!r}.")
    last = len(block.period)
    chosen = {
        whole(t, "Each period of a service level", 1, last) for t in (block.period if periods is None else periods)
    }
    ordered = {t: wanted.quantity[t - 1] for t in sorted(chosen) if wanted.quantity[t - 1] != 0}
    if math.inf in ordered.values():
        raise ModelError(f"{wanted.name!r} has no limit, so no share of it can be required.")

    def sold(t: int) -> Any:
        return sum(block.period[t].run[name] for name in wanted.sales)

    def served(t: int) -> Any:
        late = (block.period[s].run[fill] for s, fill in enumerate(wanted.fills, t) if s <= last)
        return sum(late) if wanted.fills else sold(t)

    rows = pyo.Block(concrete=True)
    block.add_component(unique_component_name(block, f"service_level_{wanted.name}"), rows)
    rows.demand = pyo.Expression(list(ordered), initialize={t: block.ordered(wanted, t) for t in ordered})
    if over == "period":
        rows.met = pyo.Constraint(list(ordered), rule={t: served(t) >= level * rows.demand[t] for t in ordered})
    elif ordered:
        rows.met = pyo.Constraint(expr=sum(map(served, ordered)) >= level * sum(rows.demand.values()))
    if wanted.fills:
        # Surplus is discarded, so an order could otherwise be called filled without a sale.
        filled = {t: sum(period.run[fill] for fill in wanted.fills) for t, period in block.period.items()}
        rows.delivered = pyo.Constraint(list(filled), rule={t: sold(t) >= total for t, total in filled.items()})
    return rows


def _find(known: list[Demand], name: str) -> Demand:
    """A demand by its name, or by its item when that has only one."""
    found = [d for d in known if d.name == name] or [d for d in known if d.item == name]
    if len(found) != 1:
        names = [d.name for d in found or known]
        hint = suggest(name, names) if not found else ""
        raise ModelError(
            f"{name!r} does not name one demand. Choose from: {listing(map(repr, names)) or 'none'}.{hint}"
        )
    return found[0]
