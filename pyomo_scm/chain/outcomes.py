"""The distribution of a yield, cost or lead time, drawn afresh each period or with memory."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.polynomial import Quantity
from pyomo_scm.uncertainty.variables import Continuous, Discrete, joint_discrete


@dataclass(frozen=True)
class Outcomes:
    """Distinct values in rising order with their probabilities, or a frozen SciPy distribution."""

    name: str
    values: list[float]
    probabilities: list[float]
    distribution: Any = None

    @classmethod
    def read(cls, given: Any, name: str) -> "Outcomes":
        """From a mapping of value to probability, a list of equally likely values, or a SciPy distribution."""
        if hasattr(given, "ppf"):
            return cls(name, [], [], Continuous(given, period=1, name=name).source.distribution)
        values, probabilities = (list(given), list(given.values())) if isinstance(given, Mapping) else (given, None)
        source = Discrete(values, probabilities, period=1, name=name).source.restricted([name])
        return cls(name, source.table[:, 0].tolist(), source.probabilities.tolist())

    @property
    def least(self) -> float:
        return self.values[0] if self.values else float(self.distribution.support()[0])

    def require_table(self, reason: str) -> None:
        if not self.values:
            raise ModelError(f"{reason} needs a list of values for {self.name!r}: see processes.discretize.")

    def draw(self, period: int) -> Quantity:
        name = f"{self.name}[{period}]"
        if not self.values:
            return Continuous(self.distribution, period=period, name=name)
        return Discrete(self.values, self.probabilities, period=period, name=name)

    def hazards(self) -> list[float]:
        """For each value, its probability given that it is none of the smaller ones."""
        tails = list(itertools.accumulate(reversed(self.probabilities)))[::-1]
        return [probability / tail for probability, tail in zip(self.probabilities, tails, strict=True)]

    def indicators(self, periods: Iterable[int], persistence: float) -> list[dict[int, Quantity]]:
        """For each value, 1 in the periods when it holds and else 0. The last one repeats with `persistence`."""
        count = len(self.values)
        held: dict[int, list[Quantity]] = {}
        state: list[Quantity] = []
        for t in periods:
            names = [f"{self.name}={value:.12g}[{t}]" for value in self.values]
            if state:
                chances = [*((1 - persistence) * p for p in self.probabilities), persistence]
                names.append(f"{self.name} repeats[{t}]")
                *drawn, repeats = joint_discrete(np.eye(count + 1), chances, period=t, names=names)
                state = [new + repeats * old for new, old in zip(drawn, state, strict=True)]
            else:
                state = list(joint_discrete(np.eye(count), self.probabilities, period=t, names=names))
            held[t] = state
        return [{t: state[k] for t, state in held.items()} for k in range(count)]


def happens(probability: float, period: int, name: str) -> Quantity:
    """A variable that is 1 with `probability`, and else 0."""
    if probability in (0, 1):
        return probability
    return Discrete([0, 1], [1 - probability, probability], period=period, name=name)
