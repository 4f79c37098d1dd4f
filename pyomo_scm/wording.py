"""Numbers as a reader wants them."""

import math


def amount(value: float, digits: int = 4, like: float | None = None) -> str:
    """At least `digits` significant digits of `like` (or of itself), with thousands separators and no padding zeros."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "unlimited" if value > 0 else "-unlimited"
    size = abs(like or value)
    places = max(digits - 1 - math.floor(math.log10(size)), 0) if size and math.isfinite(size) else 0
    if places > 9:
        return f"{value:.{digits}g}"
    text = f"{round(value, places) + 0.0:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def plus_minus(value: float, error: float, digits: int = 4) -> str:
    """A mean with its 95% half-width, when it has one."""
    size = max(abs(value), error)
    return amount(value, digits, size) + (f" +/- {amount(error, digits, size)} (95%)" if error > 1e-9 * size else "")


def objective_word(minimises: bool) -> tuple[str, int]:
    """What the objective is called, and the sign that makes it of a profit."""
    return ("cost", -1) if minimises else ("profit", 1)


def percent(share: float) -> str:
    """A share as a percentage, which shows even a tiny one."""
    return f"{share:.2%}" if share >= 1e-3 or share == 0 else f"{100 * share:.2g}%"
