"""The report's opening for a chain: the orders, the reason for each, and the gain over MRP."""

from collections.abc import Iterator
from html import escape

import pandas as pd

from pyomo_scm.calendars.labels import label_of
from pyomo_scm.report.blocks import OPEN_ORDERS, PM, table_block
from pyomo_scm.report.evidence import Evidence
from pyomo_scm.results.orders import for_reading, order_formats, starting_now
from pyomo_scm.results.result import Result
from pyomo_scm.wording import amount, objective_word

_ORDERS = {"supply": "order", "production": "make", "transfer": "move"}
_OTHERS = {
    "supply": "provide",
    "resource": "provide",
    "storage": "keep",
    "demand": "sell",
    "salvage": "sell off",
    "disposal": "throw away",
}
_REASONS = {
    "on_hand": "on hand",
    "on_order": "open orders",
    "demand": "demand over lead time",
    "safety_stock": "safety stock",
    "quantity": "this order",
    "risk_without": "risk without it",
    "risk_with": "risk with it",
}


def evidence_sections(result: Result, evidence: Evidence) -> Iterator[str]:
    if evidence.reasons is not None:
        yield from _reasons(evidence.reasons, evidence.paths)
    if evidence.beside_mrp is not None:
        yield from _gain(result, evidence, evidence.beside_mrp)
    elif evidence.refusal:
        yield f"<p>The plan cannot be compared with MRP: {escape(evidence.refusal)}</p>"


def order_section(result: Result, evidence: Evidence) -> Iterator[str]:
    yield "<h2>What to order, make and move now</h2>"
    orders, first = result.orders, escape(label_of(result.policy.calendar, 1))
    formats = order_formats(orders)
    if orders.empty:
        yield f"<p>Nothing needs to start in period {first}.</p>"
    else:
        count = f"{len(orders):,} order{'s' * (len(orders) > 1)}"
        worth = format(orders["value"].sum(), formats["value"])
        yield f"<p>To start in period {first}: {count}, worth {worth}. {_verdict(result, evidence)}</p>"
        orders.insert(0, "action", orders["kind"].map(_ORDERS))
        columns = ["action", "item", "quantity", "arrives", "value", "supplier", "firm", "production"]
        yield table_block(for_reading(orders[columns]), shown=OPEN_ORDERS, formats=formats)
    if note := result.orders_note:
        yield f'<p class="note">{escape(note)}</p>'
    rest = starting_now(result.first_period)
    rest = rest[~rest["production"].isin(result._order_list.placed)]
    rest.insert(0, "action", rest["kind"].map(_OTHERS).fillna("set"))
    if len(rest := rest.drop(columns="kind")):
        yield f"<details><summary>What is sold, kept and used in that period</summary>{table_block(rest)}</details>"
    if orders["supplier"].notna().any():
        yield "<h3>By supplier</h3>"
        yield table_block(result.supplier_totals.fillna({"supplier": "(none named)"}), formats=formats)


def _reasons(reasons: pd.DataFrame, paths: int) -> Iterator[str]:
    yield "<h2>Why these orders</h2>"
    yield (
        "<p>Open orders and demand run to the end of the period in which the order arrives. Demand is a mean, and "
        "includes what the plan uses or sends on. A risk is the chance of running out in that period, on "
        f"{paths:,} simulated paths. A dash is for an item that is not sold: the plan uses only what there is of it. "
        "An order with little risk fills a lot, keeps a safety stock or builds ahead of a peak.</p>"
    )
    names = ["item", "production"] if reasons["item"].duplicated().any() else ["item"]
    table = reasons[[*names, *_REASONS]].assign(demand=reasons["demand"].map(_roughly))
    table = table if table["safety_stock"].any() else table.drop(columns="safety_stock")
    formats = {"this order": order_formats(reasons)["quantity"], "risk without it": ".0%", "risk with it": ".0%"}
    yield table_block(table.rename(columns=_REASONS), shown=OPEN_ORDERS, formats=formats)


def _verdict(result: Result, evidence: Evidence) -> str:
    """A sentence on the gain over MRP, if there is one to measure."""
    if evidence.beside_mrp is None:
        return ""
    sign, gain, error = objective_word(result.policy.minimises)[1], evidence.gain, evidence.gain_error
    base = abs(evidence.beside_mrp.at["MRP", "profit"])
    size = max(abs(gain), error, 1e-4 * base)
    opening = f"Over the horizon this plan {'earns' if sign > 0 else 'costs'}"
    interval = f"{PM} {amount(error, 3, size)}"
    if abs(gain) <= error + 1e-7 * base:
        return f"{opening} <strong>about the same</strong> as MRP: the gain is {amount(gain, 3, size)} {interval}."
    side, share = "more" if sign * gain > 0 else "less", f" ({abs(gain) / base:.1%})" if base else ""
    return f"{opening} <strong>{amount(abs(gain), 3, size)} {interval} {side}</strong>{share} than MRP."


def _gain(result: Result, evidence: Evidence, both: pd.DataFrame) -> Iterator[str]:
    word, sign = objective_word(result.policy.minimises)
    yield "<h2>Gain over MRP</h2>"
    yield (
        f"<p>{_verdict(result, evidence)} Both ran on the same {evidence.paths:,} fresh paths, and the interval is for "
        "95%. MRP nets the mean forecast against stock and open orders, and rounds up to lots. It keeps your safety "
        "stocks, or else one period's demand.</p>"
    )
    table = pd.DataFrame({"policy": both.index, f"mean {word} on these paths": sign * both["profit"]})
    table = table.assign(fill_rate=both["fill_rate"], mean_units_in_stock=both["stock"])
    yield table_block(table, ["fill_rate"])
    if broken := both.at["MRP", "broken"]:
        yield f'<p class="note">MRP could not meet some constraint on {broken:.1%} of the paths.</p>'


def _roughly(mean: float) -> float:
    """The simulation's noise is in the later digits."""
    return float(f"{mean:.3g}") if mean < 100 else float(round(mean))
