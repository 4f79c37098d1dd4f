import datetime
import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.chart import LineChart, Reference
from openpyxl.comments import Comment
from openpyxl.utils.datetime import MAC_EPOCH
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.table import Table

from pyomo_scm.formats.tables.editing.edits import Edits
from pyomo_scm.formats.tables.editing.references import References
from pyomo_scm.formats.tables.editing.text import edited_text
from pyomo_scm.formats.tables.editing.workbook import edited_workbook

DAY = datetime.datetime(2027, 1, 4)
SHEET = "xl/worksheets/sheet1.xml"


def edits(**changes):
    """Of a table in rows 1 to 5: row 3 goes, and two rows come."""
    return Edits(1, 5, 3, {0, 1}, **{"deleted": {3}, "added": [{0: "e", 1: 5}, {0: "=f", 1: 6}]} | changes)


def book_of(*sums):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Bob's"
    sheet.append(["item", "units", "value"])
    for row, item in enumerate("abcd", 2):
        sheet.append([item, row - 1, f"=B{row}*2"])
    other = book.create_sheet("sums")
    for formula in sums:
        other.append([formula])
    return book


def with_parts(data, change):
    source, content = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    parts = change({name: source.read(name).decode() for name in source.namelist()})
    with zipfile.ZipFile(content, "w") as target:
        for name, text in parts.items():
            target.writestr(name, text)
    return content.getvalue()


def saved(book):
    """As if it had been calculated, and every formula came to 7."""
    book.save(content := io.BytesIO())
    return with_parts(
        content.getvalue(), lambda parts: {k: re.sub("<v ?/>|<v></v>", "<v>7</v>", v) for k, v in parts.items()}
    )


def edited(data, changes=None, keep_macros=True, **sheets):
    new, notes = edited_workbook(data, {"Bob's": changes or edits(), **sheets}, keep_macros)
    return *(openpyxl.load_workbook(io.BytesIO(new), data_only=only) for only in (False, True)), notes


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SUM(data!B2:B5)+data!$B$4", "SUM(data!B2:B6)+data!$B$3"),
        (
            "SUM('DATA'!B4:B5,data!B:B,data!4:9,data!B2:B1048576)",
            "SUM('DATA'!B3:B4,data!B:B,data!3:10,data!B2:B1048576)",
        ),
        ("SUM(data!B3:B4)+SUM(data!B2:B3)+SUM(data!A5:C5)", "SUM(data!B3:B3)+SUM(data!B2:B2)+SUM(data!A4:C4)"),
        ('B4&"data!B4"&LOG10(2)&other!B4&[1]data!B4&Sales[B4]', None),
    ],
)
def test_references_move_as_in_a_spreadsheet(old, new):
    assert References({"data": edits()}).in_formula(old, "sums", 1) == (new or old)


def test_a_running_sum_does_not_grow_but_a_share_of_the_whole_does():
    moved = References({"data": edits()}).in_formula("SUM(B$2:B5)/SUM($B$2:$B$5)", "data", 5)
    assert moved == "SUM(B$2:B4)/SUM($B$2:$B$6)"


def test_tables_charts_names_validation_and_comments_follow_their_rows():
    book = book_of()
    sheet, chart = book.active, LineChart()
    sheet.add_table(Table(displayName="Stock", ref="A1:C5"))
    sheet.add_data_validation(DataValidation("whole", sqref="B2:B5"))
    sheet["A4"].comment, sheet["B5"].number_format = Comment("chase", "me"), "0.0"
    chart.add_data(Reference(sheet, 2, 2, 2, 5))
    book["sums"].add_chart(chart)
    book.defined_names["units"] = DefinedName("units", attr_text="'Bob''s'!$B$2:$B$5")
    new, _, notes = edited(saved(book), edits(cells={(1, 3): "due", (2, 3): DAY}))
    sheet = new.active
    assert [*sheet.values][1:] == [
        ("a", 1, "=B2*2", DAY),
        *(
            (item, units, f"=B{row}*2", None)
            for row, item, units in ((3, "c", 3), (4, "d", 4), (5, "e", 5), (6, "=f", 6))
        ),
    ]
    assert (sheet["A6"].data_type, sheet["B6"].number_format, sheet["A3"].comment.text) == ("s", "0.0", "chase")
    assert (sheet.tables["Stock"].ref, sheet.tables["Stock"].column_names) == (
        "A1:D6",
        ["item", "units", "value", "due"],
    )
    assert str(sheet.data_validations.dataValidation[0].sqref) == "B2:B6" and not notes
    assert new["sums"]._charts[0].series[0].val.numRef.f == new.defined_names["units"].attr_text == "'Bob''s'!$B$2:$B$6"


def test_a_row_that_something_refers_to_is_emptied_and_not_deleted():
    new, _, _ = edited(saved(book_of("='Bob''s'!B3", "='Bob''s'!B4")), edits(added=[]))
    assert [row[:2] for row in new.active.values][1:] == [("a", 1), (None, None), ("c", 3), ("d", 4)]
    assert [*new["sums"].values] == [("='Bob''s'!B3",), ("='Bob''s'!B4",)]


def test_only_formulas_whose_inputs_change_lose_their_values_and_none_that_is_read():
    book = book_of("='Bob''s'!B4", "=SUM(units)", "=A2+1", "=A1+1")
    book.defined_names["units"] = DefinedName("units", attr_text="'Bob''s'!$B:$B")
    book.active["B2"], book.active["A5"], book.active["A4"] = "=1+1", "=sums!A3", "=1+2"
    _, values, notes = edited(saved(book), edits(cells={(2, 1): 9}))
    assert [row[0] for row in values["sums"].values] == [7, None, None, 7]
    assert [*values.active.values][1:4] == [("a", 9, None), (7, 3, 7), (7, 4, 7)]
    assert "Bob's!B2 have given way" in notes[0] and "Bob's!A4 use cells that have changed" in notes[1]


def test_a_formula_that_excel_shares_outlives_its_first_row():
    def shared(parts):
        xml = parts[SHEET].replace("<f>B3*2</f>", '<f t="shared" ref="C3:C5" si="0">B3*2</f>')
        return parts | {SHEET: re.sub(r"<f>B[45]\*2</f>", '<f t="shared" si="0"/>', xml)}

    new, _, _ = edited(with_parts(saved(book_of()), shared))
    assert [row[2] for row in new.active.values][1:] == [f"=B{row}*2" for row in range(2, 7)]


def test_prefixes_cells_without_addresses_and_the_1904_calendar():
    def terse(parts):
        xml = re.sub(r"<(/?)(?=\w)", r"<\1x:", re.sub(r' r="\w+"', "", parts[SHEET])).replace("xmlns=", "xmlns:x=")
        return parts | {SHEET: xml}

    book = book_of()
    book.epoch = MAC_EPOCH
    fresh = Edits(cells={(1, 0): "start"}, added=[{0: DAY}])
    new, _, _ = edited(with_parts(saved(book), terse), edits(cells={(4, 1): DAY}), fresh=fresh)
    assert [row[1] for row in new.active.values] == ["units", 1, DAY, 4, 5, 6]
    assert [*new["fresh"].values] == [("start",), (DAY,)]


def test_a_number_under_a_date_is_still_a_number():
    book = book_of()
    book.active["B5"] = DAY
    assert edited(saved(book))[0].active["B5"].value == 5


@pytest.mark.parametrize("keep", [True, False])
def test_macros_stay_or_get_a_note(keep):
    def with_macros(parts):
        link = '<Relationship Id="m" Type="http://x/vbaProject" Target="vbaProject.bin"/></Relationships>'
        links = parts["xl/_rels/workbook.xml.rels"].replace("</Relationships>", link)
        return parts | {"xl/vbaProject.bin": "code", "xl/_rels/workbook.xml.rels": links}

    data, notes = edited_workbook(with_parts(saved(book_of()), with_macros), {"Bob's": edits()}, keep)
    assert ("xl/vbaProject.bin" in zipfile.ZipFile(io.BytesIO(data)).namelist()) == keep == (not notes)


def test_csv_text_stays_text_and_numbers_stay_plain(tmp_path):
    (file := tmp_path / "t.csv").write_bytes(b'sep=;\n"item";units\n"two\nlines";1\n"\xe4";2')
    changes = Edits(
        2, 4, 2, mark=",", cells={(2, 2): "note", (4, 1): 1.234}, added=[{0: "=\u0416", 1: -2.0, 2: 'a;"b'}]
    )
    data, notes = edited_text(file, changes, ";", None)
    assert (
        data.decode("utf-8-sig") == 'sep=;\n"item";units;note\n"two\nlines";1;\n"ä";1,2340;\n"\'=\u0416";-2;"a;""b"\n'
    )
    assert "is now UTF-8" in notes[0]
