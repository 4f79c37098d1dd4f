"""Tables as HTML. Every name passes through `escape`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from html import escape
from numbers import Integral, Real
from typing import Any

import pandas as pd

from pyomo_scm.wording import amount

MOST_ROWS = 25
# Keeps Jupyter from reading the text between two dollar signs as mathematics.
OPEN = '<div class="tex2jax_ignore mathjax_ignore">'


def facts_html(facts: Mapping[str, str]) -> str:
    rows = (
        f'<tr><th style="text-align:left">{escape(name)}</th><td style="text-align:left">{escape(text)}</td></tr>'
        for name, text in facts.items()
    )
    return f"<table>{''.join(rows)}</table>"


def table_html(
    table: pd.DataFrame, most: int | None = None, shares: Iterable[str] = (), formats: Mapping[str, str] | None = None
) -> str:
    """Up to `most` rows. Columns named in `shares` are shown as percentages, and `formats` has those of any others."""
    forms = {**dict.fromkeys(shares, ".1%"), **(formats or {})}
    sides = {name: "right" if pd.api.types.is_numeric_dtype(table[name]) else "left" for name in table}
    head = "".join(f'<th style="text-align:{side}">{escape(name)}</th>' for name, side in sides.items())
    rows = [
        "".join(f'<td style="text-align:{sides[k]}">{escape(_text(v, forms.get(k)))}</td>' for k, v in row.items())
        for row in table.iloc[:most].to_dict("records")
    ]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more_html(len(table) - len(rows))}"


def more_html(count: int) -> str:
    return f"<p>and {count:,} more</p>" if count else ""


def _text(value: Any, form: str | None) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, Real):
        return format(value, form) if form else str(value) if isinstance(value, Integral) else amount(float(value))
    return str(value)
