import numpy as np

from pyomo_scm.methods.benders.window import StageWindow


def passes(stages, gap, target=0.01, limit=100.0):
    closing = StageWindow(stages, 0.0, limit)
    return [list(closing.stages_to_cut(now, k, gap, target)) for k, now in enumerate(np.linspace(0, 95, 400))]


def test_every_stage_is_cut_if_the_gap_is_within_reach_or_there_is_no_limit():
    every = [list(range(19, 0, -1))] * 400
    assert passes(20, gap=0.011) == every
    assert passes(20, gap=0.5, limit=np.inf) == every
    assert passes(6, gap=0.5) == [[5, 4, 3, 2, 1]] * 400


def test_otherwise_cutting_moves_to_the_first_stages_and_the_bound_keeps_moving():
    made = passes(20, gap=0.05)
    tops = [stages[0] for stages in made]
    assert tops == sorted(tops, reverse=True)
    assert (tops[0], made[-1][-1]) == (19, 1)
    assert tops[-1] < 10
    assert all(any(stages[-1] == 1 for stages in made[k : k + 8]) for k in range(392))
