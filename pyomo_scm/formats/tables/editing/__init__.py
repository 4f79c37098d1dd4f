"""Edited copies of a workbook or a folder of CSV files, which keep all that they can of the user's own file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from openpyxl.formula.tokenizer import TokenizerError

from pyomo_scm.archive.atomic import FilePath, replacing, write_folder
from pyomo_scm.errors import FormatError, ScmError
from pyomo_scm.formats.tables.choosing import title_of
from pyomo_scm.formats.tables.editing.edits import Edits
from pyomo_scm.formats.tables.editing.text import edited_text
from pyomo_scm.formats.tables.editing.values import edited_values
from pyomo_scm.formats.tables.editing.workbook import edited_workbook
from pyomo_scm.formats.tables.grids import Grid
from pyomo_scm.formats.tables.reading import Reading
from pyomo_scm.formats.tables.writing import write_cells
from pyomo_scm.formats.text_file import read_bytes

_LONGEST_TITLE = 31  # of a sheet


@dataclass
class Original:
    """The user's tables, and how they were read."""

    path: Path
    reading: Reading
    decimal: str | None = None
    encoding: str | None = None


@dataclass
class Copy:
    write: Callable[[FilePath], None]
    notes: list[str]  # on what could not be kept
    decimal: str | None = None  # these two are needed to read it
    encoding: str | None = None


def edited_copy(original: Original, edits: Mapping[str, Edits], suffix: str) -> Copy:
    """`edits` has those of each table, and `suffix` is the copy's: none for a folder."""
    is_folder, own = original.path.is_dir(), original.path.suffix.lower()
    if is_folder and not suffix:
        return _folder(original, edits)
    if not is_folder and own in (".xlsx", ".xlsm") and suffix in (".xlsx", own):
        try:
            return _workbook(original, edits, keep_macros=suffix == ".xlsm")
        except (LookupError, ValueError, TokenizerError) as error:
            advice = f"Its XML is not as expected ({error}). Open it and save it again to keep them."
    elif suffix in ("", ".xlsx"):
        advice = "They are kept from one .xlsx workbook to another."
    else:
        raise FormatError(f"Tables go to a .xlsx workbook, or to a folder (a name with no ending), not to {suffix}.")
    notes = [] if is_folder else [f"The new tables have values only, without formulas or formats. {advice}"]
    return Copy(partial(write_cells, _values(original.reading, edits)), notes)


def _titles(reading: Reading, tables: Mapping[str, Edits]) -> dict[str, str]:
    """Of each table. That of a new one may be taken, by a sheet of other things."""
    taken = {title_of(source).casefold() for source in reading.sources}
    new = {key: f"new - {key}" if key in taken else key for key in tables}
    return new | {key: title_of(source) for key, source in reading.chosen.items()}


def _workbook(original: Original, edits: Mapping[str, Edits], keep_macros: bool) -> Copy:
    titles = _titles(original.reading, edits) | original.reading.chosen
    data, notes = edited_workbook(read_bytes(original.path), {titles[key]: edits[key] for key in edits}, keep_macros)

    def write(path: FilePath) -> None:
        with replacing(path) as file:
            file.write(data)

    return Copy(write, notes, original.decimal)


def _folder(original: Original, edits: Mapping[str, Edits]) -> Copy:
    reading, titles, notes = original.reading, _titles(original.reading, edits), []
    files = {name: read_bytes(original.path / name) for name in reading.sources}
    delimiters = {key: table.grid.delimiter or "," for key, table in reading.tables.items()}
    usual = next(iter(delimiters.values()))
    for key in (key for key in edits if edits[key]):
        name, delimiter = reading.chosen.get(key, f"{titles[key]}.csv"), delimiters.get(key, usual)
        files[name], more = edited_text(original.path / name, edits[key], delimiter, original.encoding)
        notes += more
    return Copy(lambda path: write_folder(path, files.items()), notes, original.decimal, original.encoding)


def _values(reading: Reading, edits: Mapping[str, Edits]) -> dict[str, list[list[object]]]:
    titles, sheets = _titles(reading, edits), {}
    for key in (key for key in edits if edits[key] or key in reading.tables):
        tables = [table for other, table in reading.tables.items() if titles[other] == titles[key]]
        sheets[titles[key]] = edited_values(tables[0].grid if tables else Grid(key, []), tables, edits[key])
    for source in (source for source in reading.sources if source not in reading.chosen.values()):
        with suppress(ScmError):  # reading has already noted that it is left out
            title = title_of(source)
            title = f"#{title}"[:_LONGEST_TITLE] if title.casefold() in map(str.casefold, sheets) else title
            sheets[title] = edited_values(reading.sources[source](None), [], Edits())
    return sheets
