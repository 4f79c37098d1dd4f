"""Cells that say more than their value."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import pandas as pd

from pyomo_scm.formats.formulas import plain_number

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds something other than a value."""

    reason: str


UNSAVED = Unreadable("a formula with no saved value. Open the workbook and save it again")
UNCALCULATED = Unreadable("a formula that was never calculated. Open the workbook, recalculate all of it, and save it")


class Percent(float):
    """A number that is shown as a percentage. 20% is 0.2."""


class Code(int):
    """A number that is shown with leading zeros or a prefix, as its `text`."""

    text: str

    def __new__(cls, number: int, text: str) -> Code:
        code = super().__new__(cls, number)
        code.text = text
        return code


def as_shown(number: Any, form: str) -> Any:
    """A cell's number, marked if its number format makes it a percentage or a code."""
    if form == "General":
        return number
    if "%" in re.sub(r'"[^"]*"|\\.', "", form):
        return Percent(number)
    found = re.fullmatch(r'(?:"([^"]*)")?(0[-0 ]*0)', form.replace("\\", ""))
    if found is None or not 0 <= number < 1e18 or number != int(number):
        return number
    digits = str(int(number)).zfill(found[2].count("0"))
    extra, rest = digits[: -found[2].count("0")], iter(digits[-found[2].count("0") :])
    return Code(int(number), (found[1] or "") + extra + re.sub("0", lambda _: next(rest), found[2]))


def name_in(cell: Any) -> str:
    if isinstance(cell, Integral):
        return cell.text if isinstance(cell, Code) else str(cell)
    return str(plain_number(float(cell))) if isinstance(cell, Real) else str(cell)


def cleaned(cell: Any) -> Any:
    if isinstance(cell, str):
        if cell.isascii():
            return cell.strip() or None
        return unicodedata.normalize("NFC", cell.translate(_INVISIBLE).strip()) or None
    if cell is pd.NA or cell is pd.NaT or (pd.api.types.is_float(cell) and math.isnan(cell)):
        return None
    return cell.start_time if isinstance(cell, pd.Period) else cell


def column_letters(column: int) -> str:
    """A for 0."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
