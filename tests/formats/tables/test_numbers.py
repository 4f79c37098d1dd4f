import pytest

from pyomo_scm.errors import FormatError
from pyomo_scm.formats.tables.numbers import marks_shown, read_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((text, 1234.5) for text in ("1234.5", "1234,5", "1,234.50", "1.234,50", "1 234,5", "1'234.5", "$1,234.5")),
        *((text, 1234.5) for text in ("1\u00a0234,5 €", "1,2345E+03", "+1234.500")),
        *((text, -40) for text in ("-40", "\u221240", "(40)", "-$40", "$-40.00")),
        *((text, 0.125) for text in ("0,125", ".125", "12.5%", "12,5 %")),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        *((text, None) for text in ("1,2,3", "12 34", "1-5", "2024-01-05", "--4", "nan", "1_000", "(4", "01.02.2024")),
    ],
)
def test_a_spelling_with_one_meaning_needs_no_context(text, value):
    assert read_number(text, set(), points_are_usual=False) == value


def test_three_digits_after_a_mark_go_by_the_rest_of_the_file():
    assert read_number("1.200", marks_shown(["7", "2,5"]), points_are_usual=False) == 1200
    assert read_number("1,200", marks_shown(["2,5"]), points_are_usual=True) == 1.2
    assert read_number("1,200", marks_shown(["2.5"]), points_are_usual=True) == 1200
    assert read_number("1.200", set(), points_are_usual=True) == 1.2
    for text, marks, usual in (("1,200", set(), True), ("1.200", set(), False), ("1.200", {".", ","}, True)):
        with pytest.raises(FormatError, match=r"could be 1\.2 or 1200"):
            read_number(text, marks, usual)
