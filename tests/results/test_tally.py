import numpy as np
import pytest
from scipy import stats

from pyomo_scm.results.tally import Tally


@pytest.mark.parametrize("seed", range(5))
def test_batches_give_the_statistics_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    rows = 1e9 + rng.normal(size=(100, 3))
    tally = Tally(keep=20, stride=3)
    for batch in np.split(rows, np.sort(rng.choice(np.arange(1, 100), 6, replace=False))):
        tally.add(batch)
    assert tally.mean == pytest.approx(rows.mean(axis=0), abs=1e-5)
    assert tally.error == pytest.approx(stats.t.ppf(0.975, 99) * stats.sem(rows), rel=1e-5)
    assert np.array_equal(tally.kept, rows[::3][:20])
