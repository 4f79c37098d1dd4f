"""The settings table."""

import re
from collections.abc import Callable
from typing import Any

from pyomo_scm.calendars.scales import length_of
from pyomo_scm.errors import FormatError, suggest
from pyomo_scm.formats.problems import Problems, shown
from pyomo_scm.formats.tables.cells import Percent
from pyomo_scm.formats.tables.layout import VERSION, spelling
from pyomo_scm.formats.tables.rows import Row

_OTHER_SPELLINGS = {"horizon": "periods", "start_date": "start", "first_period": "start"}


def setting_in(row: Row) -> str:
    key = spelling(row.cells.get("setting"))
    return _OTHER_SPELLINGS.get(key, key)


def read_settings(rows: list[Row], problems: Problems) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for row in rows:
        with problems.at(row.where):
            row.name("setting")
            if (key := setting_in(row)) not in _READERS:
                raise FormatError(f"There is no setting {key!r}.{suggest(key, _READERS)}")
            if key in found:
                raise FormatError(f"Duplicate: {key} is already set.")
            if key == "periods" or row.has("value"):
                found[key] = _READERS[key](row)
        if found.get("version", VERSION) > VERSION:
            problems.add(
                row.where, f"The tables have version {found['version']}; this pyomo_scm reads up to {VERSION}."
            )
            raise problems.error()
    return found


def _discount(row: Row) -> float:
    """A small percentage is a rate of interest."""
    value = row.number_in("value")
    if isinstance(value, Percent) and 0 <= value < 0.5:
        row.table.problems.note(
            row.where, f"The discount is taken as a rate a period, so a factor of {1 / (1 + value):g}."
        )
        return 1 / (1 + value)
    return float(value)


def _gaps(row: Row) -> str:
    if (word := spelling(row.name("value"))) not in ("0", "zero", "unknown"):
        raise FormatError(f"missing_sales is zero or unknown, not {shown(word)}.")
    return "zero" if word == "0" else word


def _share(row: Row) -> float:
    """Of an item's cost."""
    if not 0 <= (value := row.number_in("value")) <= 1:
        raise FormatError(f"{setting_in(row)} is a share of cost from 0 to 1, or a percentage, not {value:g}.")
    return float(value)


def _decide(row: Row) -> str:
    word = spelling(row.name("value")).removesuffix("_demand")
    if word not in ("before", "after"):
        raise FormatError(f"decide is before_demand or after_demand, not {shown(row.name('value'))}.")
    return f"{word}_demand"


_READERS: dict[str, Callable[[Row], Any]] = {
    "version": lambda row: row.whole("value", least=1),
    "name": lambda row: row.name("value"),
    "periods": lambda row: row.whole("value", least=1),
    "discount": _discount,
    "decide": _decide,
    "closing_value": _share,
    "holding_rate": _share,
    "start": lambda row: row.cell("value"),
    "period_length": lambda row: length_of(row.name("value")),
    "calendar": lambda row: [label.strip() for label in re.split("[;|]", row.name("value"))],
    "fit_until": lambda row: row.cell("value"),
    "missing_sales": _gaps,
}
