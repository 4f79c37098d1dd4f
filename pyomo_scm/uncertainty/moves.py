"""Between a Markov chain's value, which users give and see, and the independent moves that the solvers draw.

A period's source says where each state would go: `price[3]: 10 -> 12` is 1 if 10 would be followed by 12, and else 0.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pyomo_scm.errors import ModelError, listing
from pyomo_scm.uncertainty.source import Source


def move_name(observed: str, before: float, after: float) -> str:
    return f"{observed}: {repr(before).removesuffix('.0')} -> {repr(after).removesuffix('.0')}"


def observed_names(sources: Iterable[Source]) -> list[str]:
    return [name for source in sources for name in ([source.moves[0].observed] if source.moves else source.names)]


def with_moves(sources: Iterable[Source], given: Mapping[str, Any]) -> dict[str, Any]:
    """The given values, numbers or arrays, and the moves that lead to each observed value from any state."""
    found = dict(given)
    for source in (source for source in sources if source.moves and source.moves[0].observed in given):
        observed, values = source.moves[0].observed, {move.after for move in source.moves}
        # Moves to a value of 0 are left out where nothing later depends on them.
        values |= {0.0} if source.table.sum(axis=1).min() < len({move.before for move in source.moves}) else set()
        seen = np.asarray(given[observed])
        matches = {value: np.isclose(seen, value, 1e-9, 0) for value in values if seen.dtype.kind in "biuf"}
        if not matches or not np.any(list(matches.values()), axis=0).all():
            choices = listing(f"{value:g}" for value in sorted(values))
            raise ModelError(
                f"{observed!r} must be one of its Markov chain's values, {choices}; not {given[observed]!r}."
            )
        found |= {name: 1.0 * matches[move.after] for name, move in zip(source.names, source.moves, strict=True)}
    return found


def as_observed(sources: Iterable[Source], drawn: Mapping[str, Any]) -> dict[str, Any]:
    """Paths with each Markov chain's values in place of its moves. The sources are in order of period."""
    found: dict[str, Any] = {}
    last: dict[str, Any] = {}
    for source in sources:
        if not source.moves:
            found |= {name: drawn[name] for name in source.names}
            continue
        observed = source.moves[0].observed
        chain, befores = observed.rpartition("[")[0], {move.before for move in source.moves}
        before = last[chain] if len(befores) > 1 and chain in last else source.moves[0].before
        pairs = zip(source.names, source.moves, strict=True)
        found[observed] = last[chain] = sum(move.after * drawn[name] * (before == move.before) for name, move in pairs)
    return found
