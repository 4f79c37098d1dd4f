"""Mutable Params that stand for random quantities, and hold their means."""

import inspect
from collections.abc import Mapping
from typing import Any

from pyomo.core.base.param import IndexedParam, ScalarParam
from pyomo.environ import Reals

from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity

# Pyomo's calls that rewrite a model, and the transformations that read Params without building their values into it.
_REWRITES = frozenset({"apply_to", "create_using", "fbbt"})
_ONLY_READ = frozenset({"InitMidpoint", "InitZero", "AddSlackVariables"})


class _Random:
    """Keeps each entry's polynomial and mean, until the entry is set to a number."""

    random: dict[Any, tuple[Quantity, float]]
    _constructed: bool | None

    def _validate_value(self, index: Any, value: Any, validate_domain: bool = True, data: Any = None) -> None:
        """Pyomo calls this on every assignment, so it also sees one that leaves the value as it was."""
        if isinstance(value, Polynomial):
            data._value = value.mean()
            self.random[data.index()] = value, data._value
            return
        super()._validate_value(index, value, validate_domain, data)  # type: ignore[misc]
        if self._constructed and data is not None:
            self.random.pop(data.index(), None)


class RandomParam(_Random, ScalarParam):
    """A random quantity for your own rows, bounds and objective terms.

    Ordinary solvers see its mean, and the stochastic methods see the polynomial. Setting it to a number, even its
    mean, fixes it. Setting it to a polynomial makes it random again. A mapping of quantities gives an indexed Param.
    """

    rewritten_by: str | None = None  # the transformation that took the mean for the quantity

    def __new__(cls, quantity: Any = None, **keywords: Any) -> Any:
        if not isinstance(quantity, Mapping):
            return super().__new__(cls)
        pairs = zip(quantity.values(), means(list(quantity.values())), strict=True)
        return RandomParams(dict(zip(quantity, pairs, strict=True)), **keywords)

    def __init__(self, quantity: Quantity | Mapping[Any, Quantity], **keywords: Any) -> None:
        assert not isinstance(quantity, Mapping)
        mean = means([quantity])[0]
        self.random = {None: (quantity, mean)}
        super().__init__(initialize=mean, mutable=True, within=Reals, **keywords)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self.rewritten_by is None and self.random:
            self.rewritten_by = _running_transformation(self.model())
        return super().__call__(*arguments, **keywords)


class RandomParams(_Random, IndexedParam):
    """Many random quantities in one component, each given with its mean.

    The entries are Pyomo's own class, since its compiled writers know no other.
    """

    def __init__(self, random: Mapping[Any, tuple[Quantity, float]], **keywords: Any) -> None:
        self.random = dict(random)
        super().__init__(
            list(random),
            initialize={k: mean for k, (_, mean) in random.items()},
            mutable=True,
            within=Reals,
            **keywords,
        )


def quantity_of(parameter: Any) -> Quantity:
    """The polynomial behind a Param that has not been set, or else the Param's value."""
    component = parameter.parent_component()
    held = component.random.get(parameter.index()) if isinstance(component, _Random) else None
    # Data files and `store_values(check=False)` change the value unseen.
    return held[0] if held and parameter._value == held[1] else float(parameter())


def _running_transformation(model: Any) -> str | None:
    """What is rewriting the model now, if anything. Pyomo has no hook for this, and the model keeps no trace of it."""
    frame = inspect.currentframe()
    while frame := frame.f_back if frame else None:
        call = frame.f_code.co_name
        if call in _REWRITES and frame.f_globals.get("__name__", "").startswith("pyomo."):
            if call == "fbbt":
                return call
            name = type(frame.f_locals.get("self")).__name__
            is_original = call == "create_using" and frame.f_locals.get("model") is model
            return None if is_original or name in _ONLY_READ else name
    return None
