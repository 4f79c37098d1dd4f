"""Shares visits to lasting jobs among this process and its helpers. No answer depends on where its job ran."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence

from pyomo_scm.running.helper import Answer, Helper, HelperError, Resident, Stop

_WORTH_A_HELPER = 3.0  # seconds of visits, on all threads: about what it costs to start one
_MOST_HELPERS = 3  # each takes about 250 MB, and a dozen visits keep no more of them busy


class Residence:
    """`together` calls a function on each of `workers` threads. A thread either minds a helper or works itself."""

    def __init__(self, workers: int, together: Callable[[Callable[[], None]], None]) -> None:
        self._wanted, self._together = min(workers - 1, _MOST_HELPERS), together
        self._helpers: list[Helper] = []
        self._seconds = 0.0

    def visit(self, residents: Sequence[Resident[Answer]], stop: Stop) -> dict[int, Answer]:
        """The answers by place in the list, which lack those not begun before `stop`."""
        lock, caller, answers = threading.Lock(), threading.get_ident(), dict[int, Answer]()
        waiting, unminded = list(range(len(residents))), list(self._helpers)

        def take(helper: Helper | None) -> int | None:
            """Those that live there come first, as any process can take a new one."""
            own = [k for k in waiting if _lives_in(residents[k], helper)]
            new = [k for k in waiting if residents[k].here is None and residents[k].helper is None]
            if not own + new or stop():
                return None
            waiting.remove(chosen := (own + new)[0])
            return chosen

        def work(helper: Helper | None = None) -> None:
            while True:
                with lock:
                    ready = [each for each in unminded if each.is_ready]
                    if helper is None and ready and threading.get_ident() != caller:
                        unminded.remove(helper := ready[0])
                    if (k := take(helper)) is None:
                        return
                started = time.perf_counter()
                try:
                    answers[k] = helper.visit(residents[k], stop) if helper else residents[k].visit_here(stop)
                except HelperError:
                    answers[k], helper = residents[k].visit_here(stop), None
                with lock:
                    self._seconds += time.perf_counter() - started
                    if self._seconds > _WORTH_A_HELPER and not stop():
                        unminded.extend(self._start(residents[-1]))

        self._together(work)
        # Some are left if a thread never began, or a helper broke.
        for helper in [*(each for each in unminded if each.is_ready), None]:
            work(helper)
        return answers

    def close(self) -> None:
        for helper in self._helpers:
            helper.close()

    def _start(self, rehearsed: Resident[Answer]) -> list[Helper]:
        before = len(self._helpers)
        while len(self._helpers) < self._wanted:
            try:
                self._helpers.append(Helper(rehearsed.make()))
            except HelperError:
                self._wanted = 0
        return self._helpers[before:]


def _lives_in(resident: Resident[Answer], helper: Helper | None) -> bool:
    """One whose helper broke starts again here."""
    if helper is not None:
        return resident.helper is helper
    return resident.here is not None or (resident.helper is not None and resident.helper.is_broken)
