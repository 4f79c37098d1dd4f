"""What a backtest found."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyomo_scm.wording import amount

PLAN, MRP = "plan", "MRP"
TABLES = ("totals", "periods", "items", "orders")
_SUMMED = ["cost", "lost_sales", "lateness", "holding", "other", "profit"]
_LINES = {
    "cost": "cost",
    "lost_sales": "  lost sales",
    "lateness": "  lateness",
    "holding": "  holding",
    "other": "  waste, set-ups, premiums",
    "profit": "profit",
    "fill_rate": "fill rate",
    "on_time_rate": "served on time",
    "mean_stock": "mean stock, at cost",
    "closing_stock": "closing stock and open orders",
}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The plan and MRP on the same real demand. docs/backtest.md describes each table."""

    status: Literal["finished", "interrupted", "failed"]
    periods: pd.DataFrame  # a row for each period and policy
    items: pd.DataFrame  # for each sale and policy
    orders: pd.DataFrame  # for each order that was placed
    notes: tuple[str, ...] = ()

    @cached_property
    def totals(self) -> pd.DataFrame:
        """A row for each policy."""
        own = self.periods.groupby("policy", sort=False)
        totals = with_rates(own[[*_SUMMED, "demand", "sales", "on_time", "lost_demand"]].sum())
        stock = {"mean_stock": own["stock"].mean(), "closing_stock": own["stock"].last() + own["on_order"].last()}
        return totals.assign(**stock)[list(_LINES)]

    @property
    def saving(self) -> float:
        """MRP's cost less the plan's."""
        return float(self.totals.at[MRP, "cost"] - self.totals.at[PLAN, "cost"])

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON, without the orders. A number that is not finite becomes None."""
        totals, periods, items = (
            t.astype(object).where(t.notna(), None) for t in (self.totals, self.periods, self.items)
        )
        tables = {
            "totals": totals.to_dict("index"),
            "periods": periods.to_dict("records"),
            "items": items.to_dict("records"),
        }
        return {"status": self.status, "saving": self.saving, **tables, "notes": list(self.notes)}

    def __repr__(self) -> str:
        labels, size = self.periods["period"].unique(), float(self.totals["cost"].abs().max())
        rows: list[tuple[str, ...]] = [("", PLAN, MRP)]
        for name, title in _LINES.items():
            own = self.totals[name]
            if name == "on_time_rate" and np.allclose(own, self.totals["fill_rate"], equal_nan=True):
                continue
            if name.endswith("_rate"):
                rows.append((title, *(f"{each:.1%}" if pd.notna(each) else "n/a" for each in own)))
            elif own.any() or not title.startswith(" "):
                rows.append((title, *(amount(each, 3, size) for each in own)))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [f"  {title:<{widths[0]}}  {own:>{widths[1]}}  {other:>{widths[2]}}" for title, own, other in rows]
        span = f"{len(labels)} periods, {labels[0]} to {labels[-1]}" if len(labels) > 1 else f"period {labels[0]}"
        notes = [f"note  {note}" for note in self.notes]
        return "\n".join([f"Replayed {span}:", *table, "", self._verdict(size), *notes])

    def _verdict(self, size: float) -> str:
        if (saving := amount(abs(self.saving), 3, size)) == "0":
            return "The plan cost the same as MRP."
        share = f" ({abs(self.saving) / base:.1%})" if (base := self.totals.at[MRP, "cost"]) > 0 else ""
        verdict = f"The plan cost {saving}{share} {'less' if self.saving > 0 else 'more'} than MRP."
        return f"{verdict} This is one history, so a small difference may be luck."


def with_rates(table: pd.DataFrame) -> pd.DataFrame:
    """An order that still waits is neither served nor lost, so the fill rate leaves it out."""
    settled, demand = table["sales"] + table["lost_demand"], table["demand"]
    rates = {
        "fill_rate": table["sales"] / settled.where(settled > 0),
        "on_time_rate": table["on_time"] / demand.where(demand > 0),
    }
    return table.assign(**rates)
