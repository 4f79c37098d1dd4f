"""Correlation between items' surprises, as groups that each share one factor."""

import math

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial import distance

from pyomo_scm.arrays import Floats
from pyomo_scm.uncertainty.processes.fitting.terms import FEWEST

_LINKED = 0.15  # a mean correlation that is worth a factor
_APART = 0.25  # a group is split where its halves hold together this much better than they do with each other
_MOST_LOADING = 0.98  # leaves each item a variable of its own, by which its demand can be observed


def common_factors(surprises: pd.DataFrame) -> list[dict[str, float]]:
    """Each group's items, with their correlations to its factor. Items that move alone are in none."""
    if surprises.shape[1] < 2:
        return []
    known = surprises.notna().to_numpy(dtype=float)
    counts = (known.T @ known).clip(1)
    ranked = surprises.rank().corr(min_periods=FEWEST).fillna(0.0).to_numpy()
    correlations = 2 * np.sin(np.pi / 6 * ranked)  # what rank correlations come to for normal variables
    linkage = hierarchy.linkage(distance.squareform((1 - np.abs(correlations)).clip(0), checks=False), "average")
    # In standard errors, more than the largest of all pairs would show by chance.
    chance = math.sqrt(2 * math.log(len(counts) ** 2)) + 1
    groups, waiting = [], [hierarchy.to_tree(linkage)]
    while waiting:
        if (node := waiting.pop()).is_leaf():
            continue
        own = np.ix_(members := sorted(node.pre_order()), members)
        loadings = _loadings(correlations[own])
        apart = ~np.eye(len(members), dtype=bool)
        agreement = (np.sign(np.outer(loadings, loadings)) * correlations[own] * np.sqrt(counts[own]))[apart].mean()
        misfit = np.abs(correlations[own] - np.outer(loadings, loadings))[apart]
        is_split = (misfit > _APART + 2 / np.sqrt(counts[own][apart])).mean() > 0.1
        if 1 - node.dist > _LINKED and agreement * math.sqrt(len(members) - 1) > chance and not is_split:
            groups.append(dict(zip(surprises.columns[members], loadings.tolist(), strict=True)))
        else:
            waiting += [node.right, node.left]
    return groups


def _loadings(correlations: Floats) -> Floats:
    """By iterated principal axes."""
    shared = correlations.copy()
    np.fill_diagonal(shared, 0.0)
    loadings = np.sqrt(np.abs(shared).max(axis=1))
    for _ in range(20):
        np.fill_diagonal(shared, loadings**2)
        sizes, axes = np.linalg.eigh(shared)
        loadings = (axes[:, -1] * math.sqrt(max(sizes[-1], 0))).clip(-_MOST_LOADING, _MOST_LOADING)
    return loadings if loadings.sum() >= 0 else -loadings
