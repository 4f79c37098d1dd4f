"""`pyomo-scm init`: write a small, working chain to be overwritten with one's own, or start one from a history."""

import argparse
import os
import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pyomo_scm.calendars.scales import length_of
from pyomo_scm.cli.loading import add_text_arguments
from pyomo_scm.cli.outputs import write_outputs
from pyomo_scm.errors import FormatError, OptionError
from pyomo_scm.running.team import launched_rank


def add_parser(subparsers: Any) -> None:
    summary = "write a template to fill in"
    parser = subparsers.add_parser("init", help=summary, description=summary.capitalize() + ".")
    meaning = "a workbook (.xlsx), an instance file (.toml), or a folder of CSV files (chain.xlsx)"
    parser.add_argument("path", nargs="?", default="chain.xlsx", metavar="PATH", help=meaning)
    group = parser.add_argument_group("starting from a sales history")
    group.add_argument("--history", metavar="FILE", help="a CSV file or workbook of past sales; each item gets a row")
    group.add_argument("--period-length", metavar="LENGTH", help="such as week or month (the history's own, or week)")
    add_text_arguments(group)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    if arguments.history is None and (arguments.period_length or arguments.decimal or arguments.encoding):
        raise OptionError("--period-length, --decimal and --encoding apply only with --history.")
    if arguments.history is not None and Path(arguments.path).suffix.lower() == ".toml":
        raise OptionError("An instance file holds no history. Give a workbook (.xlsx) or a folder.")
    if launched_rank() == 0:
        _check_is_new(arguments.path)
        if code := write_outputs([(arguments.path, _writer(arguments))], quiet=True):
            return code
    path = shlex.quote(arguments.path)
    task = "Fill in each ? in productions, demand and stock"
    print(f"Wrote {path}. {task if arguments.history else 'Put your own chain in place of its example'}, then run:")
    print(f"  pyomo-scm check {path}\n  pyomo-scm solve {path}")
    return 0


def _check_is_new(path: str) -> None:
    if os.path.lexists(path) and not (os.path.isdir(path) and not any(Path(path).glob("*.[cC][sS][vV]"))):
        raise FormatError(f"{path} already exists or holds tables, and init overwrites nothing. Give another name.")


def _writer(arguments: argparse.Namespace) -> Callable[[str], None]:
    from pyomo_scm.formats.starter import starter_tables
    from pyomo_scm.formats.tables.writing import write_cells
    from pyomo_scm.formats.template import write_template

    if arguments.history is None:
        return write_template
    length = None if arguments.period_length is None else length_of(arguments.period_length)
    return partial(write_cells, starter_tables(arguments.history, length, arguments.decimal, arguments.encoding))
