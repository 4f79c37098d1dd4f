"""The arguments that name a chain, which the commands share."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyomo_scm as scm
from pyomo_scm.cli.ranks import on_every_rank
from pyomo_scm.errors import FormatError, OptionError, suggest

if TYPE_CHECKING:
    from pyomo_scm.formats.tables.reading import Reading

_TABLE_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".csv", ".tsv")


def add_chain_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="an instance file, a workbook, a folder of CSV files, or a .sof.json file"
    )
    group = parser.add_argument_group("reading")
    group.add_argument("--chain", type=int, metavar="N", help="read chain N of the Willems workbook")
    group.add_argument("--periods", type=int, metavar="T", help="the horizon of a Willems chain (12) or of tables")
    group.add_argument("--lead", type=int, metavar="L", help="periods on a Willems chain's longest path (4)")
    add_text_arguments(group)


def add_text_arguments(group: Any) -> None:
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the tables' decimal mark, . or ,")
    group.add_argument("--encoding", metavar="NAME", help="the code page of text that is not Unicode, such as cp1251")


def is_policy_graph(file: str) -> bool:
    return Path(file).suffix.lower() == ".json" and not Path(file).is_dir()


def load_model(arguments: argparse.Namespace) -> Any:
    """The chain, or the Pyomo model of a StochOptFormat file."""
    if not is_policy_graph(arguments.file):
        return load_chain(arguments)
    if misplaced := [name for name in ("chain", "periods", "lead", "decimal") if getattr(arguments, name) is not None]:
        raise OptionError(f"--{misplaced[0]} does not apply to a StochOptFormat file.")
    return on_every_rank(lambda: scm.read_stochoptformat(arguments.file, encoding=arguments.encoding))


def load_valid_model(arguments: argparse.Namespace) -> Any:
    if isinstance(model := load_model(arguments), scm.SupplyChain):
        on_every_rank(model.validate)
    return model


def load_chain(arguments: argparse.Namespace) -> scm.SupplyChain:
    """The chain that the arguments name. Under mpiexec, every rank must call this."""
    return load_source(arguments)[0]


def load_source(arguments: argparse.Namespace) -> "tuple[scm.SupplyChain, Reading | None]":
    flags = {name: getattr(arguments, name) for name in ("chain", "periods", "lead", "decimal", "encoding")}
    return on_every_rank(lambda: read_source(arguments.file, **flags))


def read_chain(file: str, **flags: Any) -> scm.SupplyChain:
    return read_source(file, **flags)[0]


def read_source(file: str, **flags: Any) -> "tuple[scm.SupplyChain, Reading | None]":
    """Read a file of any kind, with those of the flags that are not None. Tables come with their reading."""
    from pyomo_scm.formats.tables import read_file

    path, given = Path(file), {name: value for name, value in flags.items() if value is not None}
    try:
        if not path.exists():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise FormatError(f"There is no file {path}.{suggest(path.name, beside)}")
    except OSError as error:
        raise FormatError(f"Cannot read {path}: {error.strerror}.") from error
    read: Callable[..., Any]
    if "chain" in given:
        read, what, allowed = scm.read_willems, "a Willems chain", ["chain", "periods", "lead"]
    elif path.is_dir() or path.suffix.lower() in _TABLE_SUFFIXES:
        what = "tables. For a Willems chain, add --chain N"
        read, allowed = read_file, ["periods", "decimal", "encoding"]
    elif is_policy_graph(file):
        raise FormatError(f"{path} is taken for StochOptFormat, which holds no chain. This needs a chain.")
    else:
        read, what, allowed = scm.read_instance, "an instance file", ["encoding"]
    if misplaced := [name for name in given if name not in allowed]:
        raise OptionError(f"--{misplaced[0]} does not apply to {what}.")
    found: Any = read(path, **given)
    return (found.chain, found) if read is read_file else (found, None)
