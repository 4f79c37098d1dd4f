"""The arguments that name a chain, which the commands share."""

import argparse
from pathlib import Path

import pyomo_scm as scm
from pyomo_scm.cli.ranks import on_every_rank
from pyomo_scm.errors import FormatError, OptionError, suggest

_TABLE_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".csv", ".tsv")


def add_chain_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an instance file, a workbook, or a folder of CSV files")
    group = parser.add_argument_group("reading")
    group.add_argument("--chain", type=int, metavar="N", help="read chain N of the Willems workbook")
    group.add_argument("--periods", type=int, metavar="T", help="the horizon of a Willems chain (12) or of tables")
    group.add_argument("--lead", type=int, metavar="L", help="periods on a Willems chain's longest path (4)")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the tables' decimal mark, . or ,")
    group.add_argument("--encoding", metavar="NAME", help="the code page of text that is not Unicode, such as cp1251")


def load_chain(arguments: argparse.Namespace) -> scm.SupplyChain:
    """The chain that the arguments name. Under mpiexec, every rank must call this."""
    return on_every_rank(lambda: _read(arguments))


def _read(arguments: argparse.Namespace) -> scm.SupplyChain:
    path = Path(arguments.file)

    def given(what: str, *allowed: str) -> dict[str, object]:
        values = {name: getattr(arguments, name) for name in ("periods", "lead", "decimal", "encoding")}
        for name, value in values.items():
            if value is not None and name not in allowed:
                raise OptionError(f"--{name} does not apply to {what}.")
        return {name: value for name, value in values.items() if value is not None}

    try:
        if not path.exists():
            beside = [str(other) for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise FormatError(f"There is no file {path}.{suggest(path, beside)}")
    except OSError as error:
        raise FormatError(f"Cannot read {path}: {error.strerror}.") from error
    if arguments.chain is not None:
        return scm.read_willems(path, arguments.chain, **given("a Willems chain", "periods", "lead"))
    if path.is_dir() or path.suffix.lower() in _TABLE_SUFFIXES:
        what = "tables. For a Willems chain, add --chain N"
        return scm.read_tables(path, **given(what, "periods", "decimal", "encoding"))
    return scm.read_instance(path, **given("an instance file", "encoding"))
