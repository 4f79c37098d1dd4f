"""`pyomo-scm init`: write a small, working chain to be overwritten with one's own."""

import argparse
import os
import shlex
from pathlib import Path
from typing import Any

from pyomo_scm.cli.outputs import write_outputs
from pyomo_scm.errors import FormatError
from pyomo_scm.running.team import launched_rank


def add_parser(subparsers: Any) -> None:
    summary = "write a template to fill in"
    parser = subparsers.add_parser("init", help=summary, description=summary.capitalize() + ".")
    meaning = "a workbook (.xlsx), an instance file (.toml), or a folder of CSV files (chain.xlsx)"
    parser.add_argument("path", nargs="?", default="chain.xlsx", metavar="PATH", help=meaning)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    if launched_rank() == 0 and (code := write_outputs([(arguments.path, _write)], quiet=True)):
        return code
    path = shlex.quote(arguments.path)
    print(f"Wrote {path}. Put your own chain in place of its example, then run:")
    print(f"  pyomo-scm check {path}\n  pyomo-scm solve {path}")
    return 0


def _write(path: str) -> None:
    from pyomo_scm.formats.template import write_template

    if os.path.lexists(path) and not (os.path.isdir(path) and not any(Path(path).glob("*.[cC][sS][vV]"))):
        raise FormatError(f"{path} already exists or holds tables, and init overwrites nothing. Give another name.")
    write_template(path)
