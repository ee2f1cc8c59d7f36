"""Whose code something is, and paths that stay the same when the user's project moves."""

import functools
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from atrm.ensemble.identity.syntax import source_of
from atrm.ensemble.request.experiment import LOADED_BY_PATH

PROJECT = "<project>"
STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep

# An upgrade of these is noted in the store, however they were installed.
_KNOWN_LIBRARIES = {"atrm", "numpy", "scipy", "numba", "llvmlite", "pandas", "xarray", "dask", "zarr", "matplotlib"}


def is_users(namespace: Mapping[str, Any]) -> bool:
    """Whether a module's namespace is the user's own code, as opposed to something installed."""
    name = namespace.get("__name__") or ""
    if is_script(namespace):
        return True
    if top(name) in _KNOWN_LIBRARIES:
        return False
    place = namespace.get("__file__") or next(iter(namespace.get("__path__") or ()), None)
    if not isinstance(place, str):
        return namespace.get("__spec__") is None and top(name) not in sys.stdlib_module_names
    return not is_installed(place) and not place.endswith((".so", ".pyd"))


def is_script(namespace: Mapping[str, Any]) -> bool:
    return namespace.get("__name__") == "__main__" or LOADED_BY_PATH in namespace


def is_installed(path: str) -> bool:
    return "site-packages" in path or "dist-packages" in path or path.startswith(STANDARD_LIBRARY)


def package_files(name: str) -> list[Path]:
    """The file or folders of a top-level module, without importing it."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    return [Path(place) for place in places]


@functools.cache
def is_own_package(name: str) -> bool:
    """Whether an installed package came from a folder or a repository, so that its version says nothing."""
    if name in _KNOWN_LIBRARIES or name in sys.stdlib_module_names or not (places := package_files(name)):
        return False
    site = places[0].parent
    if str(site).startswith("/usr/lib/"):  # the system's, which keeps no records
        return False
    records = sorted(site.glob("*.dist-info/RECORD"), key=lambda file: not file.parent.name.lower().startswith(name))
    for record in records:
        if os.fsencode(f"\n{places[0].name}") in b"\n" + record.read_bytes():
            installer = record.with_name("INSTALLER")
            by_conda = installer.exists() and b"conda" in installer.read_bytes()
            return record.with_name("direct_url.json").exists() and not by_conda
    return not any(site.glob(f"{name}-*.egg-info"))


def namespace_of(definition: Any) -> Mapping[str, Any]:
    name = _module_of(definition) or "builtins"
    return getattr(sys.modules.get(name), "__dict__", {"__name__": name})


def library_name(definition: Any) -> str:
    # Libraries move things between their private modules.
    return f"{top(_module_of(definition)).lstrip('_')}.{definition.__qualname__}"


def library_of(definition: Any) -> str:
    return top(_module_of(definition))


def _module_of(definition: Any) -> str:
    name = getattr(definition, "__module__", None)
    return name if isinstance(name, str) else ""  # Cython's types have a descriptor there


def top(module: str) -> str:
    return module.partition(".")[0]


class Project(NamedTuple):
    """The folder of the experiment's file. What lies under `root` is taken to move with it."""

    folder: str
    root: str
    home: str | None  # unless the experiment spells it out

    @classmethod
    def of(cls, namespace: Mapping[str, Any]) -> Self:
        file = namespace.get("__file__") if is_users(namespace) else None
        folder = Path(file).absolute().parent if file else Path.cwd()
        source, home = source_of(file) if file else "", Path("~").expanduser()
        above = [p for p in folder.parents if len(p.parts) > 2 and not home.is_relative_to(p) and str(p) not in source]
        return cls(str(folder), str([folder, *above][-1]), None if str(home) in source else str(home))

    def relative(self, text: str) -> str:
        """`text`, with the project's folder replaced by a marker if it is a path that moves with it."""
        if text == self.root or text.startswith(self.root + os.sep):
            return f"{PROJECT}/{os.path.relpath(text, self.folder)}"
        return text

    def name(self, path: str) -> str:
        """How a store names a file, given its absolute path."""
        path = self.relative(path)
        return f"~{path[len(self.home) :]}" if self.home and path.startswith(self.home + os.sep) else path

    def locate(self, name: str) -> str:
        if name.startswith(PROJECT):
            return os.path.normpath(self.folder + name[len(PROJECT) :])
        return str(Path(name).expanduser() if name.startswith("~/") else Path(name))
