import numpy as np
import pytest

import pyomo_scm as scm


def bowl(x):
    return float(((x - 1) ** 2).sum()), 2 * (x - 1)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("oracle", [None, bowl])
def test_every_call_is_drawn(size, oracle):
    found = scm.scenario.cutting_plane(bowl, np.zeros(size), lower=[-3] * size, upper=[3] * size, iteration_limit=9)
    (ax,) = scm.plots.bundle_iterates(found, oracle).axes
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert len(lines["serious step"]) + len(lines["null step"]) == len(found.iterates)
    assert lines["best"][0, 1] == pytest.approx(found.point[1] if size == 2 else found.value)
    if size == 1:
        x, model = lines["cut model"].T
        assert (model <= (x - 1) ** 2 + 1e-9).all()


def test_anything_else_is_refused():
    with pytest.raises(scm.ModelError, match="minimiser"):
        scm.plots.bundle_iterates(3)
