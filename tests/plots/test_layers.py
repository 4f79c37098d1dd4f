import itertools

import numpy as np
import pytest

from pyomo_scm.plots.layers import lay_out


@pytest.mark.parametrize("seed", range(5))
def test_links_join_neighbouring_layers_and_nodes_never_overlap(seed):
    rng = np.random.default_rng(seed)
    heights = dict(enumerate(rng.uniform(0.2, 1, 25)))
    edges = [pair for pair in itertools.combinations(heights, 2) if rng.random() < 0.1]
    drawing = lay_out(heights, edges, followers={0})
    assert all(drawing.layer[b] == drawing.layer[a] + 1 for a, b in drawing.links)
    assert all(drawing.layer[a] < drawing.layer[b] for a, b in edges)
    for a, b in itertools.combinations(heights, 2):
        if drawing.layer[a] == drawing.layer[b]:
            assert abs(drawing.level[a] - drawing.level[b]) >= (heights[a] + heights[b]) / 2 - 1e-9


def test_a_tree_has_no_crossings():
    nodes = np.random.default_rng(0).permutation(np.arange(1, 32)).tolist()
    drawing = lay_out(dict.fromkeys(nodes, 1.0), [(k, k // 2) for k in nodes if k > 1], followers=())
    for (a, b), (c, d) in itertools.combinations(drawing.links, 2):
        if drawing.layer[a] == drawing.layer[c]:
            assert (drawing.level[a] - drawing.level[c]) * (drawing.level[b] - drawing.level[d]) >= 0
