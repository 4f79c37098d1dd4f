"""A subproblem in MathOptFormat. It must be linear once its random variables are known."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo_scm.errors import FormatError, listing, suggest
from pyomo_scm.formats.problems import AlreadyReportedError, Problems, shown
from pyomo_scm.formats.stochoptformat.document import checked, entry

Coefficient = dict[tuple[str, ...], float]  # by product of random variables
Form = dict[str | None, Coefficient]  # by variable, with None for the constant
_CONES = {"Zeros": (0.0, 0.0), "Nonnegatives": (0.0, math.inf), "Nonpositives": (-math.inf, 0.0)}
_CONES["Reals"] = (-math.inf, math.inf)


class Row(NamedTuple):
    """The form is 0 if the row is an equality, and otherwise at least 0."""

    name: str
    form: Form
    is_equality: bool


@dataclass(eq=False)
class Subproblem:
    bounds: dict[str, tuple[float, float]]  # of every variable that is not random
    random: list[str]
    ends: dict[str, tuple[str, str]] = field(default_factory=dict)  # each state's incoming and outgoing variable
    integers: set[str] = field(default_factory=set)
    rows: list[Row] = field(default_factory=list)
    objective: Form = field(default_factory=dict)
    sense: str | None = None  # "min" or "max"; None if it has no objective

    @property
    def size(self) -> int:
        return len(self.bounds) + len(self.objective) + sum(len(row.form) for row in self.rows)


def read_subproblem(data: Any, states: Collection[str], problems: Problems, where: str) -> Subproblem:
    model, noted = entry(data, "subproblem", dict), problems.noted
    names = [entry(each, "name", str) for each in entry(model, "variables", list)]
    random = [checked(name, str, "A random variable's name") for name in entry(data, "random_variables", list, [])]
    if len(bounds := dict.fromkeys(names, (-math.inf, math.inf))) < len(names):
        raise FormatError(f"Two variables have the name {next(n for n in names if not bounds.pop(n, None))!r}.")
    for name in random:
        if not bounds.pop(name, None):
            raise FormatError(f"The random variable {name!r} is not among its variables, or is listed twice.")
    found = Subproblem(bounds, random)
    found.ends = _ends(entry(data, "state_variables", dict), states, found)
    with problems.at(f"{where}, objective"):
        objective = entry(model, "objective", dict)
        if (sense := entry(objective, "sense", str)) not in ("min", "max", "feasibility"):
            raise FormatError(f"The sense must be 'min', 'max' or 'feasibility', not {shown(sense)}.")
        if sense != "feasibility":
            found.objective = _scalar(entry(objective, "function", dict), found)
            found.sense = sense if found.objective else None
    for k, constraint in enumerate(entry(model, "constraints", list, []), 1):
        name = constraint.get("name") if type(constraint) is dict else None
        with problems.at(f"{where}, constraint {repr(name) if name else k}"):
            _add_constraint(found, str(name or k), entry(constraint, "function", dict), entry(constraint, "set", dict))
    if problems.noted > noted:
        raise AlreadyReportedError
    return found


def _ends(given: dict[str, Any], states: Collection[str], own: Subproblem) -> dict[str, tuple[str, str]]:
    if odd := given.keys() ^ set(states):
        raise FormatError(
            f"Its state variables must be the root's, but they differ in {listing(map(repr, sorted(odd)))}."
        )
    ends, taken = {state: (entry(given[state], "in", str), entry(given[state], "out", str)) for state in states}, set()
    for name in (name for pair in ends.values() for name in pair):
        if name not in own.bounds or name in taken:
            raise FormatError(f"{name!r} stands for a state, so it must be a variable that stands for nothing else.")
        taken.add(name)
    return ends


def _add_constraint(own: Subproblem, name: str, function: dict[str, Any], target: dict[str, Any]) -> None:
    kind, shape = entry(target, "type", str), entry(function, "type", str)
    is_bound = shape in ("Variable", "VectorOfVariables")
    if shape.startswith("Vector"):
        forms = _vector(function, own)
        if kind not in _CONES:
            raise FormatError(f"The set {shown(kind)} is not linear. Vectors may be in {listing(_CONES, most=4)}.")
        lower, upper = _CONES[kind]
    else:
        forms = [_scalar(function, own)]
        if kind in ("Integer", "ZeroOne") and is_bound:
            own.integers.update(variable for variable in forms[0] if variable is not None)
            lower, upper = (0.0, 1.0) if kind == "ZeroOne" else (-math.inf, math.inf)
        else:
            lower, upper = _interval(kind, target)
    for k, form in enumerate(forms, 1):
        if is_bound:  # on a random variable it says nothing, since its value is given
            for variable in (variable for variable in form if variable is not None):
                own.bounds[variable] = max(own.bounds[variable][0], lower), min(own.bounds[variable][1], upper)
        else:
            own.rows += rows_between(name if len(forms) == 1 else f"{name}, {k}", form, lower, upper)


def rows_between(name: str, form: Form, lower: float, upper: float) -> Iterator[Row]:
    for sign, side in ((1.0, lower), (-1.0, upper))[: 2 - (lower == upper)]:
        if math.isfinite(side):
            signed = {key: {product: sign * value for product, value in terms.items()} for key, terms in form.items()}
            _add(signed, None, (), -sign * side)
            yield Row(name, signed, lower == upper)


def _interval(kind: str, target: dict[str, Any]) -> tuple[float, float]:
    def side(key: str, open_end: float) -> float:
        return open_end if target.get(key) == open_end else float(entry(target, key, float))

    if kind in ("EqualTo", "Parameter"):
        return (entry(target, "value", float),) * 2
    if kind not in ("GreaterThan", "LessThan", "Interval"):
        raise FormatError(f"The set {shown(kind)} is not linear, or does not fit this function.")
    return (
        -math.inf if kind == "LessThan" else side("lower", -math.inf),
        math.inf if kind == "GreaterThan" else side("upper", math.inf),
    )


def _scalar(function: dict[str, Any], own: Subproblem) -> Form:
    form: Form = {}
    if (kind := entry(function, "type", str)) == "Variable":
        _add_term(form, own, [entry(function, "name", str)], 1.0)
        return form
    if kind not in ("ScalarAffineFunction", "ScalarQuadraticFunction"):
        raise FormatError(f"A function of type {shown(kind)} cannot be read: only linear models can be solved.")
    for term in _terms(function):
        _add_term(form, own, *_factors(term))
    _add(form, None, (), entry(function, "constant", float, 0.0))
    return form


def _vector(function: dict[str, Any], own: Subproblem) -> list[Form]:
    if (kind := function["type"]) == "VectorOfVariables":
        return [_scalar({"type": "Variable", "name": name}, own) for name in entry(function, "variables", list)]
    if kind not in ("VectorAffineFunction", "VectorQuadraticFunction"):
        raise FormatError(f"A function of type {shown(kind)} cannot be read: only linear models can be solved.")
    forms: list[Form] = [{None: {(): checked(c, float, "A constant")}} for c in entry(function, "constants", list)]
    for term in _terms(function):
        if (index := entry(term, "output_index", float)) % 1 or not 1 <= index <= len(forms):
            raise FormatError(f"The output_index {index:g} is not from 1 to {len(forms)}.")
        _add_term(forms[int(index) - 1], own, *_factors(entry(term, "scalar_term", dict)))
    return forms


def _terms(function: dict[str, Any]) -> list[Any]:
    keys = ("terms",) if "Affine" in function["type"] else ("affine_terms", "quadratic_terms")
    return [term for key in keys for term in entry(function, key, list)]


def _factors(term: Any) -> tuple[list[str], float]:
    weight = entry(term, "coefficient", float)
    if "variable_1" not in term:
        return [entry(term, "variable", str)], weight
    names = [entry(term, key, str) for key in ("variable_1", "variable_2")]
    return names, weight / 2 if names[0] == names[1] else weight  # the format's quadratic is x'Qx / 2


def _add_term(form: Form, own: Subproblem, names: list[str], weight: float) -> None:
    decided, random = [name for name in names if name in own.bounds], [n for n in names if n not in own.bounds]
    if unknown := [name for name in random if name not in own.random]:
        raise FormatError(f"There is no variable {shown(unknown[0])}.{suggest(unknown[0], own.bounds)}")
    if len(decided) > 1 and weight:
        raise FormatError(f"It is nonlinear in {decided[0]!r} and {decided[1]!r}; only linear models can be solved.")
    _add(form, decided[0] if decided else None, tuple(sorted(random)), weight)


def _add(form: Form, variable: str | None, product: tuple[str, ...], weight: float) -> None:
    if weight:
        terms = form.setdefault(variable, {})
        terms[product] = terms.get(product, 0.0) + weight
