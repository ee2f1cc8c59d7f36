"""What a store's runs were computed from, and how that differs from what a sweep would use now."""

import contextlib
import functools
import importlib.metadata
import json
import math
import platform
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

import atrm
from atrm.ensemble.identity.fingerprint import ROOT, CodeFingerprint
from atrm.ensemble.identity.inputs import named_files
from atrm.ensemble.identity.origins import Project
from atrm.ensemble.identity.released import ReleasedFingerprint
from atrm.ensemble.identity.syntax import digest
from atrm.ensemble.request.experiment import Experiment, Parameters
from atrm.ensemble.request.values import from_label, key, plain, snap

OBJECT = "__object__"  # marks the record of a value that JSON cannot hold
_LONGEST_RECORD = 10_000
_PARAMETER = "the parameter "
_PARTS_SHOWN = 5


def versions(*packages: str) -> dict[str, str]:
    """The versions of what decides a run's numbers, and of any further packages."""
    found = {"python": "{}.{}".format(*sys.version_info), "atrm": atrm.__version__}
    for package in ("numpy", "scipy", "numba", *packages):
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            found[package] = "none"
    return found


@functools.cache
def processor() -> str:
    """Compiled code and numpy choose their instructions by it, and so their rounding."""
    with contextlib.suppress(OSError):
        if model := re.search(r"^(?:model name|CPU part)\s*: *(.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return f"{model[1]} ({platform.machine()})"
    return f"{platform.processor() or 'unknown'} ({platform.machine()})"


def revision_of(attrs: Mapping[str, Any]) -> int:
    return attrs.get("revision", 1)


@dataclass(frozen=True)
class Provenance:
    """What a sweep would compute its runs from. Its methods take a store's attributes."""

    experiment: str
    parts: dict[str, str]
    fixed: dict[str, Any]
    defaults: dict[str, Any]
    root_seed: int
    versions: dict[str, str]
    at_default: set[str]  # the parameters that are fixed at what would be their value anyway
    released: dict[str, dict[str, Any]]  # the fingerprints that version 1.0 would give, each with its records
    project: Project
    named_files: list[str]

    @classmethod
    def of(
        cls,
        name: str,
        experiment: Experiment,
        code: CodeFingerprint,
        fixed: Mapping[str, Any],
        defaults: Mapping[str, Any],
        seed: int,
    ) -> Self:
        values, parts = {**fixed, **defaults}, dict(code.parts)
        records = {k: _record(v, lambda k=k: code.values[k]) for k, v in values.items()}
        # The records are compared to 12 digits, and without the order of a dict.
        parts |= {_PARAMETER + k: digest(_exact(v)) for k, v in values.items() if _is_plain(v)}
        usual = {k: v for k, v in Parameters(experiment).defaults.items() if k in fixed and _is_plain(v)}
        released = _released(experiment, values)
        if code.memos.filled:
            with code.memos.emptied():
                released |= _released(experiment, values)
        return cls(
            name,
            parts,
            {k: records[k] for k in fixed},
            {k: records[k] for k in defaults},
            seed,
            versions("dask", "xarray", "zarr"),
            {k for k, v in usual.items() if key(plain(v)) == key(records[k])},
            released,
            code.project,
            named_files(code.file_names, code.project),
        )

    @property
    def fingerprint(self) -> str:
        return digest(json.dumps(self.parts, sort_keys=True))

    def without(self, varied: Collection[str]) -> Self:
        """For a store that accounts for these parameters in another way, as on an axis."""
        fixed, defaults = _without(self.fixed, varied), _without(self.defaults, varied)
        return replace(self, fixed=fixed, defaults=defaults, parts=_without(self.parts, _labels(varied)))

    def attrs(self) -> dict[str, Any]:
        # Tables go in as JSON text, which a netCDF file can hold too.
        return {
            "experiment": self.experiment,
            "fingerprint": self.fingerprint,
            "code": json.dumps(self.parts, sort_keys=True),
            "fixed": json.dumps(self.fixed),
            "fixed_tuples": json.dumps({k: str(v) for k, v in self.fixed.items() if _has_tuple(v)}),
            "defaults": json.dumps(self.defaults),
            "root_seed": self.root_seed,
        }

    def code_changes(self, attrs: Mapping[str, Any], with_parameters: bool = True) -> list[str]:
        if "code" in attrs:
            stored = json.loads(attrs["code"])
            changed = [name for name, part in self.parts.items() if stored.get(name, part) != part]
            changed = [name for name in changed if with_parameters or not name.startswith(_PARAMETER)]
        elif _released_code(attrs) in self.released:
            changed = []
        else:
            changed = [f"{ROOT}, or a helper or a global value that it uses"]
        now, before = (name.rpartition(":")[2] for name in (self.experiment, attrs["experiment"]))
        lines = [
            f"a fixed value has changed: {name}, in its last digits or its order"
            if name.startswith(_PARAMETER)
            else f"the model file has changed: {self.experiment}"
            if name == "the model file"
            else f"{name} has changed"
            if name.startswith("the mask file ")
            else f"the experiment's code has changed: {now if name == ROOT else name}"
            for name in changed
        ]
        if changed and now != before:
            lines[0] = f"{lines[0].partition(':')[0]}: it is {self.experiment}, and was {attrs['experiment']}"
        return lines[:_PARTS_SHOWN] + [f"and {len(lines) - _PARTS_SHOWN} more"] * (len(lines) > _PARTS_SHOWN)

    def parameter_changes(self, attrs: Mapping[str, Any], varied: list[str]) -> list[str]:
        """The differences in the root seed and in the parameters that are not among `varied`."""
        changes = []
        if self.root_seed != attrs["root_seed"]:
            changes.append(f"the root seed is {self.root_seed}, and was {attrs['root_seed']}")
        were_fixed = json.loads(attrs["fixed"])
        now, before = self.defaults | self.fixed, json.loads(attrs["defaults"]) | were_fixed
        if "code" not in attrs:
            now = self.released.get(_released_code(attrs), next(iter(self.released.values())))
        for name in sorted({*now, *before} - set(varied)):
            if name in now and name in before:
                if key(snap([now[name]], [before[name]])[0]) == key(before[name]):
                    continue
            elif (name not in self.fixed or name in self.at_default) and name not in were_fixed:
                continue  # an argument with a default has come or gone, which is a change of code
            changes.append(f"the fixed parameter {name} is {_show(now, name)}, and was {_show(before, name)}")
        return changes


def attrs_without(attrs: Mapping[str, Any], varied: Collection[str]) -> dict[str, Any]:
    """A store's attributes once it varies these parameters."""
    tables = dict.fromkeys(("fixed", "fixed_tuples", "fixed_units", "defaults"), varied) | {"code": _labels(varied)}
    return {k: json.dumps(_without(json.loads(v), tables[k])) if k in tables else v for k, v in attrs.items()}


def _without(table: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name not in names}


def _labels(parameters: Collection[str]) -> list[str]:
    return [_PARAMETER + name for name in parameters]


def fixed_of(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The records of the fixed values, with the tuples that JSON turns into lists."""
    fixed = json.loads(attrs["fixed"])
    labelled = {name: from_label(label) for name, label in json.loads(attrs.get("fixed_tuples", "{}")).items()}
    return fixed | {name: value for name, value in labelled.items() if key(value) == key(fixed.get(name))}


def _has_tuple(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return isinstance(value, tuple) or any(map(_has_tuple, items))


def is_object(record: Any) -> bool:
    return isinstance(record, dict) and OBJECT in record


def _released(experiment: Experiment, values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    try:
        walk = ReleasedFingerprint(experiment)
        return {walk.code: {k: _record(v, lambda v=v: walk.digest(v)) for k, v in values.items()}}
    except Exception:  # then that version could not have made a store of it
        return {"": {}}


def _released_code(attrs: Mapping[str, Any]) -> str:
    return attrs["fingerprint"].partition("+")[0]  # the rest was a digest of atrm's own sources


def _is_plain(value: Any) -> bool:
    try:
        plain(value)
    except (TypeError, RecursionError):
        return False
    return True


def _record(value: Any, object_digest: Any) -> Any:
    if not _is_plain(value):
        return {OBJECT: type(value).__name__, "digest": object_digest()}
    if len(key(record := plain(value))) > _LONGEST_RECORD:
        return {OBJECT: type(value).__name__, "digest": digest(key(record))}
    return record


def _exact(value: Any) -> str:
    """Like `key`, but to the 15 digits that rounding leaves alone, and in order."""
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, list | tuple | dict):
        return f"[{','.join(map(_exact, value.items() if isinstance(value, dict) else value))}]"
    if type(value) is float and math.isfinite(value):
        value = value if value.is_integer() else float(f"{value:.15g}")
        return repr(int(value) if value.is_integer() else value)
    return ascii(value)


def _show(records: Mapping[str, Any], name: str) -> str:
    if name not in records:
        return "not set"
    record = records[name]
    return f"<{record[OBJECT]} with digest {record['digest']}>" if is_object(record) else repr(record)
