"""Where the products of a reaction between particles appear."""

from typing import NamedTuple

from atrm.core.kernels.state import CENTRE, FIRST, SECOND
from atrm.core.model import Model, Reaction


class Places(NamedTuple):
    """The reactants in the order of the species, and the products with the two that have places first."""

    reactants: list[str]
    products: list[str]
    anchors: tuple[int, int]
    share: float  # the first product's part of an unbinding radius


def mobility_share(model: Model, first: str, second: str) -> float:
    own, other = model.diffusion[first], model.diffusion[second]
    return own / (own + other) if own + other > 0 else 0.5


def heirs_first(reaction: Reaction) -> list[str]:
    """A pair's products in the order written, but with a surviving reactant in its own place."""
    rest = list(reaction._products)
    heirs = [rest.pop(rest.index(species)) if species in rest else None for species in reaction._reactants]
    return [rest.pop(0) if heir is None else heir for heir in heirs] + rest


def places(model: Model, reaction: Reaction) -> Places:
    diffusion, reactants, products = model.diffusion, list(reaction._reactants), list(reaction._products)
    anchors = [CENTRE, CENTRE]
    if len(reactants) == 2 <= len(products):
        products = heirs_first(reaction)
        (a, b), (c, d) = reactants, products[:2]
        survives = a == c or b == d
        if not survives and (diffusion[a] - diffusion[b]) * (diffusion[c] - diffusion[d]) < 0:
            products[:2] = d, c  # the slower product takes the slower reactant's place
        if model._index(a) > model._index(b):
            reactants, products[:2] = [b, a], products[1::-1]
        for k in range(2):
            # Beside a reactant that moves, one that does not is at the centre.
            pinned = diffusion[products[k]] == diffusion[reactants[1 - k]] == 0 < diffusion[reactants[k]]
            anchors[k] = CENTRE if pinned else (FIRST, SECOND)[k]
    else:
        reactants.sort(key=model._index)
        if (
            len(reactants) == 2
            and products
            and products[0] in reactants
            and not any(diffusion[species] for species in reactants)
        ):
            anchors[0] = (FIRST, SECOND)[reactants.index(products[0])]
    share = mobility_share(model, *products[:2]) if len(products) > 1 else 0.0
    if len(products) > 1 and not any(diffusion[species] for species in products[:2]):
        share = float(products[0] not in reactants) if {*products[:2]} & {*reactants} else share
    return Places(reactants, products, (anchors[0], anchors[1]), share)
