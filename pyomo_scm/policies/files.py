"""Policies and checkpoints on disk.

The file holds the reduced, staged program itself, so a policy never depends on how a later release would compile it.
"""

import contextlib
import os
import zipfile
from pathlib import Path
from typing import Any

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.archive.records import Reader, Writer, opened
from pyomo_scm.errors import FormatError
from pyomo_scm.formats.quantity_data import quantities_from_data, quantities_to_data
from pyomo_scm.formats.source_data import source_to_data, variables_from_data

# Importing a kind of policy is what lets its record be read, so a new kind is added here.
from pyomo_scm.policies import averaged, blend, fixed_schedule, integer_greedy, repair, replanning, rewarded, tree  # noqa: F401
from pyomo_scm.policies.by_block import policy as block_policy  # noqa: F401
from pyomo_scm.policies.flat_policy import FlatPolicy
from pyomo_scm.policies.safety_stock import policy  # noqa: F401
from pyomo_scm.policies.tables import policy as table_policy  # noqa: F401
from pyomo_scm.program.problem import Part
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, in_periods
from pyomo_scm.uncertainty.source import Source

FORMAT, VERSION = "pyomo_scm policy", 7
_DOCUMENT = "policy.json"
_INPUT_SUFFIXES = (".toml", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".csv", ".tsv", ".json")


def write_policy(content: dict[str, Any], path: FilePath) -> None:
    """`content` has the "playbook", and for a checkpoint the "training"."""
    _check_not_an_input(path)
    polynomials: list[Quantity] = []

    def encode_random(value: Any) -> Any:
        if isinstance(value, Polynomial):
            polynomials.append(value)
            return {"polynomial": len(polynomials) - 1}
        return {"source": [value.names[0], source_to_data(value)]} if isinstance(value, Source) else None

    writer = Writer(encode_random)
    document = {"format": FORMAT, "version": VERSION, "content": writer.encode(content)}
    # A resumed solve holds the model's variables and the checkpoint's copies of them.
    writer.write(path, _DOCUMENT, document | {"polynomials": quantities_to_data(polynomials, copies=True)})


def read_policy(path: FilePath) -> dict[str, Any]:
    with opened(path, _DOCUMENT, FORMAT, VERSION) as (archive, document):
        polynomials = quantities_from_data(document["polynomials"], source=path)
        random: dict[str, Any] = {
            "polynomial": polynomials.__getitem__,
            "source": lambda data: variables_from_data(*data)[0].source,
        }
        reader = Reader(archive, document["records"], random)
        content: dict[str, Any] = reader.decode(document["content"])
        for part in (each for each in reader.records if isinstance(each, Part) and each.flat.true_periods):
            _put_in_stages(part)
        if not isinstance(content["playbook"], FlatPolicy):
            raise TypeError("it holds no policy")
        return content


def _put_in_stages(part: Part) -> None:
    """A file has each random variable once, in the user's period. A part sees it in a stage, which may be another."""
    flat, stage_of = part.flat, {name: k for k, s in enumerate(part.stages, 1) for name in s.transition.shocks.names}
    moved = in_periods(flat.random_quantities(), lambda variable: stage_of[variable.name])
    groups: list[dict[Any, Quantity]] = [flat.random_profit, flat.random_upper, flat.random_rhs, flat.random_matrix]
    for group in groups:
        group.update({place: moved.get(quantity, quantity) for place, quantity in group.items()})


def _check_not_an_input(path: FilePath) -> None:
    file = Path(os.path.realpath(path))
    if file.suffix.lower() in _INPUT_SUFFIXES and os.path.isfile(file) and file.stat().st_size:
        with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
            if _DOCUMENT in archive.namelist():
                return
        raise FormatError(
            f"Cannot write {path}: a policy never replaces a {file.suffix} file of data. Give another name."
        )
