"""Find the mass-action reactions whose sum a kinetic law is."""

import math
from collections.abc import Mapping
from functools import reduce
from itertools import starmap
from typing import NamedTuple

from atrm._errors import InputError
from atrm.core import limits
from atrm.formats.sbml.algebra import Algebra, NotPolynomial, Polynomial, Powers, gathered, joined, product
from atrm.formats.sbml.description import TIME, Description, Process, Unit

Sides = dict[str, tuple[int, int]]  # the molecules on the left and on the right, of the species that change

_ROUNDING = 1e-6  # SBML's value of Avogadro's number is 2e-7 above today's
_REMEDY = "Write it as elementary steps, each with a constant times its reactants as its law."


class Channel(NamedTuple):
    """One of atrm's reactions. Its propensity is a constant times the number of ordered choices of its reactants."""

    is_reverse: bool
    reactants: tuple[str, ...]
    products: tuple[str, ...]


def channels_of(
    file: Description, process: Process, values: Mapping[str, float], molecule: Mapping[str, float]
) -> dict[Channel, float]:
    """Each channel's constant, per second. `molecule` has the value in formulas of one molecule of each species."""
    sides = _stoichiometry(file, process, Algebra(values, {*molecule, TIME}))
    algebra = Algebra(values, {*molecule, TIME})
    try:
        law = algebra.expand(process.law)
    except NotPolynomial as error:
        raise InputError(f"Its law is not mass action: it {error}. {_REMEDY}") from None
    if not sides:
        return {}
    terms, signs, scale = [], Polynomial(), (process.extent or Unit()).factor / (file.time or Unit()).factor
    for symbols, coefficient in law.items():
        powers, value = algebra.split(symbols, coefficient)
        _check_powers(powers)
        terms.append((powers, value * scale * math.prod(molecule[s] ** p for s, p in powers)))
        signs[powers] = max(coefficient, signs.get(powers, coefficient))
    if not all(math.isfinite(value) for _, value in terms):
        raise InputError("Its law is not a finite number. Check the values of its parameters.")
    try:
        return _channels(_in_choices(terms, _counted_exactly(algebra, molecule)), signs, sides, process)
    except InputError as error:
        try:  # X² − X may be written in many ways
            return _channels(_in_choices(terms, set(molecule)), signs, sides, process)
        except InputError:
            raise error from None


def _stoichiometry(file: Description, process: Process, algebra: Algebra) -> Sides:
    extent, sides = (process.extent or Unit()).factor, {species: [0, 0] for species, _ in process.changes}
    for species, formula in process.changes:
        try:
            count = algebra.number(formula) * (file.species[species].substance or Unit()).factor / extent
        except NotPolynomial as error:
            raise InputError(f"The stoichiometry of {species!r} {error}. Give it a whole number.") from None
        if not abs(count) <= limits.PRODUCTS or not math.isclose(count, round(count), rel_tol=_ROUNDING):
            raise InputError(
                f"One event changes {species!r} by {count:.8g} molecules. Make the stoichiometry, times any "
                f"conversionFactor, a whole number up to {limits.PRODUCTS}."
            )
        sides[species][count > 0] += abs(round(count))
    return {species: (left, right) for species, (left, right) in sides.items() if left != right}


def _check_powers(powers: Powers) -> None:
    for symbol, power in powers:
        if symbol == TIME:
            raise InputError("Its law depends on time. Change a parameter with events at fixed times instead.")
        if power not in (1, 2, 3):
            raise InputError(f"Its law has {symbol!r} to the power {power:g}, and not 1, 2 or 3. {_REMEDY}")


def _counted_exactly(algebra: Algebra, molecule: Mapping[str, float]) -> set[str]:
    """The species that a law takes one molecule from, as in X (X − 1) or X² − X.

    The value of the law cannot tell: in 2 X <-> X, k X² − k X could also be the forward rate less the reverse.
    """
    found = set()
    for written in algebra.sums:
        numeric = algebra.evaluated(written)
        is_linear = len(numeric) == 2 and () in numeric and all(sum(p for _, p in ps) <= 1 for ps in numeric)
        for powers, coefficient in (polynomial := numeric if is_linear else written).items():
            for species, power in powers:
                if species in molecule and coefficient > 0:
                    lower = polynomial.get(joined(*powers, (species, -1)), 0.0)
                    if math.isclose(
                        -lower, coefficient * molecule[species] * (3 if power == 3 else 1), rel_tol=_ROUNDING
                    ):
                        found.add(species)
    return found


def _in_choices(terms: list[tuple[Powers, float]], exact: set[str]) -> Polynomial:
    """Rewrite a polynomial so that X² stands for X (X − 1), and X³ for X (X − 1) (X − 2).

    The powers of species that are not in `exact` are those of a rate equation, and mean that already.
    """
    stirling = {1: [1], 2: [1, 1], 3: [1, 3, 1]}

    def factor(species: str, power: float) -> Polynomial:
        if species not in exact:
            return {((species, power),): 1.0}
        return {((species, n),): weight for n, weight in enumerate(stirling[int(power)], 1)}

    parts = (reduce(product, starmap(factor, ps), Polynomial({(): c})) for ps, c in gathered(terms).items())
    return gathered((term for part in parts for term in part.items()), _ROUNDING)


def _channels(law: Polynomial, signs: Polynomial, sides: Sides, process: Process) -> dict[Channel, float]:
    change = {species: right - left for species, (left, right) in sides.items()}
    channels: dict[Channel, float] = {}
    top = {powers for powers in law if not any(_divides(powers, other) for other in law)}
    for powers, constant in law.items():
        try:
            channel = _channel(powers, change, (constant or signs.get(powers, 0)) < 0, process)
        except InputError:
            if constant:
                raise
            continue
        # A rate of zero keeps its reaction, for a Change to set; but not the X that X (X − 1) has cancelled.
        if constant or powers in top or not any(p > 1 for other in law for _, p in other):
            channels[channel] = abs(constant)
    # Otherwise any polynomial would pass, such as (100 − X) (99 − X), with the right mean rate and too much noise.
    active = [channel for channel, constant in channels.items() if constant]
    if any(c.is_reverse for c in active) and any(
        c.reactants.count(species) != counts[c.is_reverse] for c in active for species, counts in sides.items()
    ):
        raise InputError(f"Its law is not a forward rate of mass action less a reverse one. {_REMEDY}")
    return channels


def _divides(powers: Powers, other: Powers) -> bool:
    return powers != other and all(dict(other).get(symbol, 0) >= power for symbol, power in powers)


def _channel(powers: Powers, change: dict[str, int], is_reverse: bool, process: Process) -> Channel:
    """The factors of a term are the reactants. Those that the reaction does not use up come out again."""
    before, sign = {species: int(power) for species, power in powers}, -1 if is_reverse else 1
    after = {species: before.get(species, 0) + sign * change.get(species, 0) for species in before | change}
    reactants, products = (tuple(s for s, n in side.items() for _ in range(n)) for side in (before, after))
    term = f"a {'negative ' * is_reverse}term in {' × '.join(reactants) or 'no species'}"
    if is_reverse and not process.is_reversible:
        raise InputError(
            f"Its law has {term}, but it is not reversible. If that term is the reverse reaction, mark it reversible "
            f"(-> in Antimony). Otherwise it is not mass action. {_REMEDY}"
        )
    if lacking := next((species for species, count in after.items() if count < 0), None):
        raise InputError(
            f"Its law is not mass action: it has {term}, where an event {'in reverse ' * is_reverse}uses up "
            f"{abs(change[lacking])} of {lacking!r}. {_REMEDY}"
        )
    if len(reactants) > 3:
        raise InputError(f"Its law has {term}, of order {len(reactants)}. Split it into steps of order 3 or less.")
    return Channel(is_reverse, reactants, products)
