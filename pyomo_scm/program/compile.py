"""Reads a Pyomo model into a flat program. This is the only place where the methods touch Pyomo."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import native_numeric_types
from pyomo.repn import generate_standard_repn

from pyomo_scm.arrays import Floats, from_triplets
from pyomo_scm.block.block import SupplyChainBlockData
from pyomo_scm.block.parameters import quantity_of
from pyomo_scm.errors import InfeasibleError, ModelError, listing
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.uncertainty.history import means
from pyomo_scm.uncertainty.polynomial import Polynomial, Quantity, linear

_UNDERSTOOD = (
    *(pyo.Block, pyo.Var, pyo.Param, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Suffix),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.BuildAction, pyo.BuildCheck),
)
_CONSTANT = "(objective constant)"


@dataclass(frozen=True)
class Label:
    """How results present a column."""

    kind: str  # a production's kind, or "variable" for the modeller's own
    item: str | None  # what it makes, or sells
    hidden: bool
    part_of: str | None = None
    role: str | None = None
    goodwill: float = 0.0


@dataclass
class CompiledModel:
    flat: FlatProgram
    offset: float  # the constant part of profit
    labels: dict[str, Label]  # by column name
    variables: list[Any]  # the Pyomo variable of each column, or None


@dataclass
class _Column:
    name: str
    period: int
    variable: Any
    lower: float = 0.0
    upper: Quantity = math.inf
    profit: Quantity = 0.0


@dataclass
class _Row:
    name: str
    period: int
    terms: list[tuple[int, Quantity]]
    rhs: Quantity
    is_balance: bool = False


def compile_model(model: Any) -> CompiledModel:
    """A variable belongs to the period block it sits in, else to period 1; a row to the latest period it mentions."""
    return _Compiler(model).run()


class _Compiler:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.chains = [
            block for block in model.block_data_objects(active=True) if isinstance(block, SupplyChainBlockData)
        ]
        if not self.chains:
            raise ModelError("The model has no SupplyChainBlock.")
        self.periods = max(len(chain.period) for chain in self.chains)
        self.period_of = {id(block): t - 1 for chain in self.chains for t, block in chain.period.items()}
        self.columns: list[_Column] = []
        self.column_of: dict[int, int] = {}
        self.rows: list[_Row] = []
        self.labels: dict[str, Label] = {}
        self.balances: dict[int, tuple[str, int]] = {}

    def run(self) -> CompiledModel:
        for component in self.model.component_objects(active=True):
            if component.ctype not in _UNDERSTOOD and component.ctype.__name__ != "Port":
                raise ModelError(f"{component.name} is a {component.ctype.__name__}; only linear models can be solved.")
        for chain in self.chains:
            self._add_chain(chain, prefix=f"{chain.name}." if len(self.chains) > 1 else "")
        for constraint in self.model.component_data_objects(pyo.Constraint, active=True):
            self._add_constraint(constraint)
        offset = self._add_objective()
        order = sorted(range(len(self.columns)), key=lambda j: self.columns[j].period)
        variables = [self.columns[j].variable for j in order]
        return CompiledModel(self._flatten(order), offset, self.labels, variables)

    def _add_chain(self, chain: Any, prefix: str) -> None:
        for name, p in chain.productions.items():
            item, part_of = p.own_item and prefix + p.own_item, p.part_of and prefix + p.part_of
            self.labels[prefix + name] = Label(p.kind, item, p.hidden, part_of, p.role, p.goodwill)
        for t, block in chain.period.items():
            for name, variable in block.run.items():
                self._add_column(variable, prefix + name, t - 1)
            for item, constraint in block.balance.items():
                self.balances[id(constraint)] = (prefix + item, t - 1)

    def _add_column(self, variable: Any, name: str, period: int) -> int:
        index = self.column_of[id(variable)] = len(self.columns)
        column = _Column(name, period, variable)
        self.columns.append(column)
        if variable.fixed:
            column.lower = column.upper = means([self._quantity(variable, variable)])[0]
            return index
        if not variable.is_continuous():
            raise ModelError(f"{variable.name} is an integer variable; only continuous ones can be solved.")
        lower, upper = variable.lower, variable.upper
        least = -math.inf if lower is None else self._bound(lower, variable, period)
        column.upper = math.inf if upper is None else self._bound(upper, variable, period)
        if isinstance(least, Polynomial):
            self.rows.append(_Row(f"the lower bound of {variable.name}", period, [(index, 1.0)], least))
            floor = variable.domain.bounds()[0]
            least = -math.inf if floor is None else float(floor)
        column.lower = least
        if not isinstance(column.upper, Polynomial) and column.upper < least:
            raise InfeasibleError(f"The bounds of {name!r} in period {period + 1} cross: {least:g} > {column.upper:g}.")
        return index

    def _bound(self, expression: Any, variable: Any, period: int) -> Quantity:
        # Pyomo joins a bound with its domain's, as max(bound, 0).
        if hasattr(expression, "getname") and expression.is_expression_type() and expression.getname() == "max":
            parts = [self._quantity(argument, variable) for argument in expression.args]
            random = [part for part in parts if isinstance(part, Polynomial)]
            return (
                self._seen_by(random[0], period, variable) if len(random) == 1 else self._quantity(expression, variable)
            )
        return self._seen_by(self._quantity(expression, variable), period, variable)

    def _column(self, variable: Any) -> int:
        index = self.column_of.get(id(variable))
        if index is None:
            block = variable.parent_block()
            while block is not None and id(block) not in self.period_of:
                block = block.parent_block()
            name = variable.getname(fully_qualified=True, relative_to=block)
            period = self.period_of.get(id(block), 0)
            if name in self.labels and (self.labels[name].kind != "variable" or len(self.chains) > 1 or block is None):
                name = f"{variable.name} (variable)"
            self.labels[name] = Label("variable", None, hidden=False)
            index = self._add_column(variable, name, period)
        return index

    def _add_constraint(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression()
        terms, constant = self._linear(body, constraint)
        balance = self.balances.get(id(constraint))
        for sign, side in ((1, lower), (-1, upper)):
            if side is None:
                continue
            rhs = linear([(sign, self._quantity(side, constraint)), (-sign, constant)])
            if rhs == -math.inf:
                continue
            signed = terms if sign == 1 else [(j, -q) for j, q in terms]
            mentioned = [q.period - 1 for q in (rhs, *(q for _, q in terms)) if isinstance(q, Polynomial)]
            period = max([0, *mentioned, *(self.columns[j].period for j, _ in terms)])
            if period >= self.periods:
                raise ModelError(f"{constraint.name} uses a random variable of period {period + 1}, past the horizon.")
            if balance is not None and sign == 1:
                self.rows.append(_Row(balance[0], max(period, balance[1]), signed, rhs, is_balance=True))
            else:
                self.rows.append(_Row(constraint.name, period, signed, rhs))

    def _add_objective(self) -> float:
        """Give the columns their profits, and return the constant part of profit."""
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            found = f"it has {listing(o.name for o in objectives)}" if objectives else "it has none"
            raise ModelError(f"The model needs one active objective, such as the block's profit maximised; {found}.")
        objective = objectives[0]
        sign = 1 if objective.sense == pyo.maximize else -1
        terms, constant = self._linear(objective.expr, objective)
        for j, weight in terms:
            column = self.columns[j]
            column.profit = sign * self._seen_by(weight, column.period, column.variable)
        if not isinstance(constant, Polynomial):
            return sign * constant
        # A free column that rises to its random bound carries a random constant along each path.
        self.columns.append(_Column(_CONSTANT, constant.period - 1, None, -math.inf, sign * constant, 1.0))
        self.labels[_CONSTANT] = Label("variable", None, hidden=True)
        return 0.0

    def _linear(self, expression: Any, owner: Any) -> tuple[list[tuple[int, Quantity]], Quantity]:
        form = generate_standard_repn(expression, compute_values=False, quadratic=False)
        if not form.is_linear():
            names = listing(variable.name for variable in form.nonlinear_vars)
            raise ModelError(f"{owner.name} is nonlinear in {names}; only linear models can be solved.")
        pairs = zip(form.linear_vars, form.linear_coefs, strict=True)
        terms = [(self._column(variable), self._quantity(weight, owner)) for variable, weight in pairs]
        constant = self._quantity(form.constant, owner)
        if any(q in (math.inf, -math.inf) for q in (constant, *(q for _, q in terms))):
            raise ModelError(f"{owner.name} has an infinite coefficient.")
        return terms, constant

    def _quantity(self, expression: Any, owner: Any) -> Quantity:
        try:
            quantity = _to_quantity(expression)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ModelError(
                f"{owner.name} has a coefficient that is not a number or a polynomial: {expression}"
            ) from error
        if isinstance(quantity, float) and math.isnan(quantity):
            raise ModelError(f"{owner.name} holds NaN.")
        return quantity

    def _seen_by(self, quantity: Quantity, period: int, variable: Any) -> Quantity:
        if isinstance(quantity, Polynomial) and quantity.period > period + 1:
            late = max(quantity.variables, key=lambda v: v.period)
            raise ModelError(
                f"{variable.name} is decided in period {period + 1}, but its bound or cost uses {late.name!r}, "
                f"which is not seen until period {late.period}."
            )
        return quantity

    def _quantities(self) -> Iterator[Quantity]:
        for column in self.columns:
            yield from (column.profit, column.upper)
        for row in self.rows:
            yield row.rhs
            yield from (weight for _, weight in row.terms)

    def _flatten(self, order: list[int]) -> FlatProgram:
        random: list[Quantity] = list(dict.fromkeys(q for q in self._quantities() if isinstance(q, Polynomial)))
        mean: dict[Quantity, Any] = dict(zip(random, means(random), strict=True))
        columns, rows = [self.columns[j] for j in order], sorted(self.rows, key=lambda row: row.period)
        place = {old: new for new, old in enumerate(order)}
        cells = [(i, place[j], weight) for i, row in enumerate(rows) for j, weight in row.terms if weight != 0]

        def split(quantities: list[Quantity]) -> tuple[Floats, dict[int, Quantity]]:
            values = np.array([mean.get(q, q) for q in quantities], dtype=float)
            return values, {k: q for k, q in enumerate(quantities) if isinstance(q, Polynomial)}

        profit, random_profit = split([column.profit for column in columns])
        upper, random_upper = split([column.upper for column in columns])
        rhs, random_rhs = split([row.rhs for row in rows])
        return FlatProgram(
            self.periods,
            [column.name for column in columns],
            np.array([column.period for column in columns], dtype=np.int64),
            profit,
            np.array([column.lower for column in columns], dtype=float),
            upper,
            [row.name for row in rows],
            np.array([row.period for row in rows], dtype=np.int64),
            np.array([row.is_balance for row in rows], dtype=bool),
            from_triplets([(i, j, mean.get(q, q)) for i, j, q in cells], (len(rows), len(columns))),
            rhs,
            random_profit,
            random_upper,
            random_rhs,
            {(i, j): q for i, j, q in cells if isinstance(q, Polynomial)},
        )


def _to_quantity(expression: Any) -> Quantity:
    """Evaluate a Pyomo expression without free variables, with polynomials in place of random Params."""
    if type(expression) in native_numeric_types:
        return float(expression)
    if expression.is_expression_type():
        return expression._apply_operation([_to_quantity(argument) for argument in expression.args])
    if expression.is_parameter_type() and hasattr(expression, "parent_component"):
        return quantity_of(expression)
    return float(expression())
