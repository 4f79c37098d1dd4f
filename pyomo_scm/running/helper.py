"""A helper process, for jobs that spend most of their time in Python and so gain nothing from a thread.

`multiprocessing` would run the user's script again, and its pools cannot leave an object with one worker.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import pickle
import queue
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from typing import IO, Any, Generic, TypeVar

Answer = TypeVar("Answer")
Stop = Callable[[], bool]
Visit = Callable[[Stop], Answer]

# Nothing that it prints may reach the pipe, and Ctrl-C is for the solve to handle.
_START = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from pyomo_scm.running.helper import serve
serve(sys.stdin.buffer, answers)
"""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_GLANCE = 0.02  # seconds between looks at the caller's clock
_STOP = b"stop"


class HelperError(Exception):
    """The helper cannot do a job. The caller does it instead, and so meets any real fault."""


class Resident(Generic[Answer]):
    """A job that keeps its state between visits. It stays in the process that first runs it."""

    _numbers = itertools.count()

    def __init__(self, make: Callable[[], Visit[Answer]]) -> None:
        self.make, self.number = make, next(self._numbers)
        self.helper: Helper | None = None
        self.here: Visit[Answer] | None = None

    def visit_here(self, stop: Stop) -> Answer:
        self.here, self.helper = self.here or self.make(), None
        return self.here(stop)


class Helper:
    """It is ready once it has rehearsed a job, which loads the kernels and shows that such jobs can be sent."""

    is_broken = False

    def __init__(self, rehearsal: Visit[Any]) -> None:
        self._answers: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._forgotten: list[int] = []
        self._is_rehearsing = True
        try:
            if getattr(sys, "frozen", False):  # then the executable is the user's program
                raise OSError
            first = pickle.dumps((-1, rehearsal, []))
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | _ONE_THREAD,
            )
        except Exception as error:  # pickling can raise anything
            raise HelperError from error
        threading.Thread(target=self._listen, args=(first,), daemon=True).start()

    @property
    def is_ready(self) -> bool:
        if self._is_rehearsing and not self._answers.empty():
            self._is_rehearsing, self.is_broken = False, self._answers.get() is None
        return not (self._is_rehearsing or self.is_broken)

    def visit(self, resident: Resident[Answer], stop: Stop) -> Answer:
        job = None if resident.helper is self else resident.make()
        forgotten = [self._forgotten.pop() for _ in range(len(self._forgotten))]
        try:
            self._send(pickle.dumps((resident.number, job, forgotten)))
            answer: Answer = pickle.loads(self._wait(stop) or b"")
        except Exception as error:
            self.is_broken = True
            raise HelperError from error
        if job is not None:
            resident.helper = self
            weakref.finalize(resident, self._forgotten.append, resident.number)
        return answer

    def close(self) -> None:
        self.is_broken = True
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()

    def _listen(self, first: bytes) -> None:
        assert self._process.stdout is not None
        with contextlib.suppress(OSError, ValueError):
            self._send(first)
        with self._process.stdout as stream:
            _read_into(self._answers, stream)

    def _send(self, message: bytes) -> None:
        assert self._process.stdin is not None
        _write(message, self._process.stdin)

    def _wait(self, stop: Stop) -> bytes | None:
        while not stop():
            with contextlib.suppress(queue.Empty):
                return self._answers.get(timeout=_GLANCE)
        self._send(_STOP)
        return self._answers.get()


def serve(questions: IO[bytes], answers: IO[bytes]) -> None:
    """The helper's own loop. It ends with the pipe, or on any error. A job stops as soon as a message is waiting."""
    waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    threading.Thread(target=_read_into, args=(waiting, questions), daemon=True).start()
    jobs: dict[int, Visit[Any]] = {}
    try:
        while (message := waiting.get()) is not None:
            if message != _STOP:
                number, job, forgotten = pickle.loads(message)
                jobs[number] = job or jobs[number]
                _write(pickle.dumps(jobs[number](lambda: not waiting.empty())), answers)
                for old in forgotten:
                    del jobs[old]
    finally:
        os._exit(0)  # a usual exit would wait for the thread that reads


def _write(message: bytes, stream: IO[bytes]) -> None:
    stream.write(len(message).to_bytes(8, "little") + message)
    stream.flush()


def _read_into(messages: queue.SimpleQueue[bytes | None], stream: IO[bytes]) -> None:
    """Every message, and then None."""
    with contextlib.suppress(OSError):
        while len(size := stream.read(8)) == 8:
            messages.put(stream.read(int.from_bytes(size, "little")))
    messages.put(None)
