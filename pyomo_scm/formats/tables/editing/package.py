"""The files inside an .xlsx workbook, and the links between them."""

import io
import posixpath
import re
import zipfile
from itertools import count
from typing import NamedTuple

from pyomo_scm.formats.tables.editing.markup import attributes_of, element, tag, with_child

WORKBOOK = "xl/workbook.xml"
_TYPES = "[Content_Types].xml"
_SPREADSHEET = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_WITH_MACROS = "application/vnd.ms-excel.sheet.macroEnabled.main+xml"


class Link(NamedTuple):
    kind: str  # such as "worksheet" or "table"
    part: str
    attributes: dict[str, str]


class Package:
    def __init__(self, data: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self.parts = {name: archive.read(name) for name in archive.namelist()}

    def __getitem__(self, part: str) -> str:
        return self.parts.get(part, b"").decode("utf-8", "surrogateescape")

    def __setitem__(self, part: str, xml: str) -> None:
        self.parts[part] = xml.encode("utf-8", "surrogateescape")

    def links(self, part: str) -> dict[str, Link]:
        found = {}
        for each in map(attributes_of, element("Relationship").finditer(self[_links_of(part)])):
            target = posixpath.normpath(posixpath.join("/", posixpath.dirname(part), each["Target"]))[1:]
            found[each["Id"]] = Link(posixpath.basename(each["Type"]), target, each)
        return {key: link for key, link in found.items() if link.part in self.parts}

    def linked(self, part: str, *kinds: str) -> list[str]:
        return [link.part for link in self.links(part).values() if link.kind in kinds]

    def sheets(self) -> dict[str, str]:
        """The part of each worksheet, by its title."""
        links, listed = self.links(WORKBOOK), map(attributes_of, element("sheet").finditer(self[WORKBOOK]))
        found = {each["name"]: links.get(each[_id_key(each)]) for each in listed}
        return {title: link.part for title, link in found.items() if link and link.kind == "worksheet"}

    def add_sheet(self, title: str) -> None:
        """An empty one, in the namespaces of the others."""
        links, listed = self.links(WORKBOOK), [*map(attributes_of, element("sheet").finditer(self[WORKBOOK]))]
        like = next(link for link in links.values() if link.kind == "worksheet")
        part = next(name for k in count(1) if (name := f"xl/worksheets/sheet{k}.xml") not in self.parts)
        key = next(name for k in count(1) if (name := f"rId{k}") not in self[_links_of(WORKBOOK)])
        space = re.findall(r"http://[\w./]+/spreadsheetml/(?:2006/)?main", self[like.part])[0]
        self[part] = tag("worksheet", {"xmlns": space}, "<sheetData/>")
        link = like.attributes | {"Id": key, "Target": posixpath.relpath(part, "xl")}
        self[_links_of(WORKBOOK)] = with_child(self[_links_of(WORKBOOK)], "Relationships", "Relationship", link)
        kind = {"PartName": f"/{part}", "ContentType": f"{_SPREADSHEET}.worksheet+xml"}
        self[_TYPES] = with_child(self[_TYPES], "Types", "Override", kind)
        number = 1 + max(int(each["sheetId"]) for each in listed)
        entry = listed[0] | {"name": title, "sheetId": number, "state": "visible", _id_key(listed[0]): key}
        self[WORKBOOK] = with_child(self[WORKBOOK], "sheets", "sheet", entry)

    def remove(self, kind: str, owner: str = WORKBOOK) -> bool:
        """Take out the parts of this kind, with those that they link to. Whether there were any."""
        found = {key: link.part for key, link in self.links(owner).items() if link.kind == kind}
        for key, part in found.items():
            for inner in {link.kind for link in self.links(part).values()}:
                self.remove(inner, part)
            self._unlist(_links_of(owner), "Relationship", "Id", key)
            self._unlist(_TYPES, "Override", "PartName", f"/{part}")
            self.parts.pop(_links_of(part), None)
            del self.parts[part]
        return bool(found)

    def remove_macros(self) -> bool:
        self[_TYPES] = self[_TYPES].replace(_WITH_MACROS, f"{_SPREADSHEET}.sheet.main+xml")
        return self.remove("vbaProject")

    def _unlist(self, part: str, name: str, key: str, value: str) -> None:
        self[part] = element(name).sub(lambda found: "" if attributes_of(found)[key] == value else found[0], self[part])

    def data(self) -> bytes:
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, part in self.parts.items():
                archive.writestr(name, part)
        return content.getvalue()


def _links_of(part: str) -> str:
    return posixpath.join(posixpath.dirname(part), "_rels", f"{posixpath.basename(part)}.rels")


def _id_key(attributes: dict[str, str]) -> str:
    return next(key for key in attributes if key.endswith(":id"))
