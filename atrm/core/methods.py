"""How a model is simulated: on a lattice, as particles, or as both with an interface between them."""

from collections.abc import Sequence
from dataclasses import dataclass

from atrm._checks import choice, listed, non_negative, positive, set_fields, whole
from atrm._errors import InputError


def _check_lattice(method: "Lattice | TRM | ATRM") -> None:
    if method.calibrated not in (True, False):
        raise InputError(f"calibrated is {method.calibrated!r}. Give True or False.")
    set_fields(method, h=positive("h", method.h), calibrated=bool(method.calibrated))


@dataclass(frozen=True)
class Lattice:
    """The reaction–diffusion master equation on compartments of side about `h`.

    ``solver="nsm"`` forces the next-subvolume method; the default is faster and samples the same process.
    With `calibrated`, second-order rates are raised to make up for the pairs that diffusion fails to bring together.
    """

    h: float
    solver: str = "auto"
    calibrated: bool = False

    def __post_init__(self) -> None:
        _check_lattice(self)
        set_fields(self, solver=choice("solver", self.solver, ("auto", "nsm")))


@dataclass(frozen=True)
class Particles:
    """Brownian dynamics with time step `dt`."""

    dt: float

    def __post_init__(self) -> None:
        set_fields(self, dt=positive("dt", self.dt))


def _check_hybrid(method: "TRM | ATRM") -> None:
    _check_lattice(method)
    set_fields(
        method,
        dt=positive("dt", method.dt),
        interface=non_negative("interface", method.interface),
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
            c_max=non_negative("c_max", self.c_max),
            delta_c=non_negative("delta_c", self.delta_c),
            n_c=whole("n_c", self.n_c, least=1),
        )
        if self.watch is not None:
            set_fields(self, watch=listed(self.watch))
            if not self.watch:
                raise InputError("watch is empty. Name a species, or leave it out to watch them all.")


Method = Lattice | Particles | TRM | ATRM
