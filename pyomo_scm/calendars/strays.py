"""Finds the few dates that lie far from all others, as those with a mistyped year do."""

import math
from collections.abc import Iterable
from itertools import pairwise
from statistics import median

# A gap sets dates apart if it is over this many days, and this many times the median gap. That catches a date from
# the last half year whose year was typed one too high.
_STRAY_DAYS, _STRAY_GAPS = 180, 5
_MOST_STRAYS, _FEWEST_DATES = 0.02, 6  # as a share of the dates; and the fewest dates that show a usual gap


def span_without_strays(dates: Iterable[float]) -> tuple[float, float]:
    """The first and the last date that count. All are in days, from any origin."""
    if len(days := sorted(set(dates))) < _FEWEST_DATES:
        return -math.inf, math.inf
    gaps = [later - day for day, later in pairwise(days)]
    widest, most = max(_STRAY_DAYS, _STRAY_GAPS * median(gaps)), max(1, _MOST_STRAYS * len(days))
    cuts = [k for k, gap in enumerate(gaps, 1) if gap > widest]
    first = max((k for k in cuts if k <= most), default=0)
    end = min((k for k in cuts if len(days) - k <= most), default=len(days))
    return days[first], days[end - 1]
