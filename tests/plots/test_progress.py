import pytest

import pyomo_scm as scm
from tests.planning import shop, workshop


def test_convergence_draws_the_history():
    result = scm.solve(workshop(), "bundle", workers=1)
    (ax,) = scm.plots.convergence(result).axes
    assert ax.lines[0].get_ydata()[-1] == result.bound
    assert ax.containers[-1].lines[0].get_ydata().tolist() == [result.profit]
    assert ax.get_ylim()[0] < result.profit <= result.bound + 1e-3 < ax.get_ylim()[1]


def test_a_comparison_has_a_row_for_each_method():
    ends, _ = scm.plots.comparison(scm.compare(shop(), ["extensive", "rolling"], workers=1)).axes
    assert [label.get_text() for label in ends.get_yticklabels()] == ["extensive", "rolling"]
    assert [bar.lines[0].get_xdata()[0] for bar in ends.containers] == pytest.approx([70, 190 / 3])
