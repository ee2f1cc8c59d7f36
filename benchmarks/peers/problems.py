"""The parameters that every simulator is given, and what a run of any of them reports."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple


class Morphogen(NamedTuple):
    """Influx through x = 0, diffusion and decay, from an empty box of unit cross-section."""

    length: float = 2.0
    diffusion: float = 1.0
    decay: float = 10.0
    flux: float = 1e5
    h: float = 0.05
    dt: float = 1e-4
    interface: float = 0.5
    duration: float = 0.3


class Fisher(NamedTuple):
    """A ⇌ A + A, from `count` molecules at the carrying capacity on x < `front`."""

    length: float = 100.0
    width: float = 800**0.5
    diffusion: float = 1.0
    rate: float = 1.0
    radius: float = 0.5
    unbinding_radius: float = 0.3
    probability: float = 3.75e-3  # per step within the radius: what gives `rate`
    dt: float = 1e-3
    count: int = 20_000
    front: float = 25.0
    duration: float = 0.2


class MichaelisMenten(NamedTuple):
    """E + S ⇌ ES → E + P in a periodic cube."""

    side: float = 9.687
    diffusion: float = 10.0
    binding: float = 0.01
    unbinding: float = 1.0
    catalysis: float = 1.0
    enzymes: int = 9_090
    substrates: int = 90_910
    dt: float = 1e-3
    duration: float = 10.0


class BirthDeath(NamedTuple):
    """A → A + A and A → 0, well mixed."""

    birth: float = 0.1
    death: float = 0.11
    count: int = 100
    duration: float = 50.0
    samples: int = 51
    batch: int = 200  # runs in one turn


class Run(NamedTuple):
    seconds: float  # of CPU
    counts: list[int]  # of molecules at the end; each case says which


def time_batch(call: Callable[[int], Any], final: Callable[[Any], int], turn: int, size: int) -> Run:
    """The mean time of `call(seed)` over a batch of seeds, and the `final` count of each result."""
    seconds, counts = 0.0, []
    for seed in range(turn * size, (turn + 1) * size):
        start = time.process_time()
        result = call(seed)
        seconds += time.process_time() - start
        counts.append(final(result))
    return Run(seconds / size, counts)


MORPHOGEN = Morphogen()
FISHER = Fisher()
MICHAELIS_MENTEN = MichaelisMenten()
BIRTH_DEATH = BirthDeath()
