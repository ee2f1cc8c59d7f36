"""Which simulations an earlier revision got wrong. Each test errs on the side of "affected"."""

from collections.abc import Callable

from atrm._revisions import CORRECTIONS, announce
from atrm.core.plan import Plan

_AFFECTS: dict[str, Callable[[Plan], bool]] = {}


def announce_corrections(plan: Plan) -> None:
    announce([correction for correction in CORRECTIONS if _AFFECTS[correction.name](plan)])
