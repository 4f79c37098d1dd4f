"""An edited copy of an .xlsx workbook.

Loading and saving with openpyxl would lose each formula's saved value, and charts, shapes and much else. So only the
XML that must change is changed.
"""

from __future__ import annotations

import html
import re
from collections.abc import Mapping
from dataclasses import replace

from openpyxl.utils import quote_sheetname
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from pyomo_scm.errors import listing
from pyomo_scm.formats.tables.cells import column_letters
from pyomo_scm.formats.tables.editing.edits import Edits
from pyomo_scm.formats.tables.editing.markup import attributes_of, element, tag, with_attribute, with_child, with_texts
from pyomo_scm.formats.tables.editing.package import WORKBOOK, Package
from pyomo_scm.formats.tables.editing.references import References, area_of
from pyomo_scm.formats.tables.editing.stale import stale_formulas
from pyomo_scm.formats.tables.editing.styles import Styles
from pyomo_scm.formats.tables.editing.worksheet import Worksheet, address

_FORMULAS = "f|formula[12]?|definedName|calculatedColumnFormula|totalsRowFormula"
_GROWING = "autoFilter|table|sortState|sortCondition|conditionalFormatting|dataValidation|ignoredError|protectedRange"
_FIXED = "mergeCell|hyperlink|comment|threadedComment"


def edited_workbook(data: bytes, edits: Mapping[str, Edits], keep_macros: bool) -> tuple[bytes, list[str]]:
    """The new file, and notes on what is not as it was. `edits` has every sheet that is read, by its title."""
    emptied: set[tuple[str, int]] = set()
    while True:  # A row that something refers to is emptied and not deleted, so that no reference breaks.
        book = _Workbook(Package(data), edits, emptied)
        book.edit()
        if book.references.broken <= emptied:
            break
        emptied |= book.references.broken
    if not keep_macros and book.package.remove_macros():
        book.notes.append("The macros are not kept. To keep them, give the output the ending .xlsm.")
    return book.package.data(), book.notes


class _Workbook:
    def __init__(self, package: Package, edits: Mapping[str, Edits], emptied: set[tuple[str, int]]) -> None:
        self.package, self.notes = package, list[str]()
        for title in [title for title, each in edits.items() if each and title not in package.sheets()]:
            package.add_sheet(title)
        self.parts = package.sheets()
        self.styles = Styles("".join(package[part] for part in package.linked(WORKBOOK, "styles")))
        epoch = MAC_EPOCH if re.search(r"""date1904=["'](1|true)""", package[WORKBOOK]) else WINDOWS_EPOCH
        self.sheets = [Worksheet(title, package[part], self.styles, epoch) for title, part in self.parts.items()]
        self.edits, self.references = edits, References(edits)
        self.emptied = {title: {row for key, row in emptied if key == title.lower()} for title in edits}
        for title, each in edits.items():  # Excel cannot open a table that has no rows.
            is_bare = not each.added and len(each.deleted) == each.last - each.header > 0
            self.emptied[title] |= {each.last} if is_bare else set()

    def edit(self) -> None:
        replaced = []
        for sheet in (sheet for sheet in self.sheets if sheet.title in self.edits):
            replaced += [f"{sheet.title}!{at}" for at in sheet.edit(self.edits[sheet.title])]
            for number in self.emptied[sheet.title]:
                sheet.empty(number, self.edits[sheet.title])
        if replaced:
            self.notes.append(f"The formulas in {listing(replaced)} have given way to the new period's values.")
        self._mark_stale()
        self.references = References(
            {title: replace(each, deleted=each.deleted - self.emptied[title]) for title, each in self.edits.items()}
        )
        for sheet in self.sheets:
            self._move(sheet)
        charts = (part for part in self.package.parts if re.search(r"/charts/[^/]+\.xml$", part))
        for part in [WORKBOOK, *charts]:
            self.package[part] = with_texts(self.package[part], _FORMULAS, self.references.in_formula)
        self._move_pivot_sources()
        for part in self.package.linked(WORKBOOK, "styles"):
            self.package[part] = self.styles.xml
        self.package.remove("calcChain")  # a list of the cells with formulas, which Excel makes again

    def _mark_stale(self) -> None:
        """A formula whose inputs change loses its saved value, unless the tables need one there."""
        cells = {(sheet.key, *spot): (sheet.title, cell) for sheet in self.sheets for spot, cell in sheet.formulas()}
        stale = stale_formulas(
            {at: cell.formula or "" for at, (_, cell) in cells.items()}, self._names(), self.references
        )
        kept = []
        for at in sorted(stale):
            (title, cell), (_, row, place) = cells[at], at
            edits = self.edits.get(title, Edits())
            if place not in edits.read or row < edits.header:
                cell.forget_value()
            elif (row, place) not in edits.totals and row not in edits.deleted:
                moves = replace(edits, deleted=edits.deleted - self.emptied[title])
                kept.append(f"{title}!{References({title: moves}).in_list(address(row, place), title.lower())}")
        if stale:  # Excel calculates a workbook that an older release saved.
            self.package[WORKBOOK] = with_attribute(self.package[WORKBOOK], "calcPr", "calcId", lambda _: "0")
        if kept:
            self.notes.append(
                f"The formulas in {listing(kept)} use cells that have changed, but still have their old values. "
                "Open the new workbook, recalculate it and save it before you solve."
            )

    def _names(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for each in element("definedName").finditer(self.package[WORKBOOK]):
            found.setdefault(attributes_of(each)["name"].lower(), []).append(html.unescape(each["body"] or ""))
        for title, part in self.parts.items():
            for table in (t for name in self.package.linked(part, "table") for t in self._elements(name, "table")):
                found[table["displayName"].lower()] = [f"{quote_sheetname(title)}!{table['ref']}"]
        return found

    def _elements(self, part: str, name: str) -> list[dict[str, str]]:
        return [*map(attributes_of, element(name).finditer(self.package[part]))]

    def _move(self, sheet: Worksheet) -> None:
        part, moves = self.parts[sheet.title], self.references.sheets.get(sheet.key)
        tail, sheet.tail = sheet.tail, self._moved(sheet.tail, sheet.key)
        if moves:
            sheet.head = element("dimension").sub("", sheet.head)  # it is optional, and some readers stop at it
        if self.edits.get(sheet.title) or sheet.tail != tail or any(sheet.formulas()):
            self.package[part] = sheet.xml(self.references)
        for name in self.package.linked(part, "table", "comments", "threadedComment") if moves else ():
            self.package[name] = self._moved(self._with_headers(name, self.edits[sheet.title]), sheet.key)
        for name in self.package.linked(part, "drawing", "vmlDrawing") if moves else ():
            assert moves is not None
            self.package[name] = with_texts(self.package[name], "[rR]ow", lambda n: str(moves.start(int(n) + 1) - 1))

    def _moved(self, xml: str, sheet: str) -> str:
        """Formats, filters, validation, links and the like follow their cells."""
        references = self.references
        xml = with_texts(xml, _FORMULAS, lambda formula: references.in_formula(formula, sheet))
        xml = with_texts(xml, "sqref", lambda ranges: references.in_list(ranges, sheet))
        xml = with_attribute(xml, "table|autoFilter", "ref", lambda text: self._widened(text, sheet))
        xml = with_attribute(xml, _GROWING, "ref|sqref", lambda ranges: references.in_list(ranges, sheet))
        return with_attribute(xml, _FIXED, "ref", lambda ranges: references.in_list(ranges, sheet, grows=False))

    def _widened(self, text: str, sheet: str) -> str:
        """A filter takes in new columns, or sorting would part them from their rows."""
        if sheet not in self.references.sheets:
            return text
        area, edits = area_of(text, sheet), self.references.sheets[sheet].edits
        if (area.top, area.right) != (edits.header, edits.width - 1):
            return text
        return re.sub(r"(?<=:)[A-Z]+", column_letters(max([area.right, *edits.new_headers])), text)

    def _with_headers(self, part: str, edits: Edits) -> str:
        """An Excel table lists its headers again, and they must agree with the cells."""
        xml, tables, names = self.package[part], self._elements(part, "table"), edits.new_headers
        if not tables or (area := area_of(tables[0]["ref"], "")).top != edits.header:
            return xml
        last = max(int(each["id"]) for each in self._elements(part, "tableColumn"))
        renamed = (html.escape(str(names.get(k, ""))) for k in range(area.left, area.right + 1))
        xml = with_attribute(xml, "tableColumn", "name", lambda old: next(renamed) or old)
        for k in (k for k in names if k > area.right == edits.width - 1):
            xml = with_child(xml, "tableColumns", "tableColumn", {"id": last + k - area.right, "name": names[k]})
        return xml

    def _move_pivot_sources(self) -> None:
        def moved(found: re.Match[str]) -> str:
            source = attributes_of(found)
            if source.keys() >= {"ref", "sheet"}:
                source["ref"] = self.references.in_list(source["ref"], source["sheet"].lower())
            return tag(found["tag"], source)

        for part in (parts := self.package.linked(WORKBOOK, "pivotCacheDefinition")):
            self.package[part] = element("worksheetSource").sub(moved, self.package[part])
        self.notes += ["Pivot tables show the old figures until you refresh them."] if parts else []
