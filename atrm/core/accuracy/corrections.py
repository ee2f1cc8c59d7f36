"""Which simulations an earlier revision got wrong. Each test errs on the side of "affected"."""

from collections.abc import Callable, Collection

from atrm._revisions import CORRECTIONS, announce
from atrm.core.assembly.places import heirs_first, mobility_share, places
from atrm.core.kernels.state import CENTRE, FIRST, SECOND, SLOW
from atrm.core.methods import ATRM
from atrm.core.model import Model, Reaction
from atrm.core.plan import Plan


def _was_misplaced(model: Model, reaction: Reaction) -> bool:
    """Revision 1 gave a pair's products their places in the order written, whatever their mobility."""
    now = places(model, reaction)
    if reaction.unbinding_radius:
        return now.share != mobility_share(model, *now.products[:2])
    if len(now.reactants) == 2 <= len(now.products):
        before = sorted(zip(reaction._reactants, heirs_first(reaction), strict=False))
        return now.anchors != (FIRST, SECOND) or before != sorted(zip(now.reactants, now.products, strict=False))
    return now.anchors != (CENTRE, CENTRE)


def _misplaced_products(plan: Plan) -> bool:
    return plan.dt > 0 and any(r.rate > 0 and _was_misplaced(plan.model, r) for r in plan.model.reactions)


def _sloped_slow_species(plan: Plan) -> bool:
    diffusion = plan.model.diffusion.values()
    matched = isinstance(plan.method, ATRM) and plan.method.coupling == "matched"
    return matched and min(diffusion) <= SLOW * max(diffusion)


_AFFECTS: dict[str, Callable[[Plan], bool]] = {
    "product-places": _misplaced_products,
    "slow-slope": _sloped_slow_species,
    "wall-partners": lambda plan: any(plan.has_images(binding.pair) for binding in plan.bindings),
    "siblings": lambda plan: bool(plan.siblings),
}


def announce_corrections(plans: Collection[Plan]) -> None:
    announce([found for found in CORRECTIONS if any(plan.once(_AFFECTS[found.name]) for plan in plans)])
