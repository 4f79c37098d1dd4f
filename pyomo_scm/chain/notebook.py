"""A chain as HTML, for notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

import pandas as pd

from pyomo_scm.chain.network import Network
from pyomo_scm.chain.reading import own_items, unaged
from pyomo_scm.markup import MOST_ROWS, OPEN, more_html, table_html
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity
from pyomo_scm.wording import amount


def chain_html(chain: Network) -> str:
    """A chain's size and its productions."""
    shown = [p for p in chain.productions.values() if not p.hidden]
    items = set(own_items(shown))
    rows = [
        {
            "production": p.name,
            "kind": p.kind,
            "inputs": ", ".join(_use(series, item) for item, series in p.inputs.items() if item in items),
            "output": ", ".join(_use(q, str(p.own_item) if k == p.output else unaged(k)) for k, q in p.outputs.items()),
            "lag": p.lag,
            "cost": _span(p.cost),
            "capacity": _span(p.capacity),
        }
        for p in shown[:MOST_ROWS]
    ]
    table = table_html(pd.DataFrame(rows)) if rows else ""
    return f"{OPEN}<p><strong>{escape(repr(chain)[1:-1])}</strong></p>{table}{more_html(len(shown) - len(rows))}</div>"


def _span(series: Sequence[Quantity]) -> str:
    values = means(series)
    low, high = amount(min(values)), amount(max(values))
    text = low if low == high else f"{low} to {high}"
    return f"random, mean {text}" if any(isinstance(q, Polynomial) for q in series) else text


def _use(series: Sequence[Quantity], item: str) -> str:
    text = _span(series)
    return item if text == "1" else f"{item} ({text})"
