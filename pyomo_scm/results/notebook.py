"""HTML for notebooks and reports. Every name passes through `escape`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from pyomo_scm.chain.reading import own_items
from pyomo_scm.results.wording import amount, plus_minus
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity

if TYPE_CHECKING:
    from pyomo_scm.chain.network import Network
    from pyomo_scm.results.result import Result

_MOST_ROWS = 25
# Keeps Jupyter from reading the text between two dollar signs as mathematics.
_OPEN = '<div class="tex2jax_ignore mathjax_ignore">'


def result_html(result: Result) -> str:
    """The figures of a result, and what to start now."""
    measured = f" on {result.paths:,} paths" if result.paths else " (exact)"
    facts = {
        "method": f"{result.method}: {result.status} after {result.seconds:.1f} s",
        "bound": f"{amount(result.bound, 6)} ({result.bound_kind})",
        "profit": plus_minus(result.profit, result.profit_error, 6) + measured,
        "gap": f"{round(result.gap, 6) + 0.0:.2%}",
    }
    notes = "".join(f"<p>{escape(note)}</p>" for note in result.notes)
    starts = starting_now(result)
    now = table_html(starts, _MOST_ROWS) if len(starts) else "<p>Nothing.</p>"
    return f"{_OPEN}{facts_html(facts)}{notes}<p><strong>To start in period 1</strong></p>{now}</div>"


def chain_html(chain: Network) -> str:
    """A chain's size and its productions."""
    shown = [p for p in chain.productions.values() if not p.hidden]
    items = set(own_items(shown))
    rows = [
        {
            "production": p.name,
            "kind": p.kind,
            "inputs": ", ".join(_use(series, item) for item, series in p.inputs.items() if item in items),
            "output": "" if p.output is None else _use(p.output_quantity, str(p.own_item)),
            "lag": p.lag,
            "cost": _span(p.cost),
            "capacity": _span(p.capacity),
        }
        for p in shown[:_MOST_ROWS]
    ]
    table = table_html(pd.DataFrame(rows)) if rows else ""
    return f"{_OPEN}<p><strong>{escape(repr(chain)[1:-1])}</strong></p>{table}{_more(len(shown) - len(rows))}</div>"


def starting_now(result: Result) -> pd.DataFrame:
    """The rows of `first_period` that call for action."""
    table = result.first_period.reset_index()
    sizes = table.select_dtypes("number").abs().max(axis=1)
    return table[(sizes > 1e-12 * sizes.max()) & (table["kind"] != "stock")]


def facts_html(facts: Mapping[str, str]) -> str:
    rows = (
        f'<tr><th style="text-align:left">{escape(name)}</th><td style="text-align:left">{escape(text)}</td></tr>'
        for name, text in facts.items()
    )
    return f"<table>{''.join(rows)}</table>"


def table_html(table: pd.DataFrame, most: int | None = None, shares: Iterable[str] = ()) -> str:
    """Up to `most` rows. Columns named in `shares` are shown as percentages."""
    sides = {name: "right" if pd.api.types.is_numeric_dtype(table[name]) else "left" for name in table}
    head = "".join(f'<th style="text-align:{side}">{escape(name)}</th>' for name, side in sides.items())
    rows = [
        "".join(f'<td style="text-align:{sides[k]}">{escape(_text(v, k in shares))}</td>' for k, v in row.items())
        for row in table.iloc[:most].to_dict("records")
    ]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{_more(len(table) - len(rows))}"


def _more(count: int) -> str:
    return f"<p>and {count:,} more</p>" if count else ""


def _text(value: Any, share: bool) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, Real):
        return f"{float(value):.1%}" if share else str(value) if isinstance(value, Integral) else amount(float(value))
    return str(value)


def _span(series: Sequence[Quantity]) -> str:
    values = means(series)
    low, high = amount(min(values)), amount(max(values))
    text = low if low == high else f"{low} to {high}"
    return f"random, mean {text}" if any(isinstance(q, Polynomial) for q in series) else text


def _use(series: Sequence[Quantity], item: str) -> str:
    text = _span(series)
    return item if text == "1" else f"{item} ({text})"
