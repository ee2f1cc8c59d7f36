"""Which fields of atrm's own dataclasses count, so that a class can gain one and change no fingerprint."""

import dataclasses
from dataclasses import MISSING
from typing import Any

from atrm.ensemble.identity.origins import library_of

# The fields of version 1.0, in order, with their defaults. Its stores have digests of all of them. Never edit this.
RELEASED_FIELDS: dict[str, dict[str, Any]] = {
    "Reaction": {
        "equation": MISSING, "rate": MISSING, "radius": None, "unbinding_radius": None,
        "_reactants": MISSING, "_products": MISSING,
    },
    "Source": {"species": MISSING, "flux": MISSING},
    "Fill": {"species": MISSING, "count": MISSING, "x": None, "y": None, "z": None},
    "Model": {
        "size": MISSING, "boundaries": ("reflect",) * 3, "diffusion": MISSING,
        "reactions": (), "sources": (), "initial": (),
    },
    "Lattice": {"h": MISSING, "solver": "auto"},
    "Particles": {"dt": MISSING},
    "TRM": {"h": MISSING, "dt": MISSING, "interface": MISSING, "coupling": "classic"},
    "ATRM": {
        "h": MISSING, "dt": MISSING, "interface": MISSING, "c_max": MISSING, "delta_c": MISSING,
        "n_c": 10, "coupling": "classic", "watch": None,
    },
}  # fmt: skip


def atrm_base(cls: type) -> type | None:
    """The dataclass of atrm that `cls` is, or derives from."""
    return next((base for base in cls.__mro__ if library_of(base) == "atrm" and dataclasses.is_dataclass(base)), None)


def added_fields(cls: type) -> list[dataclasses.Field[Any]]:
    """The fields of a dataclass that atrm did not define."""
    inherited = getattr(atrm_base(cls), "__dataclass_fields__", {})
    return [field for field in dataclasses.fields(cls) if inherited.get(field.name) is not field]


def counted_fields(value: Any) -> dict[str, Any]:
    """The released fields, then any later argument that is not at its default, then a subclass's own fields."""
    names: list[str] = []
    if base := atrm_base(type(value)):
        names += RELEASED_FIELDS.get(base.__name__, ())
        names += [f.name for f in dataclasses.fields(base) if f.init and not _is_default(getattr(value, f.name), f)]
    names += [field.name for field in added_fields(type(value))]
    return {name: getattr(value, name, None) for name in names}


def _is_default(value: Any, field: dataclasses.Field[Any]) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    if isinstance(value, tuple | list | dict) and isinstance(default, tuple | list | dict) and not (value or default):
        return True
    return value is default or (not hasattr(value, "shape") and bool(value == default))
