"""The parameters that every simulator is given, and what a run of any of them reports."""

from typing import NamedTuple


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


class Run(NamedTuple):
    seconds: float  # of CPU, without set-up
    total: int  # molecules at the end
    beyond: int  # those of them past the morphogen's `interface` or the Fisher wave's `front`


MORPHOGEN = Morphogen()
FISHER = Fisher()
