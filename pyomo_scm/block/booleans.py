"""When the binary variables that `core.logical_to_linear` makes are decided."""

import weakref
from typing import Any

import pyomo.environ as pyo

from pyomo_scm.block.block import chain_period
from pyomo_scm.block.periods import assigned_period, is_decided_before


def binary_periods(model: Any) -> dict[int, int]:
    """By the id of each binary variable, the period that was stated for it or for its BooleanVar.

    An auxiliary variable only follows the modeller's own, so it waits for the last of them.
    """
    periods, auxiliary = {}, []
    for boolean in model.component_data_objects(pyo.BooleanVar, active=True):
        # Asked for a binary that it lacks, a BooleanVar may add one to the model.
        if not isinstance(boolean._associated_binary, weakref.ref):
            continue
        binary, (block, placed) = boolean.get_associated_binary(), chain_period(boolean)
        if boolean.parent_component().local_name == "augmented_vars":
            auxiliary.append(id(binary))
        elif period := assigned_period(binary) or assigned_period(boolean) or (0 if block is None else placed):
            periods[id(binary)] = period
    return periods | dict.fromkeys(auxiliary, max(periods.values(), default=1))


def binaries_decided_before(model: Any) -> set[int]:
    """The ids of the binary variables whose BooleanVar comes before its period's random variables."""
    booleans = model.component_data_objects(pyo.BooleanVar, active=True)
    linked = (boolean for boolean in booleans if isinstance(boolean._associated_binary, weakref.ref))
    return {id(boolean.get_associated_binary()) for boolean in linked if is_decided_before(boolean)}
