"""Importing mpi-sppy, keeping it quiet, and saying so when a release of it does not fit."""

import contextlib
import importlib
import io
import sys
from collections.abc import Iterator
from typing import Any

from pyomo_scm.errors import library_error
from pyomo_scm.running.team import world


def import_quietly(module: str) -> Any:
    """One of mpi-sppy's modules. Importing the first of them prints, and starts MPI if there is one."""
    if "mpisppy" not in sys.modules:
        with _broken_mpi_hidden(), contextlib.redirect_stdout(io.StringIO()):
            importlib.import_module("mpisppy")
        _print_to(None)
    return importlib.import_module(f"mpisppy.{module}")


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    before = _print_to(None)
    try:
        yield
    finally:
        _print_to(before)


@contextlib.contextmanager
def relying_on_mpisppy() -> Iterator[None]:
    """Around code that uses its private names. These are the errors of a moved module, attribute or argument."""
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        raise library_error("mpi-sppy", "Progressive hedging and ScenarioCreator", error) from error


def _print_to(stream: Any) -> Any:
    """Redirect its timer's messages, if it still has that timer, and give their old stream."""
    timer: Any = getattr(sys.modules["mpisppy"], "tt_timer", None)
    if not hasattr(timer, "ostream"):
        return None
    before, timer.ostream = timer.ostream, stream
    return before


@contextlib.contextmanager
def _broken_mpi_hidden() -> Iterator[None]:
    """mpi-sppy runs on one process if mpi4py is missing, but fails if mpi4py finds no MPI library."""
    modules: dict[str, Any] = sys.modules
    try:
        importlib.import_module("mpi4py.MPI")
        broken = False
    except (ImportError, RuntimeError, OSError):
        broken = True
    if broken:
        world()  # an error under mpiexec, where each rank would otherwise think that it is alone
        modules["mpi4py.MPI"] = None  # makes importing it an ImportError
    try:
        yield
    finally:
        if broken:
            del modules["mpi4py.MPI"]
