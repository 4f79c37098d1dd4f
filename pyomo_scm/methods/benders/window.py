"""Towards a time limit that will come before the gap is reached, cutting moves from the last stages to the first.

A cut is only as tight as the later stages' cuts were when it was made, so most cuts of early stages are soon stale.
Finishing the later stages first gives the same bound in about half the solves, but only at the end.
"""

from __future__ import annotations

_PLAIN_SHARE, _LATEST_SHARE, _END_SHARE = 0.25, 0.6, 0.92  # of the time from the first iteration to the limit
_PACE = 0.35  # a gap falls about as this power of the time
_LEAST_WINDOW, _WINDOWS = 5, 3  # a third of the stages, but enough of them to span a lead time
_FULL_EVERY = 8  # so often an iteration goes down to the first stage, and the bound moves


class StageWindow:
    def __init__(self, stages: int, started: float, limit: float) -> None:
        self._last, self._window = stages - 1, max(stages // _WINDOWS, _LEAST_WINDOW)
        self._started, self._span = started, max(limit - started, 1e-3)
        self._begun: float | None = None

    def stages_to_cut(self, now: float, iteration: int, gap: float, target: float) -> range:
        """The stages of this iteration's backward pass, last first."""
        last, window, spent = self._last, self._window, (now - self._started) / self._span
        in_time = _PLAIN_SHARE <= spent <= _LATEST_SHARE
        if self._begun is None and in_time and last >= 2 * window and gap * spent**_PACE > target:
            self._begun = spent
        if self._begun is None:
            return range(last, 0, -1)
        progress = min((spent - self._begun) / (_END_SHARE - self._begun), 1.0)
        top = round(last + window / 2 - progress * (last - window / 2))
        return range(min(top, last), max(top - window, 0) if iteration % _FULL_EVERY else 0, -1)
