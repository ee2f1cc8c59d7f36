"""The revision of the simulator's results, by which a store knows whether its runs can be mixed with new ones.

It rises only when a wrong result is corrected. A change that samples the same process, even along other paths,
leaves it alone. `atrm.core.corrections` says which simulations each correction affects.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Correction(NamedTuple):
    revision: int  # the first that has it
    name: str
    summary: str  # what was wrong, in one sentence for the user


CORRECTIONS: tuple[Correction, ...] = (
    Correction(
        2,
        "product-places",
        "Among particles, a reaction could move a slow or immobile molecule into its partner's place.",
    ),
    Correction(
        2,
        "slow-slope",
        "A moving matched interface gave a slope to species that hardly diffuse.",
    ),
    Correction(
        2,
        "siblings",
        "Among particles, products that can react with each other did so at birth, unless given an unbinding_radius.",
    ),
    Correction(
        2,
        "wall-partners",
        "Among particles, a slow or immobile reactant near a reflecting wall reacted at down to half its rate.",
    ),
)
REVISION = max((correction.revision for correction in CORRECTIONS), default=1)

Listener = Callable[[list[Correction]], None]

_listeners: list[Listener] = []


def announce(corrections: list[Correction]) -> None:
    """Say that a simulation has been set up, before its first step, and which corrections affect it."""
    for listener in _listeners:
        listener(corrections)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
