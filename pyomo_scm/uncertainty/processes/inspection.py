"""Looking at a process before planning with it: sample paths, and whether it can go negative."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.periods import number, whole
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, evaluate, variables_of
from pyomo_scm.uncertainty.shocks import shocks_by_period
from pyomo_scm.uncertainty.signs import SignCheck, check_signs_of


def sample(
    process: Sequence[Quantity] | Mapping[str, Sequence[Quantity]], paths: int = 100, *, seed: int = 0
) -> pd.DataFrame:
    """Paths of a process: a row for each path, and a column for each period.

    Several processes, by name, are drawn together. The rows are then indexed by series and path.
    """
    paths, rng = whole(paths, "paths", 1, 10**8), np.random.default_rng(whole(seed, "seed", 0, 2**64))
    named = process if isinstance(process, Mapping) else {"": process}
    series = {name: _quantities(values) for name, values in named.items()}
    if len({len(values) for values in series.values()}) != 1:
        raise ModelError("Give one process, or several of the same length by name.")
    quantities = [quantity for values in series.values() for quantity in values]
    variables = variables_of(quantities)
    drawn: dict[str, Floats] = {}
    for shocks in shocks_by_period(variables, max((variable.period for variable in variables), default=0)):
        drawn.update(zip(shocks.names, shocks.sample(paths, rng).T, strict=True))
    table = np.array([np.broadcast_to(values, paths) for values in evaluate(quantities, drawn)], dtype=np.float64)
    frames = {
        name: pd.DataFrame(
            part.T, index=pd.RangeIndex(paths, name="path"), columns=pd.RangeIndex(1, len(part) + 1, name="period")
        )
        for name, part in zip(series, np.split(table, len(series)), strict=True)
    }
    return pd.concat(frames, names=["series"]) if isinstance(process, Mapping) else frames[""]


def can_go_negative(process: Quantity | Sequence[Quantity]) -> SignCheck:
    """Check a polynomial or a process. The answer is false only when a negative value is proved impossible.

    Print it for the period and an outcome that shows the fault.
    """
    if not isinstance(process, Iterable):
        return check_signs_of([(None, _quantities([process])[0])])
    return check_signs_of(list(enumerate(_quantities(process), 1)))


def _quantities(process: Iterable[Quantity]) -> list[Quantity]:
    if not isinstance(process, Iterable) or isinstance(process, str | Mapping) or not (values := list(process)):
        raise ModelError(f"A process is a list with one quantity a period, not {process!r}.")
    return [
        q if isinstance(q, Polynomial) else number(q, f"Period {t} of the process") for t, q in enumerate(values, 1)
    ]
