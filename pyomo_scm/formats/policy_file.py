"""Policies and checkpoints on disk: a zip of one JSON document and NumPy arrays. Nothing in it is ever run.

The file holds the reduced, staged program itself, so a policy never depends on how a later release would compile it.
"""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import issparse

from pyomo_scm.arrays import Sparse
from pyomo_scm.errors import FormatError
from pyomo_scm.formats.atomic import FilePath, replacing
from pyomo_scm.formats.quantity_data import quantities_from_data, quantities_to_data
from pyomo_scm.formats.source_data import source_to_data, variables_from_data
from pyomo_scm.results.policy import Playbook, Policy
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity
from pyomo_scm.uncertainty.source import Source

FORMAT, VERSION = "pyomo_scm policy", 2
_DOCUMENT = "policy.json"
_MOST_BYTES = 16 * 2**30


@cache
def _records() -> dict[str, tuple[Callable[..., Any], list[str]]]:
    """The only kinds of record: each one's class, and the fields that its constructor takes."""
    from pyomo_scm.engines.cuts import CutPool
    from pyomo_scm.methods.benders.blend import Blend
    from pyomo_scm.methods.benders.greedy import Greedy
    from pyomo_scm.methods.rolling import Replanner
    from pyomo_scm.methods.safety_stock.network import Network
    from pyomo_scm.methods.safety_stock.planner import SafetyStockPlanner
    from pyomo_scm.methods.tree_policy import TreeFollower
    from pyomo_scm.program.compile import Label
    from pyomo_scm.program.flat import FlatProgram
    from pyomo_scm.program.problem import Part
    from pyomo_scm.program.staged import Stage
    from pyomo_scm.program.tree import Level
    from pyomo_scm.results.controller import Piece
    from pyomo_scm.uncertainty.history import Transition
    from pyomo_scm.uncertainty.shocks import Shocks

    fields: dict[str, tuple[Callable[..., Any], str]] = {
        "playbook": (Playbook, "flat offset labels price_offset pieces"),
        "label": (Label, "kind item hidden part_of role goodwill"),
        "piece": (Piece, "part controller valuer sharp"),
        "part": (Part, "flat stages money lift price_lift"),
        "program": (
            FlatProgram,
            "periods column_names column_period profit lower upper row_names row_period is_balance matrix rhs "
            "random_profit random_upper random_rhs random_matrix",
        ),
        "stage": (
            Stage,
            "period column_names row_names profit lower upper rhs matrix inflow produce keep transition "
            "random_rhs random_upper random_profit random_matrix random_inflow",
        ),
        "transition": (
            Transition,
            "shocks powers mean_monomials output monomial feature weight quantities features_in features_out "
            "feature_polynomials",
        ),
        "shocks": (Shocks, "sources"),
        "pool": (CutPool, "states cuts weights"),
        "greedy": (Greedy, "part pools engine"),
        "blend": (Blend, "greedy centre share reach"),
        "rolling": (Replanner, "part"),
        "tree": (TreeFollower, "part tree runs safety nearest prices"),
        "level": (Level, "parent probability values"),
        "safety stock": (SafetyStockPlanner, "part network parameters hidden"),
        "network": (Network, " ".join(Network._fields)),
    }
    return {kind: (make, names.split()) for kind, (make, names) in fields.items()}


def save_policy(playbook: Playbook, path: FilePath) -> None:
    write_archive({"playbook": playbook}, path)


def load_policy(path: FilePath) -> Policy:
    """The policy in a file written by `Policy.save`, or in a checkpoint."""
    return Policy(read_archive(path)["playbook"])


def write_archive(content: dict[str, Any], path: FilePath) -> None:
    writer = _Writer()
    root = writer.encode(content)
    document = {"format": FORMAT, "version": VERSION, "content": root, "records": writer.records}
    document["polynomials"] = quantities_to_data(writer.polynomials)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DOCUMENT, json.dumps(document), zipfile.ZIP_DEFLATED, 1)
        for k, array in enumerate(writer.arrays):
            with archive.open(f"{k}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: FilePath) -> dict[str, Any]:
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise FormatError(f"Cannot read {path}: {error.strerror or error}.") from error
    with file, damage_reported(path), zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise FormatError(f"{path} unpacks to more than {_MOST_BYTES >> 30} GiB, the limit for a policy.")
        document = json.loads(archive.read(_DOCUMENT))
        if document["format"] != FORMAT:
            raise FormatError(f"{path} is not a pyomo_scm policy.")
        if document["version"] > VERSION:
            raise FormatError(
                f"{path} has format version {document['version']}, from a newer pyomo_scm; this one reads up to "
                f"version {VERSION}. Upgrade to open it."
            )
        reader = _Reader(archive, quantities_from_data(document["polynomials"], source=path))
        for record in document["records"]:
            if document["version"] == 1 and record["kind"] == "safety stock":
                record["fields"]["hidden"] = 0  # version 1 had no corrections
            reader.records.append(reader.build(record))
        content: dict[str, Any] = reader.decode(document["content"])
        if not isinstance(content["playbook"], Playbook):
            raise TypeError("it holds no policy")
        return content


@contextmanager
def damage_reported(path: FilePath) -> Iterator[None]:
    try:
        yield
    except FormatError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
        MemoryError,
    ) as error:
        raise FormatError(f"{path} is damaged, or is not a pyomo_scm policy ({error}).") from error


class _Writer:
    """A record that is used twice is written once."""

    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []
        self.arrays: list[Any] = []
        self.polynomials: list[Quantity] = []
        self._written: dict[int, int] = {}
        self._kinds = {make: kind for kind, (make, _) in _records().items()}

    def encode(self, value: Any) -> Any:
        if value is None or isinstance(value, str | bool | int | float | np.generic):
            return value.item() if isinstance(value, np.generic) else value
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if issparse(value):
            return {"sparse": self.encode([value.data, value.indices, value.indptr, value.shape])}
        if isinstance(value, Polynomial):
            self.polynomials.append(value)
            return {"polynomial": len(self.polynomials) - 1}
        if isinstance(value, Source):
            return {"source": [value.names[0], source_to_data(value)]}
        if type(value) in self._kinds:
            return {"record": self._record(value)}
        if isinstance(value, dict):
            return {"mapping": self.encode(list(value.items()))}
        return [self.encode(member) for member in value]

    def _record(self, value: Any) -> int:
        if id(value) not in self._written:
            kind = self._kinds[type(value)]
            fields = {name: self.encode(getattr(value, name)) for name in _records()[kind][1]}
            self._written[id(value)] = len(self.records)
            self.records.append({"kind": kind, "fields": fields})
        return self._written[id(value)]


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, polynomials: list[Quantity]) -> None:
        self._archive, self._polynomials = archive, polynomials
        self.records: list[Any] = []

    def build(self, record: dict[str, Any]) -> Any:
        make, names = _records()[record["kind"]]
        return make(**{name: self.decode(record["fields"][name]) for name in names})

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(member) for member in value]
        if not isinstance(value, dict):
            return value
        ((tag, content),) = value.items()
        if tag == "array":
            with self._archive.open(f"{content:d}.npy") as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                member.read()  # reaching the end checks the CRC
                return array
        if tag == "sparse":
            data, indices, starts, shape = self.decode(content)
            matrix = Sparse((data, indices, starts), shape=tuple(shape))
            matrix.check_format()
            return matrix
        if tag == "source":
            return variables_from_data(*content)[0].source
        if tag == "mapping":
            return {tuple(key) if isinstance(key, list) else key: member for key, member in self.decode(content)}
        return {"polynomial": self._polynomials, "record": self.records}[tag][content]
