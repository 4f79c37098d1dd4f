import math

import pytest

from pyomo_scm.wording import amount, plus_minus


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (-0.0, "0"), (100, "100"), (1234567.8, "1,234,568"), (0.0012345, "0.001234"), (1e-12, "1e-12")],
)
def test_amount(value, text):
    assert amount(value) == text


def test_an_interval_has_the_digits_of_its_mean():
    assert plus_minus(12345.6, 78.9) == "12,346 +/- 79 (95%)"
    assert plus_minus(2.5, math.nan) == plus_minus(2.5, 0) == "2.5"
