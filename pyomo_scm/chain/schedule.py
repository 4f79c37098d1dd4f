"""Turns a constant, sequence, mapping or function of the period into one checked value a period."""

import math
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity

Schedule = Quantity | Iterable[Any] | Mapping[int, Any] | Callable[[int], Any]
Series = tuple[Quantity, ...]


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
    if isinstance(schedule, Iterable) and not isinstance(schedule, str | bytes | set) and getattr(schedule, "ndim", 1):
        values = list(schedule)
        if len(values) != periods:
            raise ModelError(f"{label} has {len(values)} values, but the chain has {periods} periods.")
        return values
    return [schedule] * periods


def checked(values: list[Any], label: str, *, signed: bool = False, unlimited: bool = False, lag: int = 0) -> Series:
    """Numbers and polynomials only, none of which looks further ahead than `lag` periods."""
    series: list[Quantity] = []
    for t, value in enumerate(values, 1):
        if isinstance(value, Polynomial):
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
