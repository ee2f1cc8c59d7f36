"""What a store's runs were computed from, and how that differs from what a sweep would use now."""

import importlib.metadata
import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import atrm
from atrm.ensemble.identity.fingerprint import CodeFingerprint, simulator_digest
from atrm.ensemble.identity.syntax import digest
from atrm.ensemble.request.values import key, plain, snap

OBJECT = "__object__"  # marks the record of a value that JSON cannot hold
_LONGEST_RECORD = 10_000


def versions(*packages: str) -> dict[str, str]:
    """The versions of what decides a run's numbers, and of any further packages."""
    found = {"python": "{}.{}".format(*sys.version_info), "atrm": atrm.__version__}
    for package in ("numpy", "scipy", "numba", *packages):
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            found[package] = "none"
    return found


@dataclass(frozen=True)
class Provenance:
    experiment: str
    fingerprint: str
    fixed: dict[str, Any]
    defaults: dict[str, Any]
    root_seed: int
    versions: dict[str, str]

    @classmethod
    def of(
        cls, name: str, code: CodeFingerprint, fixed: Mapping[str, Any], defaults: Mapping[str, Any], seed: int
    ) -> Self:
        # The values come first: one of them may be what brings in atrm's simulator.
        records = [{k: _record(v, code) for k, v in values.items()} for values in (fixed, defaults)]
        return cls(name, fingerprint(code), records[0], records[1], seed, versions("dask", "xarray", "zarr"))

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> Self:
        texts = {name: json.loads(attrs[name]) for name in ("fixed", "defaults", "versions")}
        return cls(attrs["experiment"], attrs["fingerprint"], root_seed=attrs["root_seed"], **texts)

    def attrs(self) -> dict[str, Any]:
        # Tables go in as JSON text, which a netCDF file can hold too.
        return {name: json.dumps(v) if isinstance(v, dict) else v for name, v in vars(self).items()}

    def code_change(self, stored: Self) -> str | None:
        if self.fingerprint == stored.fingerprint:
            return None
        if self.fingerprint.partition("+")[0] == stored.fingerprint.partition("+")[0]:
            return "the experiment's code has changed: it simulates with another version of atrm's sources"
        if self.experiment.rpartition(":")[2] != stored.experiment.rpartition(":")[2]:
            return f"the experiment's code has changed: it is {self.experiment}, and was {stored.experiment}"
        return "the experiment's code has changed, or a helper or a global value that it uses"

    def input_changes(self, stored: Self, varied: list[str]) -> list[str]:
        """The differences in the root seed and in the parameters that are not among `varied`."""
        changes = []
        if self.root_seed != stored.root_seed:
            changes.append(f"the root seed is {self.root_seed}, and was {stored.root_seed}")
        now, before = self.defaults | self.fixed, stored.defaults | stored.fixed
        for name in sorted({*now, *before} - set(varied)):
            if name in now and name in before:
                if key(snap([now[name]], [before[name]])[0]) == key(before[name]):
                    continue
            elif name not in self.fixed and name not in stored.fixed:
                continue  # an argument with a default has come or gone, which is a change of code
            changes.append(f"the fixed parameter {name} is {_show(now, name)}, and was {_show(before, name)}")
        return changes


def fingerprint(code: CodeFingerprint) -> str:
    return f"{code.code}+{simulator_digest()}" if code.simulates else code.code


def is_object(record: Any) -> bool:
    return isinstance(record, dict) and OBJECT in record


def _record(value: Any, code: CodeFingerprint) -> Any:
    try:
        record = plain(value)
    except TypeError:
        return {OBJECT: type(value).__name__, "digest": code.digest(value)}
    if len(key(record)) > _LONGEST_RECORD:
        return {OBJECT: type(value).__name__, "digest": digest(key(record))}
    return record


def _show(records: Mapping[str, Any], name: str) -> str:
    if name not in records:
        return "not set"
    record = records[name]
    return f"a {record[OBJECT]} with the digest {record['digest']}" if is_object(record) else repr(record)
