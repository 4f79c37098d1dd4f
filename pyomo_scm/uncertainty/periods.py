"""Reads a constant, sequence, mapping or function of the period as one checked value a period."""

import math
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity

Schedule = Quantity | Iterable[Any] | Mapping[int, Any] | Callable[[int], Any]
Series = tuple[Quantity, ...]
MAX_PERIODS = 10_000


def by_period(schedule: Schedule | None, periods: int, label: str, missing: Any = None) -> list[Any]:
    """One raw entry a period; `missing` stands for the periods that a mapping leaves out."""
    span = range(1, periods + 1)
    if isinstance(schedule, Mapping):
        for key in schedule:
            if key not in span:
                raise ModelError(f"{label} is given for period {key!r}, but periods run from 1 to {periods}.")
        return [schedule.get(t, missing) for t in span]
    if callable(schedule):
        return [schedule(t) for t in span]
    if (
        isinstance(schedule, Iterable)
        and not isinstance(schedule, str | bytes | set)
        and getattr(schedule, "ndim", True)
    ):
        values = list(schedule)
        if len(values) != periods:
            raise ModelError(f"{label} has {len(values)} values, but the chain has {periods} periods.")
        return values
    return [schedule] * periods


def checked(values: list[Any], label: str, *, signed: bool = False, unlimited: bool = False, lag: int = 0) -> Series:
    """Numbers and polynomials only, none of which looks further ahead than `lag` periods."""
    series: list[Quantity] = []
    for t, value in enumerate(values, 1):
        if type(value) in (float, int) and 0 <= value < 1e300:  # nearly every value, so tested first
            value = float(value)
        elif isinstance(value, Polynomial):
            if value.period > min(t + lag, len(values)):
                late = max(value.variables, key=lambda variable: variable.period)
                raise ModelError(
                    f"{label} in period {t} uses {late.name!r}, which is not seen until period {late.period}."
                )
        elif value is None and unlimited:
            value = math.inf
        elif value is None:
            raise ModelError(f"{label} has no value for period {t}.")
        elif not isinstance(value, float | Real | Decimal):
            raise ModelError(f"{label} in period {t} must be a number or a polynomial, not {value!r}.")
        else:
            value = float(value)
            if math.isnan(value) or (math.isinf(value) and not unlimited):
                raise ModelError(f"{label} in period {t} is {'NaN' if math.isnan(value) else 'infinite'}.")
            if value < 0 and not signed:
                raise ModelError(f"{label} in period {t} is negative: {value:g}.")
        series.append(value)
    return tuple(series)


def whole(value: Any, label: str, least: int = 0, most: int = MAX_PERIODS) -> int:
    """A whole number within limits. 3.0 counts, as spreadsheets write it."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or isinstance(value, bool) or not least <= value <= most:
        raise ModelError(f"{label} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def number(value: Any, label: str, least: float = -math.inf, most: float = math.inf) -> float:
    """A finite number within limits."""
    if not isinstance(value, Real | Decimal) or not math.isfinite(value) or not least <= float(value) <= most:
        limits = "" if least == -math.inf else f" from {least:g} " + ("up" if most == math.inf else f"to {most:g}")
        raise ModelError(f"{label} must be a number{limits}, not {value!r}.")
    return float(value)
