"""How an unconstrained order becomes a lot, recorded on a tape so that it has slopes.

A lot is placed when projected stock is below its reorder point, and tops it up to the make's target: an (s, S) rule.
Training replaces that jump by a ramp, on which a share of the lot is made for a share of its fixed cost. The slope
along the ramp adds up to what the lot gains, so the reorder point moves to where ordering and waiting earn the same.
"""

from __future__ import annotations

import math

from pyomo_scm.policies.safety_stock.layout import Layout
from pyomo_scm.policies.safety_stock.lots import Lots
from pyomo_scm.policies.safety_stock.tape import ONE, ZERO, Number, Tape

_NEARLY = 1e-5  # of a multiple: above single precision's rounding, which must not add a whole one
# Of the ramp's slope, the share that passes on to the stock. In full it is unbiased, but grows at every ramp on a path.
_PASSED_ON = 0.3


class LotRules:
    def __init__(self, layout: Layout, tape: Tape, lots: Lots) -> None:
        self._layout, self._tape, self._lots = layout, tape, lots

    def is_placed(self, j: int, short: Number) -> Number:
        """1 or 0, or in training a share. `short` is how much would bring projected stock up to nothing."""
        tape, first = self._tape, self._layout.lot_parameter[j]
        past = tape.learned(tape.through(tape.add(ZERO, _PASSED_ON, short), short), first, ONE)
        ramp = tape.ramp(past, tape.learned(ZERO, first + 1, ONE))
        # In the first stage all paths are alike, so a reorder point that is off their ramp would never move.
        return ramp if self._layout.network.column_period[j] else tape.leaky(ramp, first)

    def rounded_up(self, j: int, order: Number) -> Number:
        tape, size = self._tape, self._lots.multiple[j]
        return tape.add(ZERO, -size, tape.floor(tape.add(tape.constant(_NEARLY), -1 / size, order))) if size else order

    def lot(self, j: int, order: Number, short: Number) -> Number:
        """The order, or the least that is allowed. Then the target has no effect, and so gets no slope."""
        tape, least = self._tape, self._tape.constant(self._least(j))
        smallest = least
        if self._lots.minimum[j]:  # more stock does not shrink a minimum order, but on average it saves a later one
            smallest = tape.through(tape.learned(ZERO, self._layout.lot_parameter[j] + 2, short), least)
        return tape.choose(order, least, smallest, self.rounded_up(j, order))

    def as_in_older_files(self, j: int, short: Number) -> Number:
        """Nothing until the shortfall passes a threshold, and then an extra on top of it."""
        tape, first = self._tape, self._layout.lot_parameter[j]
        order = tape.learned(short, first + 1, ONE)
        if size := self._lots.multiple[j]:
            order = tape.add(ZERO, size, tape.floor(tape.add(ZERO, 1 / size, order)))
        if self._lots.switch[j] < 0:
            return order
        return tape.choose(tape.learned(ZERO, first, ONE), short, tape.most(order, tape.constant(self._least(j))), ZERO)

    def _least(self, j: int) -> float:
        size, least = self._lots.multiple[j], self._lots.minimum[j]
        return float(size * max(math.ceil(least / size - 1e-9), 1) if size else least)
