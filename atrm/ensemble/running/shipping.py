"""Sending an experiment to workers that may have neither its file nor its module."""

import contextlib
import importlib
import os
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from atrm._errors import InputError
from atrm.ensemble.identity.fingerprint import CodeFingerprint, simulator_digest
from atrm.ensemble.identity.origins import Project, is_users
from atrm.ensemble.identity.provenance import versions
from atrm.ensemble.request.experiment import Experiment
from atrm.ensemble.running import pickling


class Contents(NamedTuple):
    """What is pickled together, so that whatever is one object on the driver is one on the worker."""

    experiment: Experiment
    fixed: dict[str, Any]
    modules: dict[str, Any]  # the user's modules that functions import
    extras: list[Any]
    memos: list[dict[Any, Any]]
    memo_names: set[str]
    repeating: list[Any]  # random generators, as in `CodeFingerprint`
    unseeded: list[Any]


@dataclass(frozen=True)
class Shipment:
    """An experiment with its fixed parameters, and what a worker must have in order to run it."""

    pickled: bytes
    versions: dict[str, str]
    libraries: list[str]
    simulator: str | None  # the digest of atrm's own sources, if the experiment may use them
    parts: dict[str, str] | None  # of the experiment's fingerprint, if the worker has to import it
    project: Project
    words: set[str]  # those in the code that could name an environment variable
    path: list[str]
    folder: str
    argv: list[str]

    def unpack(self) -> Contents:
        """In a process that is there only to run the experiment. Raises if results could differ here."""
        for package, version in versions().items():
            if version != self.versions[package]:
                raise InputError(f"It has {package} {version}, but the driver has {self.versions[package]}.")
        if self.simulator is not None and self.simulator != simulator_digest():
            raise InputError("Its copy of atrm has other simulation code than the driver's had at the start.")
        sys.path[:] = dict.fromkeys([*(str(Path(folder).absolute()) for folder in sys.path), *self.path])
        sys.argv[:] = self.argv
        with contextlib.suppress(OSError):  # another machine may not have it
            os.chdir(self.folder)
        sys.meta_path.insert(0, _NoImportForNumba())
        contents: Contents = pickling.load(self.pickled)
        sys.modules.update(contents.modules)
        if self.parts is not None:
            here = CodeFingerprint.of(contents.experiment).parts
            if differing := [name for name, part in here.items() if self.parts.get(name, part) != part]:
                raise InputError(f"The experiment that it imported differs from the driver's, in {differing[0]}.")
        for library in self.libraries:  # now, so that the first run's time limit is not spent on imports
            with contextlib.suppress(Exception):
                importlib.import_module(library)
        if xarray := sys.modules.get("xarray"):
            xarray.Dataset({"a": ("x", [0.0])}, {"x": [0.0]}).copy()  # its first use imports as much again
        return contents


class _NoImportForNumba:
    """numba imports the module of a function that it compiles, if it can. That would run the user's script again."""

    def find_spec(self, name: str, *_: Any) -> None:
        callers = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
        caller = next(frame for frame in callers if "importlib" not in frame.f_code.co_filename)
        if caller.f_code.co_name == "lookup_module" and caller.f_globals["__name__"].startswith("numba."):
            raise ModuleNotFoundError(name)


def pack(experiment: Experiment, fixed: dict[str, Any], code: CodeFingerprint) -> Shipment:
    """The user's code goes by value, as it is in memory now, so that workers run what was fingerprinted."""
    references, memos = code.references, code.memos
    modules = {name: module for name, module in references.imported.items() if is_users(vars(module))}
    members = [(namespace, name) for (_, name), namespace in references.members.items()]
    contents = Contents(
        experiment, fixed, modules, code.extras, memos.tables, memos.names, code.repeating, code.unseeded
    )
    imported = references.installed_package is not None
    with memos.emptied():
        try:
            pickled = pickling.by_value(contents, members, list(code.jitclasses.values()))
        except Exception as error:
            # A global such as a lock or a C library cannot be sent, but a worker may be able to import it.
            try:
                pickled, imported = pickling.by_name(contents._replace(modules={})), True
            except Exception:
                raise InputError(
                    f"The experiment, or a value that it uses, cannot be sent to the workers: {error}. "
                    "Create that value inside the function."
                ) from error
    return Shipment(
        pickled,
        versions(),
        sorted(references.libraries),
        simulator_digest() if code.uses_atrm or code.hides_code else None,
        code.parts if imported else None,
        code.project,
        {word for word in code.words if word.isupper()},
        [str(Path(folder).absolute()) for folder in sys.path],
        str(Path.cwd()),
        sys.argv[:],
    )
