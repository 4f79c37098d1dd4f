"""A sales history with one row for every period, in order."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pyomo_scm.arrays import Bools
from pyomo_scm.calendars.scales import Scale, date_text, days_in, first_place, scale_of, text_of
from pyomo_scm.calendars.strays import span_without_strays
from pyomo_scm.errors import ModelError, ScmWarning, listing

MOST_PERIODS = 100_000


@dataclass(frozen=True)
class History:
    """`sales` has a column for each item, and NaN where nothing is known. Its index is places on the scale."""

    sales: pd.DataFrame
    scale: Scale

    @staticmethod
    def of(sales: pd.DataFrame, scale: Scale, end: int | None = None) -> History:
        """From rows at some places, up to the last of them or to just before `end`."""
        first, end = int(sales.index.min()), int(sales.index.max()) + 1 if end is None else end
        if end - first > MOST_PERIODS:
            raise ModelError(f"The history starts at {scale.label(first)}, over {MOST_PERIODS:,} periods back.")
        if returned := [name for name in sales if (sales[name] < 0).any()]:
            message = f"The history of {listing(map(repr, returned))} has negative sales, which are taken as 0."
            warnings.warn(message, ScmWarning, stacklevel=4)
        return History(sales.clip(lower=0).reindex(range(first, end)), scale)

    def labels(self, ahead: int = 0) -> list[str]:
        return [self.scale.label(place) for place in range(self.sales.index[0], self.sales.index[-1] + 1 + ahead)]


def history_of(frame: Any) -> History:
    frame = frame.to_frame(frame.name or "demand") if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise ModelError("history must be a DataFrame with dates as its index and a column for each item.")
    if frame.columns.has_duplicates:
        raise ModelError(f"The history has two columns for {frame.columns[frame.columns.duplicated()][0]!r}.")
    if dated := list(frame.select_dtypes(["datetime", "datetimetz"])):
        raise ModelError(f"The history's column {dated[0]!r} holds dates. Use history.set_index({dated[0]!r}).")
    if frame.index.isna().any() if frame.index.nlevels == 1 else True:
        raise ModelError("Each row of the history needs one date as its index.")
    cells = list(frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index)
    scale = _scale(cells)
    if (strays := _strays(cells, scale)).any():
        named = listing(date_text(cell) for cell in compress(cells, strays))
        message = f"The forecast leaves out dates far from the others, whose year may be mistyped: {named}."
        warnings.warn(message, ScmWarning, stacklevel=3)
        frame, cells = frame[~strays], list(compress(cells, ~strays))
        scale = _scale(cells)
    places = pd.Index(places_of(cells, scale))
    if places.has_duplicates:
        raise ModelError(f"The history has two rows for {scale.label(places[places.duplicated()][0])}. Add them up.")
    numbers = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in np.argwhere((frame.notna() & ~np.isfinite(numbers)).to_numpy())[:1]:
        where = f"{frame.columns[column]!r} in {scale.label(places[row])}"
        raise ModelError(f"The history of {where} must be a number, not {frame.iat[row, column]!r}.")
    return History.of(numbers.set_axis(places), scale)


def _scale(cells: Sequence[object]) -> Scale:
    if (scale := scale_of(cells, (7, "day") if len(cells) == 1 else None)) is None:
        raise ModelError(f"The index of the history must hold dates or numbered periods, not {cells[0]!r}.")
    return scale


def _strays(cells: Sequence[object], scale: Scale) -> Bools:
    """Which are among a few dates far before or after all others. A late one would move the forecast."""
    places = np.array([scale.place(cell) for cell in cells], dtype=float)
    if scale.length is None or scale.cycle or np.isnan(places).any():
        return np.zeros(len(cells), dtype=bool)
    first, last = span_without_strays(days := places * days_in(scale.length))
    return np.asarray((days < first) | (days > last))


def places_of(cells: Sequence[object], scale: Scale) -> list[int]:
    found = []
    for cell in cells:
        if (place := scale.place(cell)) is None:
            raise ModelError(f"{text_of(cell)!r} is not a period like the others.")
        if place != int(place):
            between = " and ".join(scale.label(math.floor(place) + k) for k in (0, 1))
            raise ModelError(f"{date_text(cell)} lies between the periods {between}.")
        found.append(int(place))
    first = first_place(scale, found)
    return [first + (place - first) % scale.cycle for place in found] if scale.cycle else found
