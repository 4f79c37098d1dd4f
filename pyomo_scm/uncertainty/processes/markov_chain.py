"""A quantity that moves among a few values, with chances that depend on where it is."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import ModelError, listing
from pyomo_scm.uncertainty.moves import move_name
from pyomo_scm.uncertainty.periods import number, whole
from pyomo_scm.uncertainty.polynomial import MAX_DEGREE, Quantity, linear
from pyomo_scm.uncertainty.processes.draws import Draws, Process
from pyomo_scm.uncertainty.source import coupled
from pyomo_scm.uncertainty.variables import joint_discrete

_MOST_STATES = 30  # a period's moves take the fourth power of this in memory


def markov(periods: int, *, name: str, values: Sequence[float], transition: Any, first: float) -> Process:
    """`first` in period 1, and then the variable `name[t]`, which takes one of the `values`.

    `transition[i][j]` is the chance of going from `values[i]` to `values[j]`.
    It may stand in costs and yields, as well as in demands and capacities.
    """
    draws = Draws(whole(periods, f"The periods of {name!r}", 1, MAX_DEGREE), name, "gamma", None)
    levels = [number(value, draws.label("values")) + 0.0 for value in draws.each(values)]
    if len(set(levels)) < len(levels) or not 0 < len(levels) <= _MOST_STATES:
        raise ModelError(f"{name!r} needs from 1 to {_MOST_STATES} values, all different.")
    if number(first, draws.label("first value")) not in levels:
        raise ModelError(f"{draws.label('first value')}, {first}, is not one of {listing(f'{v:g}' for v in levels)}.")
    chances = _checked(transition, levels, name)
    state: dict[int, Quantity] = {levels.index(first): 1.0}
    found: Process = [float(first)]
    for t in draws.span[1:]:
        names = [move_name(f"{name}[{t}]", levels[i], after) for i in state for after in levels]
        moves = iter(joint_discrete(*_moves(chances[list(state)]), period=t, names=names))
        taken = [[here * next(moves) for _ in levels] for here in state.values()]
        state = {j: linear((1, row[j]) for row in taken) for j in range(len(levels))}
        found.append(linear((levels[j], there) for j, there in state.items()))
    return found


def _checked(transition: Any, levels: list[float], name: str) -> Floats:
    count = len(levels)
    try:
        chances = np.array(transition, dtype=float)
    except (TypeError, ValueError):
        chances = np.zeros(0)
    if chances.shape not in ((count, count), (count * count,)):
        raise ModelError(f"The transition of {name!r} needs {count} rows of {count} probabilities, one for each value.")
    chances = chances.reshape(count, count)
    for k, row in enumerate(chances):
        label = f"Row {k + 1} of the transition of {name!r}, from the value {levels[k]:g},"
        if not (row >= 0).all():
            raise ModelError(f"{label} holds {row.min():g}, which is no probability.")
        if abs(row.sum() - 1) > 1e-6:
            raise ModelError(f"{label} adds up to {row.sum():.8g}, not 1.")
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _moves(chances: Floats) -> tuple[Floats, Floats]:
    """One uniform draw moves every state, which takes few outcomes. Each outcome's moves, and its probability."""
    picks, probabilities = coupled(chances)
    return np.hstack([np.eye(chances.shape[1])[picked] for picked in picks]), probabilities
