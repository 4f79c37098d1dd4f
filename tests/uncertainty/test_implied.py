import pytest

import pyomo_scm as scm
from pyomo_scm.uncertainty.implied import implied_values

A, B = scm.Discrete([1, 2], period=1, name="a"), scm.Discrete([1, 3], period=1, name="b")


def test_observations_settle_variables_in_any_order():
    assert implied_values([("x", A * B, 12), ("y", 2 * A + 1, 7)], {}) == pytest.approx({"a": 3, "b": 4})


def test_a_variable_with_no_effect_takes_its_mean():
    assert implied_values([("x", A * B, 0)], {"a": 0}) == {"a": 0, "b": 2}


@pytest.mark.parametrize("quantity", [A + B, A**2])
def test_an_ambiguous_observation_is_refused(quantity):
    with pytest.raises(scm.ModelError, match="x does not settle the values of 'a'"):
        implied_values([("x", quantity, 4)], {})
