"""Numba's cache on disk, as a convenience: a missing, full or damaged one costs a compilation, and no more."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba


def cached(function: Callable[..., Any], **settings: Any) -> Any:
    """`numba.njit`, with a cache if there is a folder for one."""
    try:
        kernel = numba.njit(cache=True, **settings)(function)
    except (RuntimeError, OSError):
        return numba.njit(**settings)(function)
    if hasattr(kernel, "_cache"):  # private to Numba
        kernel._cache = _Forgiving(kernel._cache)
    return kernel


class _Forgiving:
    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # a damaged file can raise anything
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            self._cache.save_overload(*arguments)


class NotCachedError(Exception):
    """A kernel would have to be compiled."""


@contextlib.contextmanager
def compiling_forbidden() -> Iterator[None]:
    """On this thread, a kernel that is neither in memory nor in the cache raises `NotCachedError`."""
    from numba.core import event

    thread = threading.get_ident()

    class Refuser(event.Listener):
        def on_start(self, happening: Any) -> None:
            if threading.get_ident() == thread:
                raise NotCachedError

        def on_end(self, happening: Any) -> None:
            """Numba requires both methods."""

    with event.install_listener("numba:compile", Refuser()):
        yield
