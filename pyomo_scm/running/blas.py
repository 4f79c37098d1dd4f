"""Holds BLAS to one thread: the products here are small, and its threads would fight the team's."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    return _libraries(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """The search takes a good part of a tiny solve. Only an import loads a library, so only then is it repeated."""
    return ThreadpoolController()
