"""Polynomials in a canonical, factored form that can be expanded in one stage's variables at a time."""

from collections.abc import Mapping, Sequence

from pyomo_scm.errors import ModelError
from pyomo_scm.uncertainty.polynomial import Product, Quantity, RandomVariable, Sum, linear, walk

# A factor is a variable or a sum; an atom is a product of powers of factors; a form is a weighted sum of atoms.
Form = dict[int, float]
Powers = tuple[tuple[int, int], ...]
# An expansion maps each monomial in one stage's variables (an atom) to its coefficient, a form in earlier ones.
Expansion = dict[int, Form]
ONE = 0
MAX_MONOMIALS = 100_000


class Factoring:
    """Interns atoms, so that equal products built by different routes are recognised."""

    def __init__(self, stage_of: Mapping[str, int]) -> None:
        self._stage_of = stage_of
        self._factors: list[RandomVariable | Form] = []
        self._factor_stage: list[int] = []
        self._factor_size: list[float] = []
        self._factor_ids: dict[object, int] = {}
        self._atom_ids: dict[Powers, int] = {(): ONE}
        self._powers: list[Powers] = [()]
        self._atom_stage = [-1]
        self.atom_size = [1.0]
        self._expansions: dict[int, Expansion] = {}
        self._polynomials: list[Quantity] = []

    def forms(self, quantities: Sequence[Quantity]) -> list[Form]:
        known: dict[object, Form] = {}
        for node in walk(quantities):
            if isinstance(node, RandomVariable):
                factor = self._factor(node, node, self._stage_of[node.name], node.source.magnitude(node.name))
                known[node] = {self._atom(((factor, 1),)): 1.0}
            elif isinstance(node, Sum):
                total = {ONE: node.constant}
                for term, weight in node.terms.items():
                    _accumulate(total, known[term], weight)
                known[node] = {atom: weight for atom, weight in total.items() if weight}
            elif isinstance(node, Product):
                known[node] = self._multiply(known[node.left], known[node.right])
        return [{ONE: float(q)} if isinstance(q, int | float) else known[q] for q in quantities]

    def expand(self, form: Form, stage: int) -> Expansion:
        """Group a form by monomial in the variables of `stage`, which must be the latest it uses."""
        total: Expansion = {}
        for atom, weight in form.items():
            if self._atom_stage[atom] < stage:
                _accumulate(total.setdefault(ONE, {}), {atom: 1.0}, weight)
            else:
                for monomial, coefficient in self._expand_atom(atom).items():
                    _accumulate(total.setdefault(monomial, {}), coefficient, weight)
        return total

    def monomial(self, atom: int) -> dict[str, int]:
        """The powers, by variable name, of an atom that holds only variables."""
        factors = ((self._factors[factor], power) for factor, power in self._powers[atom])
        return {factor.name: power for factor, power in factors if isinstance(factor, RandomVariable)}

    def polynomial(self, form: Form) -> Quantity:
        while len(self._polynomials) < len(self._factors):
            factor = self._factors[len(self._polynomials)]
            self._polynomials.append(factor if isinstance(factor, RandomVariable) else self._rebuild(factor))
        return self._rebuild(form)

    def _rebuild(self, form: Form) -> Quantity:
        terms = []
        for atom, weight in form.items():
            term: Quantity = 1.0
            for factor, power in self._powers[atom]:
                term = term * self._polynomials[factor] ** power
            terms.append((weight, term))
        return linear(terms)

    def _expand_atom(self, atom: int) -> Expansion:
        if atom not in self._expansions:
            stage, powers = self._atom_stage[atom], self._powers[atom]
            earlier = tuple(pair for pair in powers if self._factor_stage[pair[0]] < stage)
            current = [pair for pair in powers if self._factor_stage[pair[0]] == stage]
            plain = tuple(pair for pair in current if isinstance(self._factors[pair[0]], RandomVariable))
            result: Expansion = {self._atom(plain): {self._atom(earlier): 1.0}}
            for index, power in current:
                factor = self._factors[index]
                if isinstance(factor, dict):
                    expanded = self.expand(factor, stage)
                    for _ in range(power):
                        result = self._multiply_expansions(result, expanded)
            self._expansions[atom] = result
        return self._expansions[atom]

    def _multiply_expansions(self, left: Expansion, right: Expansion) -> Expansion:
        if len(left) * len(right) > MAX_MONOMIALS:
            names = sorted({name for atom in [*left, *right] for name in self.monomial(atom)})[:3]
            raise ModelError(f"A polynomial in {', '.join(names)}, ... has over {MAX_MONOMIALS:,} terms in one period.")
        result: Expansion = {}
        for first, first_form in left.items():
            for second, second_form in right.items():
                _accumulate(result.setdefault(self._join(first, second), {}), self._multiply(first_form, second_form))
        return result

    def _multiply(self, left: Form, right: Form) -> Form:
        for constant, other in ((left, right), (right, left)):
            if not any(atom != ONE and weight for atom, weight in constant.items()):
                return {atom: weight * constant[ONE] for atom, weight in other.items() if constant.get(ONE)}
        (first, first_weight), (second, second_weight) = self._as_atom(left), self._as_atom(right)
        return {self._join(first, second): first_weight * second_weight}

    def _as_atom(self, form: Form) -> tuple[int, float]:
        terms = sorted(term for term in form.items() if term[1])
        if len(terms) == 1:
            return terms[0]
        lead = terms[-1][1]
        unit = {atom: weight / lead for atom, weight in terms}
        key = tuple((atom, f"{weight:.14e}") for atom, weight in unit.items())
        size = sum(abs(weight) * self.atom_size[atom] for atom, weight in unit.items())
        factor = self._factor(key, unit, max(self._atom_stage[atom] for atom in unit), size)
        return self._atom(((factor, 1),)), lead

    def _join(self, first: int, second: int) -> int:
        if ONE in (first, second):
            return first + second
        powers = dict(self._powers[first])
        for factor, power in self._powers[second]:
            powers[factor] = powers.get(factor, 0) + power
        return self._atom(tuple(sorted(powers.items())))

    def _factor(self, key: object, content: RandomVariable | Form, stage: int, size: float) -> int:
        if key not in self._factor_ids:
            self._factor_ids[key] = len(self._factors)
            self._factors.append(content)
            self._factor_stage.append(stage)
            self._factor_size.append(size)
        return self._factor_ids[key]

    def _atom(self, powers: Powers) -> int:
        if powers not in self._atom_ids:
            self._atom_ids[powers] = len(self._powers)
            self._powers.append(powers)
            self._atom_stage.append(max(self._factor_stage[factor] for factor, _ in powers))
            size = 1.0
            try:
                for factor, power in powers:
                    size *= self._factor_size[factor] ** power
            except OverflowError as error:
                raise ModelError("A polynomial's values are too large for floating point.") from error
            self.atom_size.append(size or 1.0)
        return self._atom_ids[powers]


def _accumulate(total: Form, form: Form, scale: float = 1.0) -> None:
    for atom, weight in form.items():
        total[atom] = total.get(atom, 0.0) + scale * weight
