"""Expand a formula into a sum of products of its symbols, or work out its value."""

import math
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import reduce
from itertools import pairwise

from atrm._errors import InputError
from atrm.formats.sbml.description import TIME, Formula

Powers = tuple[tuple[str, float], ...]  # sorted by symbol
Polynomial = dict[Powers, float]

MAX_PRODUCTS = 10_000  # of terms, in one multiplication
OPAQUE = "(number)"  # a factor of 1 that marks a constant whose symbols, and so whose unit, are lost

RELATIONS = {
    "eq": operator.eq, "neq": operator.ne, "lt": operator.lt, "leq": operator.le, "gt": operator.gt, "geq": operator.ge,
}  # fmt: skip
LOGIC: dict[str, Callable[..., bool]] = {
    "and": lambda *xs: all(xs),
    "or": lambda *xs: any(xs),
    "xor": lambda *xs: sum(map(bool, xs)) % 2 == 1,
    "not": operator.not_,
    "implies": lambda a, b: not a or bool(b),
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **LOGIC,
    "abs": abs,
    "ceiling": math.ceil,
    "factorial": lambda x: math.gamma(x + 1),
    "ln": math.log,
    "log": lambda base, x: math.log10(x) / math.log10(base),
    "max": lambda *xs: max(xs),
    "min": lambda *xs: min(xs),
    "quotient": lambda a, b: math.trunc(a / b),
    "rem": math.fmod,
}


class NotPolynomial(InputError):
    """The message ends a sentence that begins with "it"."""


def symbols_of(formula: Formula | None) -> Iterator[str]:
    if isinstance(formula, str):
        yield formula
    elif isinstance(formula, tuple):
        for operand in formula[1:]:
            yield from symbols_of(operand)


def gathered(terms: Iterable[tuple[Powers, float]], rounding: float = 1e-13) -> Polynomial:
    """The sum of terms. Those that cancel to within `rounding` leave a zero."""
    parts: dict[Powers, list[float]] = {}
    for powers, coefficient in terms:
        parts.setdefault(powers, []).append(coefficient)
    return {p: 0.0 if abs(sum(cs)) < rounding * max(map(abs, cs)) else sum(cs) for p, cs in parts.items()}


def joined(*factors: tuple[str, float]) -> Powers:
    powers: dict[str, float] = {}
    for symbol, power in factors:
        powers[symbol] = round(powers.get(symbol, 0) + power, 12)
    return tuple(sorted(item for item in powers.items() if item[1]))


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > MAX_PRODUCTS:
        raise NotPolynomial("has too many terms")
    return gathered((joined(*p, *q), c * d) for p, c in a.items() for q, d in b.items())


class Algebra:
    """Constants stay symbols too, so that a term keeps its place and its sign when one of them is zero."""

    def __init__(self, values: Mapping[str, float], variables: Collection[str] = ()) -> None:
        self.values, self.variables = values, variables
        self.sums: list[Polynomial] = []  # all that were written, at any depth

    def number(self, formula: Formula, otherwise: str = "depends on {}") -> float:
        polynomial = self.expand(formula)
        if found := self._variables_of(polynomial):
            raise NotPolynomial(otherwise.format(found))
        return self.evaluated(polynomial).get((), 0.0)

    def evaluated(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial in the variables alone."""
        return gathered(self.split(powers, coefficient) for powers, coefficient in polynomial.items())

    def split(self, powers: Powers, coefficient: float) -> tuple[Powers, float]:
        for symbol, power in powers:
            if symbol not in self.variables and symbol != OPAQUE:
                coefficient *= _real(operator.pow, self.values[symbol], power)
        return tuple(item for item in powers if item[0] in self.variables), coefficient

    def expand(self, formula: Formula) -> Polynomial:
        match formula:
            case str():
                return {((formula, 1),): 1.0}
            case float():
                return {(): formula}
            case ("minus", a):
                return self.expand(("times", -1.0, a))
            case ("minus", a, b):
                return self.expand(("plus", a, ("minus", b)))
            case ("plus", *operands):
                total = gathered(term for operand in operands for term in self.expand(operand).items())
                self.sums.append({powers: c for powers, c in total.items() if c})
                return self.sums[-1]
            case ("times", *operands):
                return reduce(product, map(self.expand, operands), {(): 1.0})
            case ("divide", a, b):
                return self.expand(("times", a, ("power", b, -1.0)))
            case ("root", degree, a):
                return self.expand(("power", a, ("divide", 1.0, degree)))
            case ("power", a, b):
                return self._power(self.expand(a), self.number(b, "has {} in an exponent"))
            case ("piecewise", *pieces):
                for value, condition in zip(pieces[::2], [*pieces[1::2], 1.0], strict=False):
                    if self.number(condition, "has a condition on {}"):
                        return self.expand(value)
                raise InputError("None of the conditions of its piecewise holds. Add an otherwise.")
            case (name, *operands) if name in RELATIONS:
                numbers = [self.number(operand, "has a condition on {}") for operand in operands]
                return {(): float(all(RELATIONS[name](a, b) for a, b in pairwise(numbers)))}
            case (name, *operands) if name in _FUNCTIONS:
                numbers = [self.number(operand, f"takes the {name} of {{}}") for operand in operands]
                return {((OPAQUE, 1),): _real(_FUNCTIONS[name], *numbers)}
        raise InputError(f"It uses {formula[0]}(), which atrm cannot work out. Write the formula without it.")

    def _variables_of(self, polynomial: Polynomial) -> str:
        found = {symbol for powers in polynomial for symbol, _ in powers if symbol in self.variables}
        return " and ".join("time" if symbol == TIME else repr(symbol) for symbol in sorted(found))

    def _has_no_negative_factor(self, powers: Powers, coefficient: float) -> bool:
        return coefficient >= 0 and all(s in self.variables or s == OPAQUE or self.values[s] >= 0 for s, _ in powers)

    def _power(self, base: Polynomial, exponent: float) -> Polynomial:
        if len(base) == 1 and (exponent % 1 == 0 or self._has_no_negative_factor(*next(iter(base.items())))):
            return {joined(*((s, p * exponent) for s, p in ps)): _real(pow, c, exponent) for ps, c in base.items()}
        if not (found := self._variables_of(base)):
            return {((OPAQUE, 1),): _real(pow, self.evaluated(base).get((), 0.0), exponent)}
        if exponent not in range(7):
            raise NotPolynomial(
                f"divides by a sum with {found}"
                if exponent < 0
                else f"has a sum with {found} to the power {exponent:g}"
            )
        return reduce(product, [base] * int(exponent), {(): 1.0})


def _real(function: Callable[..., float], *numbers: float) -> float:
    try:
        return float(function(*numbers))
    except (TypeError, ValueError):  # float() of a complex number is a TypeError
        raise InputError(
            f"A function or a power has no real value at {', '.join(f'{x:g}' for x in numbers)}. Check the formula."
        ) from None
