import numpy as np
import pytest

import pyomo_scm as scm
from tests.planning import shop, workshop


def test_the_slice_lies_above_the_true_value_and_touches_it_at_the_optimum():
    (ax,) = scm.plots.value_function(scm.solve(shop(), workers=1), span=(0, 40)).axes
    x, drawn = ax.lines[0].get_xydata().T
    truth = 5 * np.minimum(x[:, None], [10, 20, 30]).mean(axis=1)
    assert (drawn >= truth - 1e-6).all() and np.interp(30, x, drawn) == pytest.approx(100)
    assert ax.lines[1].get_xdata()[0] == pytest.approx(30) and ax.get_xlabel() == "paper due in period 2"


def test_the_slice_is_taken_where_it_is_asked_for():
    result, seen = scm.solve(workshop(), workers=1), {"growth2": 1.1}
    point = dict.fromkeys(result.cuts(2)[0].states, 70)
    state = next(iter(point))
    (ax,) = scm.plots.value_function(result, 2, state, seen=seen, states=point, span=(70, 90)).axes
    assert ax.lines[0].get_ydata()[0] == pytest.approx(min(cut.value(point, seen) for cut in result.cuts(2)))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"state": "paper due in 2"}, "Did you mean 'paper due in period 2'"),
        ({"period": 2}, "nothing is passed on"),
        ({"seen": {"demand": 1}}, "not a variable up to period 1"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(scm.ModelError, match=message):
        scm.plots.value_function(scm.solve(shop(), workers=1), **keywords)


def test_a_loaded_policy_or_checkpoint_gives_the_same_slice(tmp_path):
    result = scm.solve(workshop(), workers=1, checkpoint=tmp_path / "checkpoint")
    result.policy.save(tmp_path / "policy")
    expected = scm.plots.value_function(result, 2).axes[0].lines[0].get_xydata()
    for name in ("checkpoint", "policy"):
        (ax,) = scm.plots.value_function(scm.load_policy(tmp_path / name), 2).axes
        assert ax.lines[0].get_xydata() == pytest.approx(expected)


def test_a_policy_without_cuts_is_refused():
    with pytest.raises(scm.ModelError, match="Only method='benders'"):
        scm.plots.value_function(scm.solve(shop(), "rolling", workers=1).policy)
