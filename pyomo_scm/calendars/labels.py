"""A chain's calendar, which is one label for each period, in tables and messages."""

import datetime
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import pandas as pd

from pyomo_scm.calendars.dates import date_of
from pyomo_scm.calendars.scales import Names, Scale, scale_of, text_of
from pyomo_scm.errors import ModelError, ScmError, ScmWarning

Calendar = tuple[str, ...]  # empty where periods are just numbered
# Quoted names are matched only to be passed over.
_PERIOD = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*")|\b([Pp]eriod) ([0-9]+)\b(?![-/:]|[.,][0-9])""")


def calendar_of(labels: Any, periods: int) -> Calendar:
    if labels is None:
        return ()
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ModelError(f"A calendar is a list with one date or label for each period, not {labels!r}.")
    texts = tuple(str(date_of(each)) if isinstance(each, datetime.date) else text_of(each).strip() for each in labels)
    if len(texts) != periods or len(set(texts) - {""}) < periods:
        raise ModelError(f"The calendar needs {periods} different labels, one a period, but has {len(set(texts))}.")
    return texts


def label_of(calendar: Calendar, period: int) -> str:
    """The label of a period, from 1, which may lie past the horizon."""
    if period <= len(calendar) or not calendar:
        return calendar[period - 1] if calendar else str(period)
    scale, first = continued(calendar)
    return scale.label(first + period - 1)


@lru_cache(maxsize=16)
def continued(calendar: Calendar) -> tuple[Scale, int]:
    """The scale that carries these labels on, and the place of the first."""
    try:
        scale = scale_of(calendar)
    except ModelError:
        scale = None
    if scale is not None and (first := scale.place(calendar[0])) is not None:
        places, cycle = [scale.place(label) for label in calendar], scale.cycle or float("inf")
        if places == [(first + k) % cycle if scale.cycle else first + k for k in range(len(calendar))]:
            return scale, int(first)
    return Names(calendar), 0


def with_labels(table: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """The table with labels in its `period` column, which still sort in time order."""
    if not calendar:
        return table
    return table.assign(period=pd.Categorical.from_codes(table["period"] - 1, list(calendar), ordered=True))


def relabelled(message: str, calendar: Calendar) -> str:
    def label(found: re.Match[str]) -> str:
        is_period = found[1] and 1 <= int(found[2]) <= len(calendar)
        return f"{found[1]} {calendar[int(found[2]) - 1]}" if is_period else found[0]

    return _PERIOD.sub(label, message) if calendar else message


def warn(message: str, calendar: Calendar) -> None:
    warnings.warn(relabelled(message, calendar), ScmWarning, stacklevel=3)


@contextmanager
def labelling_errors(calendar: Calendar) -> Iterator[None]:
    """Where an error in the block speaks of period 3, it gets that period's label."""
    try:
        yield
    except ScmError as error:
        if calendar and error.args and not error.is_labelled:
            error.args, error.is_labelled = (relabelled(str(error.args[0]), calendar), *error.args[1:]), True
        raise
