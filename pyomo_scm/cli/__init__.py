"""The `pyomo-scm` command. Each module named in `program.COMMANDS` is one sub-command."""

from pyomo_scm.cli.program import main

__all__ = ["main"]
