"""Figures in a history that say nothing of demand: zeros before a launch or while out of stock, and typing errors."""

import numpy as np

from pyomo_scm.arrays import Floats, Ints

# A run of zeros has a cause if it is less likely than this: at the start, or anywhere in the history.
_CHANCE, _CHANCE_ANYWHERE = 1e-3, 0.02
_LONGEST_GAP = 0.25  # of a season. Until the season has come round, a longer run may be the item's time of no sales.
_FEWEST_SALES = 8  # to tell what is usual
_NEAR = 5  # sales on each side
# A slipped digit makes a figure ten times the usual. No promotion or large order is taken for one unless it is also
# several times every other figure; two or three are, only if they are far above the rest.
_OVER_USUAL, _OVER_OTHERS = 6.0, (3.5, 20.0, 20.0)


def launch(sales: Floats) -> int:
    """The first row that counts. Leading zeros do not, if they are too many to be chance."""
    known, sold = np.flatnonzero(~np.isnan(sales)), np.flatnonzero(sales > 0)
    if not len(sold):
        return 0
    later = sales[known[known >= sold[0]]]
    chance = ((later == 0).sum() + 1) / (len(later) + 2)
    return int(sold[0] if chance ** np.count_nonzero(known < sold[0]) < _CHANCE and len(later) > 1 else known[0])


def stockouts(sales: Floats, season: float) -> Ints:
    """The rows in runs of zeros that ended, are too long to be chance, and do not come back each season."""
    known = np.flatnonzero(~np.isnan(sales))
    is_zero, found = sales[known] == 0, [known[:0]]
    for start, end in np.flatnonzero(np.diff(is_zero, prepend=False, append=False)).reshape(-1, 2).tolist():
        rows, length = known[start:end], end - start
        chance = (is_zero.sum() - length + 1) / (len(known) - length + 2)
        if start == 0 or end == len(known) or len(known) * chance**length > _CHANCE_ANYWHERE:
            continue
        others = _a_season_away(sales, rows, season)
        if (others == 0).mean() < 0.5 if len(others) else season < 2 or length <= _LONGEST_GAP * season:
            found.append(rows)
    return np.concatenate(found)


def mistyped(sales: Floats, season: float) -> Ints:
    """The rows of up to three lone figures that are far above all others."""
    rows = np.flatnonzero(sales > 0)
    if len(rows) < _FEWEST_SALES:
        return rows[:0]
    sizes = sales[rows]
    order = np.argsort(-sizes)
    for count, factor in reversed(list(enumerate(_OVER_OTHERS, 1))):
        top = order[:count]
        usual = [np.median(sizes[max(k - _NEAR, 0) : k + _NEAR + 1]) for k in top]
        apart = np.abs(rows[top, None] - rows[top])[np.triu_indices(count, 1)]
        is_pattern = (apart == 1).any() or (season >= 2 and (np.abs(apart - season) < 1.5).any())
        # Where sizes vary widely, so do the largest.
        next_largest = sizes[order[count]]
        is_far = sizes[top[-1]] > max(factor, next_largest / np.median(sizes)) * next_largest
        if is_far and (sizes[top] > _OVER_USUAL * np.array(usual)).all() and not is_pattern:
            return np.sort(rows[top])
    return rows[:0]


def _a_season_away(sales: Floats, rows: Ints, season: float) -> Floats:
    others = np.concatenate([rows - round(season), rows + round(season)]) if season >= 2 else rows[:0]
    figures = sales[others[(others >= 0) & (others < len(sales))]]
    return figures[~np.isnan(figures)]
