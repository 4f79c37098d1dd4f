"""A workbook's cell formats, as far as they decide what a number means."""

import datetime
from typing import Any

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

from pyomo_scm.formats.tables.cells import Percent, as_shown
from pyomo_scm.formats.tables.editing.markup import attributes_of, element, with_child

_BUILT_IN = {"number": 0, "percent": 10, "date": 14}  # the last is the short date of the user's own country


class Styles:
    def __init__(self, xml: str) -> None:
        self.xml = xml
        listed, own = (found["body"] or "" if found else "" for found in map(self._part, ("cellXfs", "numFmts")))
        self._styles = [(attributes_of(found), found["body"]) for found in element("xf").finditer(listed)]
        forms = map(attributes_of, element("numFmt").finditer(own))
        self._forms = BUILTIN_FORMATS | {int(each["numFmtId"]): each["formatCode"] for each in forms}

    def __bool__(self) -> bool:
        return bool(self._styles)

    def _part(self, name: str) -> Any:
        return element(name).search(self.xml)

    def suits(self, style: int, value: Any) -> bool:
        """Whether the value, in this style, is read as what it is."""
        if value is None or isinstance(value, str | bool) or style >= len(self._styles):
            return True
        form = self._forms.get(int(self._styles[style][0].get("numFmtId", 0)), "General")
        return _kind(value) == ("date" if is_date_format(form) else _kind(as_shown(0.5, form)))

    def suited(self, style: int, value: Any) -> int:
        """This style, or one like it with a number format that suits the value."""
        if self.suits(style, value):
            return style
        attributes, body = self._styles[style]
        new = attributes | {"numFmtId": str(_BUILT_IN[_kind(value)]), "applyNumberFormat": "1"}, body
        if new not in self._styles:
            self._styles.append(new)
            self.xml = with_child(self.xml, "cellXfs", "xf", *new)
        return self._styles.index(new)


def _kind(value: Any) -> str:
    return "date" if isinstance(value, datetime.date) else "percent" if isinstance(value, Percent) else "number"
