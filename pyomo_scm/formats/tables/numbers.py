"""Numbers as people write them, and which decimal mark a file uses."""

import math
import re
from collections.abc import Iterable
from numbers import Number

from pyomo_scm.errors import FormatError, OptionError

_CURRENCY = "(?:[$\u00a3\u00a5\u20ac\u20b9]|EUR|USD|GBP|CHF)"
_SHAPE = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?) ?{_CURRENCY}? ?(?P<inner>-?)(?P<digits>[.,]?[0-9][0-9.,' ]{{0,400}}?)"
    rf"(?:[eE](?P<exponent>[-+]?[0-9]{{1,3}}))? ?(?P<after>-?) ?(?:(?P<percent>%)|{_CURRENCY})?(?(open)\))"
)
_SAME = str.maketrans("\u00a0\u202f\u2009\u2019\u2212\u2013", "   '--") | {
    k + 0xFEE0: k for k in range(33, 127)
}  # full width
_DASH = re.compile(rf"{_CURRENCY}? *[-\u2013\u2014]+ *{_CURRENCY}?")
_UNLIMITED = ("inf", "infinity", "unlimited", "\u221e")


def _pattern(mark: str, others: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}([{others}])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    return re.compile(rf"(?:[0-9]*|{grouped}{lakhs})(?:[{mark}][0-9]*)?")


_PATTERNS = {".": _pattern(".", ",' "), ",": _pattern(",", ".' ")}


def readings(text: str) -> dict[str, float]:
    """The text's value with each decimal mark that makes it a number."""
    if text.lower() in _UNLIMITED:
        return dict.fromkeys(_PATTERNS, math.inf)
    shape = _SHAPE.fullmatch(text.translate(_SAME))
    signs = [] if shape is None else [sign for sign in shape.group("open", "sign", "inner", "after") if sign]
    if shape is None or len(signs) > 1:
        return {}
    found, digits = {}, shape["digits"].strip()
    exponent = int(shape["exponent"] or 0) - (2 if shape["percent"] else 0)
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(digits) and (shape["exponent"] is None or re.fullmatch(f"[0-9{mark}]*", digits)):
            plain = re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")
            found[mark] = float(f"{'' if signs in ([], ['+']) else '-'}{plain}e{exponent}")
    return found


def is_dash(cell: object) -> bool:
    """Whether it is a zero as accountants write it, such as `-` or `$ -`."""
    return isinstance(cell, str) and _DASH.fullmatch(cell.translate(_SAME)) is not None


def is_unlimited(cell: object) -> bool:
    return str(cell).lower() in _UNLIMITED


def is_numeric(cell: object) -> bool:
    return bool(readings(cell)) if isinstance(cell, str) else isinstance(cell, Number) and not isinstance(cell, bool)


def marks_shown(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cell proves, as 2,5 or 1,200.00 does."""
    each = (readings(cell) for cell in cells if isinstance(cell, str) and not cell.isdigit())
    return {mark for found in each if len(found) == 1 for mark in found}


def check_decimal(decimal: object) -> None:
    if decimal not in (None, ".", ","):
        raise OptionError(f"decimal must be '.' or ',', not {decimal!r}.")


def read_number(text: str, marks: set[str], points_are_usual: bool) -> float | None:
    """The number, or None if the text is not one. 1,200 needs `marks`, what is known of the file's decimal mark."""
    found = readings(text)
    if len(set(found.values())) <= 1:
        return next(iter(found.values()), None)
    if len(marks) == 1:
        return found[next(iter(marks))]
    if not marks and points_are_usual and "." in text:
        return found["."]
    raise FormatError(
        f"{text!r} could be {min(found.values(), key=abs):g} or {max(found.values(), key=abs):g}. "
        "Leave out thousands separators, or give the decimal option as '.' or ','."
    )
