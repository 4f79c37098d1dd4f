"""An edited copy of a CSV file, with its own separator, quotation marks, line ends and encoding."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from pyomo_scm.formats.formulas import plain_number
from pyomo_scm.formats.tables.cells import Percent
from pyomo_scm.formats.tables.editing.edits import Edits
from pyomo_scm.formats.tables.grids import GUARDED
from pyomo_scm.formats.tables.numbers import is_numeric
from pyomo_scm.formats.text_file import read_bytes, read_text

_UNICODE = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


def edited_text(file: Path, edits: Edits, delimiter: str, encoding: str | None) -> tuple[bytes, list[str]]:
    """The new file, and notes. One that does not exist is started."""
    whole, codec = _decoded(file, encoding) if file.exists() else ("", "utf-8")
    text = whole.lstrip("\ufeff")
    records = list(_records(text.rstrip("\x1a"), delimiter))
    line_end = next((end for _, end in records if end), "\n")
    records += [([""], "")] * (edits.last - len(records))
    width = max([len(records[edits.header - 1][0]), *(k + 1 for k in edits.new_headers)])
    changes, lines, above = edits.by_row(), [], records[edits.last - 1][0]

    def line(fields: list[str], values: dict[int, Any], like: list[str]) -> str:
        fields = fields + [""] * (width - len(fields))
        for k, value in values.items():
            fields[k] = _field(value, "".join(like[k : k + 1]), delimiter, edits.mark)
        return delimiter.join(fields)

    for number, (fields, end) in enumerate(records, 1):
        is_in_table = edits.header <= number <= edits.last and fields != [""]
        if number in changes or (is_in_table and len(fields) == edits.width < width):
            fields = [line(fields, changes.get(number, {}), fields)]
        lines += [] if number in edits.deleted else [delimiter.join(fields) + (end or line_end)]
        lines += [line([], values, above) + line_end for values in edits.added] if number == edits.last else []
    text = whole.removesuffix(text) + "".join(lines)
    with suppress(UnicodeEncodeError):
        return text.encode(codec), []
    return text.encode("utf-8-sig"), [f"{file.name} is now UTF-8, since {codec} lacks some of its new letters."]


def _decoded(file: Path, encoding: str | None) -> tuple[str, str]:
    """The text with its own line ends and byte-order mark, and the encoding in which it is read."""
    with warnings.catch_warnings(action="ignore"):
        data, read = read_bytes(file), read_text(file, encoding)
    for codec in (*_UNICODE, encoding or "cp1252"):
        with suppress(UnicodeError):
            if re.sub("\r\n?", "\n", (text := data.decode(codec)).lstrip("\ufeff").rstrip("\x1a")) == read:
                return text, codec
    return read, "utf-8-sig"  # it was in two encodings


def _records(text: str, delimiter: str) -> Iterator[tuple[list[str], str]]:
    """Each one's fields as they are written, and its line end. The csv module gives only what they mean."""
    mark, fields = re.escape(delimiter), []
    for field, end in re.findall(rf'((?: *"(?:[^"]|"")*")?[^{mark}\r\n]*)({mark}|\r\n?|\n|\Z)', text):
        fields.append(field)
        if end != delimiter:
            yield from [(fields, end)] if end or fields != [""] else []
            fields = []


def _field(value: Any, like: str, delimiter: str, mark: str) -> str:
    text = _as_text(value, mark)
    is_quoted = re.search(f'["\r\n{re.escape(delimiter)}]', text) or (like.startswith('"') and delimiter not in like)
    return '"{}"'.format(text.replace('"', '""')) if is_quoted else text


def _as_text(value: Any, mark: str) -> str:
    if value is None or isinstance(value, bool | datetime.date):
        return "" if value is None else str(value).removesuffix(" 00:00:00")
    if isinstance(value, str):
        return f"'{value}" if value.startswith(GUARDED) and not is_numeric(value) else value
    digits = f"{Decimal(repr(plain_number(float(value)))).scaleb(2 * isinstance(value, Percent)):f}"
    digits += "0" if re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", digits) else ""  # or it might be thousands
    return digits.replace(".", mark) + "%" * isinstance(value, Percent)
