"""One stage of a backward pass, shared among threads and ranks."""

from __future__ import annotations

import numpy as np

from pyomo_scm.arrays import Floats, padded
from pyomo_scm.engines.engine import Effort
from pyomo_scm.methods.benders.cutter import Cutter, NewCuts
from pyomo_scm.running.progress import ROUNDING
from pyomo_scm.running.team import Team

_LANE_NODES = 32  # solved one from the next, by one thread; fewer would start cold too often
_BATCH_CELLS = 2_000_000  # a batch's arrays then stay near 16 MB each


def cut_at(
    cutter: Cutter, team: Team, t: int, positions: Floats, lane_size: int, keep_all: bool
) -> tuple[float, Floats]:
    """Cut at this rank's positions before stage t, and add every rank's cuts that help to the pool.

    Gives by how much they lowered the value, on average or infinitely for a feasibility cut; and all the positions.
    """
    made = [new for share in team.gather(_cuts(cutter, team, t, positions, lane_size)) for new in share]
    positions, cuts = np.vstack([new.positions for new in made]), np.vstack([new.cuts for new in made])
    pool, reasons = cutter.pools[t - 1], [reason for new in made for reason in new.reasons]
    weights = np.array([0.0 if reason else 1.0 for reason in reasons])
    gains = weights * pool.value(positions) - np.einsum("ij,ij->i", cuts, positions)
    rounded = np.column_stack([cuts.round(10), pool.regime_of(positions)])
    new = list({rounded[k].tobytes(): k for k in np.flatnonzero((gains > ROUNDING) | keep_all).tolist()}.values())
    pool.add(cuts[new], weights=weights[new], origins=positions[new], reasons=[reasons[k] for k in new])
    return float(gains.clip(0).mean()) if weights.all() else np.inf, positions


def _cuts(cutter: Cutter, team: Team, t: int, positions: Floats, lane_size: int) -> list[NewCuts]:
    stage, outcomes = cutter.stages[t], len(cutter.samples[t].probabilities)
    effort = Effort(padded(_LANE_NODES, outcomes), team.together, by_column=bool(len(stage.random_upper)))
    if cutter.is_compiled(t):
        # Compiled code shares out its own lanes, so that threads do not queue for the GIL between them.
        size = max(_BATCH_CELLS // (outcomes * (stage.width_out + len(stage.profit))), 1)
        return [cutter.cuts_at(t, positions[k : k + size], 0, effort) for k in range(0, len(positions), size)]

    def work(first: int) -> NewCuts:
        return cutter.cuts_at(t, positions[first : first + lane_size], first, effort)

    firsts = range(0, len(positions), lane_size)
    return list(map(work, firsts)) if cutter.engine == "glpk" else team.threads(work, firsts)
