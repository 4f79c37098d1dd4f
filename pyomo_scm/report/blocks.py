"""The tables and pictures of a report, as HTML."""

import base64
import io
from collections.abc import Iterable, Mapping

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from pyomo_scm.markup import table_html

_OPEN_ROWS, OPEN_ORDERS = 15, 40  # a screen or two; the rest of a table opens on a click
PM = "\N{PLUS-MINUS SIGN}"


def table_block(
    table: pd.DataFrame, shares: Iterable[str] = (), shown: int = _OPEN_ROWS, formats: Mapping[str, str] | None = None
) -> str:
    """A long table's later rows open on a click."""
    table = table.rename(columns=lambda name: name.replace("_", " "))
    shares = [name.replace("_", " ") for name in shares]
    html = table_html(table.iloc[:shown], shares=shares, formats=formats)
    if len(rest := table.iloc[shown:]):
        later = table_html(rest, shares=shares, formats=formats)
        html += f"<details><summary>{len(rest):,} more</summary>{later}</details>"
    return f'<div class="table">{html}</div>'


def picture(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
