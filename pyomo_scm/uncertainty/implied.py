"""From observed quantities, such as demand, back to the random variables behind them."""

from collections.abc import Iterable, Mapping

from pyomo_scm.errors import ModelError, listing
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity

_TOLERANCE = 1e-6  # recorded figures are often rounded to about six digits


def implied_values(observed: Iterable[tuple[str, Quantity, float]], known: Mapping[str, float]) -> dict[str, float]:
    """`known`, with the values that make each (label, quantity, number) hold.

    An observation settles a variable when that is its only unknown and it is linear in it.
    """
    values, waiting = dict(known), list(observed)
    while waiting:
        stuck = [entry for entry in waiting if not _settle(*entry, values)]
        if len(stuck) == len(waiting):
            label, quantity, _ = stuck[0]
            names = listing(map(repr, _unknown(quantity, values)))
            raise ModelError(f"{label} does not settle the values of {names}. Give them by name.")
        waiting = stuck
    return values


def _unknown(quantity: Quantity, values: Mapping[str, float]) -> list[str]:
    return [v.name for v in quantity.variables if v.name not in values] if isinstance(quantity, Polynomial) else []


def _settle(label: str, quantity: Quantity, number: float, values: dict[str, float]) -> bool:
    unknown = _unknown(quantity, values)
    if len(unknown) > 1:
        return False
    if unknown and isinstance(quantity, Polynomial):
        (variable,) = (v for v in quantity.variables if v.name == unknown[0])
        step = variable.source.magnitude(variable.name)
        at = [quantity.evaluate({**values, variable.name: k * step}) for k in (0, 1, 2)]
        value = step * (number - at[0]) / (at[1] - at[0]) if at[1] != at[0] else variable.mean()
        found = quantity.evaluate({**values, variable.name: value})
        if max(abs(at[0] - 2 * at[1] + at[2]), abs(found - number)) > _TOLERANCE * max(map(abs, [*at, number])):
            return False
        values[variable.name] = value
        return True
    found = quantity.evaluate(values) if isinstance(quantity, Polynomial) else quantity
    if abs(found - number) > _TOLERANCE * max(abs(found), abs(number)):
        raise ModelError(f"{label} is given as {number:g}, but the model makes it {found:g}.")
    return True
