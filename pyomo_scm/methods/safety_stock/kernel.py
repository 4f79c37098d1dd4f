"""Runs a tape on a vector of paths, and sweeps it backwards for the slope of its last step in every parameter."""

from typing import Any

from pyomo_scm.arrays import SINGLES
from pyomo_scm.engines.compiled import entry, inner
from pyomo_scm.engines.vectors import filled, load, root, store, total, where
from pyomo_scm.methods.safety_stock.tape import ADD, CHOOSE, DRAWN, LAYER, LEARNED, LENGTH, ONE, OVER, TIMES, ZERO

_TINY = 1e-18
_MOMENTUM, _MEMORY = 0.8, 0.98


@inner
def _run(steps: Any, constants: Any, parameters: Any, values: Any, first: int) -> None:
    """Drawn numbers must be in `values` already."""
    store(values, (ZERO, 0), 0.0)
    store(values, (ONE, 0), 1.0)
    for k in range(first, len(steps)):
        kind, c, d = steps[k, 0], steps[k, 3], steps[k, 4]
        if kind == DRAWN:
            continue
        a, b = load(values, (steps[k, 1], 0)), load(values, (steps[k, 2], 0))
        if kind == ADD:
            a += constants[c] * b
        elif kind == CHOOSE:
            a = where(a < b, load(values, (c, 0)), load(values, (d, 0)))
        elif kind == LEARNED:
            a += parameters[c] * b
        elif kind == TIMES:
            a = a * b
        elif kind == OVER:
            a = a / b
        elif kind == LENGTH:
            a = root(a * a + b * b + _TINY * _TINY)
        else:
            for i in range(d):
                a += parameters[c + i] * load(values, (steps[k, 2] + i, 0))
        store(values, (k, 0), a)


@inner
def _credit(slopes: Any, k: int, more: Any) -> None:
    store(slopes, (k, 0), load(slopes, (k, 0)) + more)


@inner
def _sweep(steps: Any, constants: Any, parameters: Any, values: Any, worths: Any, slopes: Any) -> None:
    """`worths` is the last step's slope in each step. It is zero before and after."""
    store(worths, (len(steps) - 1, 0), 1.0)
    for k in range(len(steps) - 1, ONE, -1):
        kind, a, b, c, d = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3], steps[k, 4]
        worth = load(worths, (k, 0))
        store(worths, (k, 0), 0.0)
        if kind == ADD:
            _credit(worths, a, worth)
            _credit(worths, b, constants[c] * worth)
        elif kind == CHOOSE:
            below = load(values, (a, 0)) < load(values, (b, 0))
            _credit(worths, c, where(below, worth, 0.0))
            _credit(worths, d, where(below, 0.0, worth))
        elif kind in (LEARNED, LAYER):
            _credit(worths, a, worth)
            for i in range(max(d, 1)):
                _credit(worths, b + i, parameters[c + i] * worth)
                _credit(slopes, c + i, load(values, (b + i, 0)) * worth)
        elif kind == TIMES:
            _credit(worths, a, load(values, (b, 0)) * worth)
            _credit(worths, b, load(values, (a, 0)) * worth)
        elif kind == OVER:
            worth = worth / load(values, (b, 0))
            _credit(worths, a, worth)
            _credit(worths, b, 0.0 - load(values, (k, 0)) * worth)
        elif kind == LENGTH:
            worth = worth / load(values, (k, 0))
            _credit(worths, a, load(values, (a, 0)) * worth)
            _credit(worths, b, load(values, (b, 0)) * worth)


@entry
def run_nodes(tape: Any, parameters: Any, values: Any, given: Any, wanted: Any, found: Any) -> None:
    """Fill each row of `found` with the wanted numbers, when a row of `given` stands for the first steps."""
    (steps, constants), lanes, first = tape, values.shape[1], ONE + 1
    for start in range(0, len(given), lanes):
        for lane in range(lanes):
            for i in range(given.shape[1]):
                values[first + i, lane] = given[min(start + lane, len(given) - 1), i]
        _run(steps, constants, parameters, values, first + given.shape[1])
        for lane in range(min(lanes, len(given) - start)):
            for i in range(len(wanted)):
                found[start + lane, i] = values[wanted[i], lane]


@entry
def find_slopes(tape: Any, parameters: Any, space: Any, drawn: Any, outcomes: Any, picks: Any, found: Any) -> None:
    """The total slopes over some vectors of paths. For each, `picks` gives every period's vector of `outcomes`."""
    (steps, constants), (values, worths, slopes) = tape, space
    for batch in range(len(picks)):
        for k in drawn:
            store(values, (k, 0), load(outcomes, (picks[batch, steps[k, 2]], steps[k, 1], 0)))
        _run(steps, constants, parameters, values, ONE + 1)
        _sweep(steps, constants, parameters, values, worths, slopes)
    for k in range(len(slopes)):
        found[k] = total(load(slopes, (k, 0)))
        store(slopes, (k, 0), 0.0)


@entry
def climb(parameters: Any, moments: Any, slopes: Any, rates: Any, step: int, pace: float) -> None:
    """A step of Adam, on the sum of the rows of `slopes`. Arrays are padded to whole vectors."""
    for k in range(0, len(parameters), SINGLES):
        slope = filled(slopes, 0.0)
        for lane in range(len(slopes)):
            slope += load(slopes, (lane, k))
        velocity, square = load(moments, (0, k)), load(moments, (1, k))
        velocity += (1 - _MOMENTUM) * (slope + _TINY - velocity)
        square += max(1 - _MEMORY, 1 / step) * (slope * slope + _TINY - square)
        store(moments, (0, k), velocity)
        store(moments, (1, k), square)
        store(parameters, (k,), load(parameters, (k,)) + pace * load(rates, (k,)) * velocity / (root(square) + 1e-6))
