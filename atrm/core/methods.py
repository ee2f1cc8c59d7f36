"""How a model is simulated: on a lattice, as particles, or as both with interfaces between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from atrm._checks import LATER, choice, listed, non_negative, positive, set_fields, whole
from atrm._errors import InputError
from atrm._units import LENGTH, TIME
from atrm.core.model.regions import Region, check_region

_SOLVERS = ("auto", "nsm", "leap")


def _check_lattice(method: "Lattice | TRM | ATRM | Mosaic") -> None:
    if method.calibrated not in (True, False):
        raise InputError(f"calibrated is {method.calibrated!r}. Give True or False.")
    set_fields(method, h=positive("h", method.h, unit=LENGTH), calibrated=bool(method.calibrated))


@dataclass(frozen=True)
class Lattice:
    """The reaction–diffusion master equation on compartments of side about `h`.

    ``solver="nsm"`` forces the next-subvolume method; the default is faster and samples the same process.
    ``solver="leap"`` draws events in bulk where compartments are full, which is an approximation.
    With `calibrated`, second-order rates are raised to make up for the pairs that diffusion fails to bring together.
    """

    h: float
    solver: str = "auto"
    calibrated: bool = False

    def __post_init__(self) -> None:
        _check_lattice(self)
        set_fields(self, solver=choice("solver", self.solver, _SOLVERS))


@dataclass(frozen=True)
class Particles:
    """Brownian dynamics with time step `dt`."""

    dt: float

    def __post_init__(self) -> None:
        set_fields(self, dt=positive("dt", self.dt, unit=TIME))


def _check_hybrid(method: "TRM | ATRM") -> None:
    _check_lattice(method)
    set_fields(
        method,
        dt=positive("dt", method.dt, unit=TIME),
        interface=non_negative("interface", method.interface, unit=LENGTH),
        coupling=choice("coupling", method.coupling, ("classic", "matched")),
    )


@dataclass(frozen=True)
class TRM:
    """The two-regime method: a lattice below the face nearest to x = `interface`, and particles above it.

    `coupling` is "classic", the published one, or "matched", whose error is of second order in h.
    """

    h: float
    dt: float
    interface: float
    coupling: str = "classic"
    calibrated: bool = False

    def __post_init__(self) -> None:
        _check_hybrid(self)


@dataclass(frozen=True)
class ATRM:
    """The two-regime method with an interface that may move by one layer every `n_c` steps.

    It advances when the concentration of particles within h of it exceeds `c_max`, and retreats when that in the
    last layer of compartments is below ``c_max - delta_c``. `watch` names the species counted; by default all.
    """

    h: float
    dt: float
    interface: float
    c_max: float
    delta_c: float
    n_c: int = 10
    coupling: str = "classic"
    watch: str | Sequence[str] | None = None
    calibrated: bool = False

    def __post_init__(self) -> None:
        _check_hybrid(self)
        set_fields(
            self,
            c_max=non_negative("c_max", self.c_max, unit=LATER),
            delta_c=non_negative("delta_c", self.delta_c, unit=LATER),
            n_c=whole("n_c", self.n_c, least=1),
        )
        if self.watch is not None:
            set_fields(self, watch=listed(self.watch))
            if not self.watch:
                raise InputError("watch is empty. Name a species, or leave it out to watch them all.")


def _by_species(name: str, given: float | Mapping[str, float]) -> float | dict[str, float]:
    def checked(name: str, value: float) -> float:
        return math.inf if value == math.inf else non_negative(name, value, unit=LATER)

    if isinstance(given, Mapping):
        return {species: checked(f"{name} of {species!r}", value) for species, value in given.items()}
    return checked(name, given)


@dataclass(frozen=True)
class Mosaic:
    """Each compartment is lattice or particles for each species, and may change every `n_c` steps.

    It turns to lattice when its concentration, and the mean over it and its neighbours, exceed `c_max`. It turns
    back when that mean falls below ``c_max - delta_c``; `delta_c` is half of `c_max` by default. Both may be dicts
    by species. A `c_max` of 0 is always lattice, and one of inf always particles. So is the region `particles`.
    """

    h: float
    dt: float
    c_max: float | Mapping[str, float] = 0
    delta_c: float | Mapping[str, float] | None = None
    n_c: int = 10
    particles: Region | None = None
    calibrated: bool = True
    solver: str = "auto"

    def __post_init__(self) -> None:
        _check_lattice(self)
        check_region("particles", self.particles)
        set_fields(
            self,
            dt=positive("dt", self.dt, unit=TIME),
            c_max=_by_species("c_max", self.c_max),
            delta_c=None if self.delta_c is None else _by_species("delta_c", self.delta_c),
            n_c=whole("n_c", self.n_c, least=1),
            solver=choice("solver", self.solver, _SOLVERS),
        )

    def _thresholds(self, species: str) -> tuple[float, float]:
        """Above the first a compartment turns to lattice, and below the second back."""
        upper, gap = (v.get(species) if isinstance(v, Mapping) else v for v in (self.c_max, self.delta_c))
        upper = upper or 0.0
        return upper, upper / 2 if gap is None else upper - gap


Method = Lattice | Particles | TRM | ATRM | Mosaic
