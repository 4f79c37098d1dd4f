"""One sheet of an .xlsx workbook. Only the rows that change, or hold formulas, are taken apart."""

from __future__ import annotations

import datetime
import html
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any
from xml.sax.saxutils import escape

from openpyxl.formula.tokenizer import TokenizerError
from openpyxl.formula.translate import Translator
from openpyxl.utils.datetime import to_excel
from openpyxl.xml.constants import MAX_ROW

from pyomo_scm.formats.formulas import plain_number
from pyomo_scm.formats.tables.cells import column_letters
from pyomo_scm.formats.tables.editing.edits import Edits, Spot
from pyomo_scm.formats.tables.editing.markup import attributes_of, element, tag, with_child
from pyomo_scm.formats.tables.editing.references import References, area_of
from pyomo_scm.formats.tables.editing.styles import Styles
from pyomo_scm.formats.tables.xlsx import escaped

_FORMULA = re.compile(r"<(?:\w+:)?f[\s/>]")
_NEW_WIDTH = 14  # of a new column, in characters: a date that does not fit shows as ####


@dataclass
class Cell:
    attributes: dict[str, str] = field(default_factory=dict)
    saved: str = ""  # the XML of its value
    formula: str | None = None
    terms: dict[str, str] = field(default_factory=dict)  # the formula's attributes

    @property
    def style(self) -> int:
        return int(self.attributes.get("s", 0))

    def emptied(self) -> Cell:
        return Cell({"s": str(self.style)})

    def forget_value(self) -> None:
        self.saved, self.attributes = "", {key: each for key, each in self.attributes.items() if key not in ("t", "vm")}


def address(row: int, place: int) -> str:
    return f"{column_letters(place)}{row}"


class Worksheet:
    def __init__(self, title: str, xml: str, styles: Styles, epoch: datetime.datetime) -> None:
        self.title, self.key, self._styles, self._epoch = title, title.lower(), styles, epoch
        if (data := element("sheetData").search(xml)) is None:
            raise ValueError(f"the sheet {title!r} has no cells")
        self.head, self.tail, self._prefix = xml[: data.start()], xml[data.end() :], data["prefix"]
        self._rows: dict[int, re.Match[str]] = {}
        self._cells: dict[int, dict[int, Cell]] = {}
        self._added: list[dict[int, Cell]] = []
        number = 0
        for found in element("row").finditer(data["body"] or ""):
            number = int(attributes_of(found).get("r", number + 1))
            self._rows[number] = found
            if _FORMULA.search(found[0]):
                self.row(number)
        self._unshare()

    def row(self, number: int) -> dict[int, Cell]:
        if number not in self._cells:
            cells, place = self._cells.setdefault(number, {}), -1
            for found in element("c").finditer(self._rows[number]["body"] or "" if number in self._rows else ""):
                attributes, body = attributes_of(found), found["body"] or ""
                place = area_of(attributes.pop("r"), "").left if "r" in attributes else place + 1
                cell = cells[place] = Cell(attributes, body)
                if formula := element("f").search(body):
                    cell.saved = body.replace(formula[0], "")
                    cell.formula, cell.terms = html.unescape(formula["body"] or ""), attributes_of(formula)
        return self._cells[number]

    def formulas(self) -> Iterator[tuple[Spot, Cell]]:
        for number, cells in self._cells.items():
            yield from (((number, place), cell) for place, cell in cells.items() if cell.formula is not None)

    def _unshare(self) -> None:
        """Excel writes a formula that was filled down only once. Its copies may each move in their own way."""
        shared = [(address(*spot), cell) for spot, cell in self.formulas() if cell.terms.get("t") == "shared"]
        first = {cell.terms["si"]: Translator(f"={cell.formula}", at) for at, cell in shared if cell.formula}
        for at, cell in shared:
            cell.formula, cell.terms = cell.formula or first[cell.terms["si"]].translate_formula(at)[1:], {}

    def edit(self, edits: Edits) -> list[str]:
        """Set the cells. Gives the addresses of the formulas that a value replaces."""
        replaced = [address(*spot) for spot, _ in self.formulas() if spot in edits.cells]
        for (number, place), value in edits.cells.items():
            cells = self.row(number)
            like = cells.get(place) or (cells.get(place - 1) if place >= edits.width else None)
            cells[place] = self._cell(value, like or Cell(), place, edits)
            self._widen(place, edits)
        for (number, place), total in edits.totals.items():
            self.row(number).setdefault(place, Cell()).forget_value()
            self.row(number)[place].saved = self._tag("v", {}, repr(plain_number(total)))
        above = self.row(edits.last) if edits.last > edits.header else {}
        for values in edits.added:
            new = {place: cell.emptied() for place, cell in above.items()}
            self._added.append(
                new | {k: self._cell(value, new.get(k, Cell()), k, edits) for k, value in values.items()}
            )
        return replaced

    def empty(self, number: int, edits: Edits) -> None:
        """In place of deleting a row. Formulas beside the table's own columns may carry a sum down, so they stay."""
        cells = self.row(number)
        cells |= {k: cell.emptied() for k, cell in cells.items() if cell.formula is None or k in edits.read}

    def _cell(self, value: Any, like: Cell, place: int, edits: Edits) -> Cell:
        style = like.style
        if isinstance(value, datetime.date) and not self._styles:
            value = str(value)
        if isinstance(value, datetime.date) and not self._styles.suits(style, value):
            column = (self.row(number).get(place) for number in range(edits.last, edits.header, -1))
            style = next((cell.style for cell in column if cell and self._styles.suits(cell.style, value)), style)
        attributes = {"s": str(self._styles.suited(style, value))}
        if value is None:
            return Cell(attributes)
        if isinstance(value, str):
            text = self._tag("t", {"xml:space": "preserve"}, escape(escaped(value)))
            return Cell(attributes | {"t": "inlineStr"}, self._tag("is", {}, text))
        number = to_excel(value, self._epoch) if isinstance(value, datetime.date) else float(value)
        kind = {"t": "b"} if isinstance(value, bool) else {}
        return Cell(attributes | kind, self._tag("v", {}, repr(plain_number(float(number)))))

    def _widen(self, place: int, edits: Edits) -> None:
        spans = map(attributes_of, element("col").finditer(self.head))
        if place >= edits.width and all(int(each["max"]) <= place for each in spans):
            self.head += "" if element("cols").search(self.head) else self._tag("cols", {})
            size = {"min": place + 1, "max": place + 1, "width": _NEW_WIDTH, "customWidth": 1}
            self.head = with_child(self.head, "cols", "col", size)

    def xml(self, references: References) -> str:
        """With its rows at their new numbers, and its formulas following them."""
        moves = references.sheets.get(self.key)
        edits, rows = moves.edits if moves else Edits(), {}
        for number in (self._rows.keys() | self._cells.keys()) - edits.deleted:
            new = moves.start(number) if moves else number
            if new == number and number not in self._cells and " r=" in self._rows[number]["attributes"]:
                rows[new] = self._rows[number][0]
            else:
                cells = {k: self._moved(cell, number, references) for k, cell in self.row(number).items()}
                rows[new] = self._row_xml(new, number, cells)
        for count, cells in enumerate(self._added if moves else (), 1):
            new = count + (moves.end(edits.last) if moves else 0)
            filled = self._filled_down(edits, new, references)
            cells = cells | {k: cell for k, cell in filled.items() if k not in cells or not cells[k].saved}
            rows[new] = self._row_xml(new, edits.last if edits.last > edits.header else 0, cells, is_new=True)
        body = "".join(rows[number] for number in sorted(rows) if number <= MAX_ROW)
        return self.head + self._tag("sheetData", {}, body) + self.tail

    def _moved(self, cell: Cell, number: int, references: References) -> Cell:
        if cell.formula is None:
            return cell
        span = {"ref": references.in_list(cell.terms["ref"], self.key, grows=False)} if "ref" in cell.terms else {}
        return replace(cell, formula=references.in_formula(cell.formula, self.key, number), terms=cell.terms | span)

    def _filled_down(self, edits: Edits, new: int, references: References) -> dict[int, Cell]:
        """The formulas beside the table's own columns, from its last row that stays."""
        source = next((n for n in range(edits.last, edits.header, -1) if n not in edits.deleted), None)
        found = {}
        for k, cell in self.row(source).items() if source else ():
            if source and cell.formula and "ref" not in cell.terms and k not in edits.read:
                at, formula = references.sheets[self.key].start(source), self._moved(cell, source, references).formula
                with suppress(TokenizerError):
                    formula = Translator(f"={formula}", address(at, k)).translate_formula(address(new, k))[1:]
                    found[k] = replace(cell.emptied(), formula=formula)
        return found

    def _row_xml(self, number: int, like: int, cells: dict[int, Cell], is_new: bool = False) -> str:
        attributes = attributes_of(self._rows[like]) if like in self._rows else {}
        dropped = ("r", "spans", *(("hidden", "collapsed") if is_new else ()))
        body = "".join(
            self._tag(
                "c",
                {"r": address(number, k), **cell.attributes},
                ("" if cell.formula is None else self._tag("f", cell.terms, escape(cell.formula))) + cell.saved,
            )
            for k, cell in sorted(cells.items())
        )
        return self._tag("row", {"r": number} | {k: each for k, each in attributes.items() if k not in dropped}, body)

    def _tag(self, name: str, attributes: dict[str, Any], body: str | None = None) -> str:
        return tag(self._prefix + name, attributes, body)
