"""Variables that only ever appear added together. Their sum can have a rare tail where none of them has."""

from collections.abc import Iterable, Mapping

from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, RandomVariable, Sum, walk
from pyomo_scm.uncertainty.shocks import Shocks

Summands = Mapping[str, tuple[object, float]]


def summands(quantities: Iterable[Quantity]) -> Summands:
    """For each variable that appears only in sums, a key that it shares with its fellows, and its weight among them."""
    roots = list(quantities)
    alone: set[object] = set(roots)
    uses: dict[Polynomial, list[tuple[int, float]]] = {}
    for k, node in enumerate(walk(roots)):
        if isinstance(node, Sum):
            for term, weight in node.terms.items():
                uses.setdefault(term, []).append((k, weight))
        else:
            alone.update(node.children)
    return {
        term.name: (tuple((k, f"{weight / found[0][1]:.12e}") for k, weight in found), found[0][1])
        for term, found in uses.items()
        if isinstance(term, RandomVariable) and term not in alone
    }


def grouped(shocks: Shocks, known: Summands) -> list[dict[int, float]]:
    """A period's sources by number, with their weights: those of one sum together, and each other alone."""
    groups: dict[object, dict[int, float]] = {}
    for k, source in enumerate(shocks.sources):
        key, weight = known.get(source.names[0], (k, 1.0)) if len(source.names) == 1 else (k, 1.0)
        groups.setdefault(key, {})[k] = weight
    return list(groups.values())
