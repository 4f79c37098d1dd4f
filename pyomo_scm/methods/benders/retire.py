"""Cut management: it keeps iterations fast, and removes the sampling errors of fresh cuts (dissertation 6.2.3)."""

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.methods.benders.options import Retirement

_KEPT_SHARE = 0.85  # so that a pool is renumbered seldom
_NEAR_CUTS = 20  # a cut that binds past so many nearer ones owes it to its sample
_FIRST_ROOM, _ROOM_A_CUT = 1000, 0.25  # every solve scans the pool, and most early cuts go stale


def retire_cuts(
    pool: CutPool, how: Retirement, most: int, positions: Floats, rng: np.random.Generator, least: int = 0
) -> None:
    """Make room in a full pool. By "distance", also drop any cut that binds at a position far from its origin."""
    if how == "distance" and pool.count > 2 * _NEAR_CUTS:
        binding = pool.heights(positions).argmin(axis=1)
        origins = pool.origins[: pool.count]
        distance = (origins**2).sum(axis=1) - 2 * positions @ origins.T
        rank = (distance < distance[np.arange(len(positions)), binding][:, None]).sum(axis=1)
        pool.retire(np.isin(np.arange(pool.count), binding[rank >= _NEAR_CUTS]))
    most = min(most, max(_FIRST_ROOM + int(_ROOM_A_CUT * pool.made), least))
    if how == "never" or pool.count <= most:
        return
    if how == "random":
        order = rng.permutation(pool.count)
    else:
        order = (
            np.arange(pool.count) if how == "round_robin" else np.argsort(pool.last_used[: pool.count], kind="stable")
        )
    pool.retire(np.isin(np.arange(pool.count), order[: pool.count - int(_KEPT_SHARE * most)]))
