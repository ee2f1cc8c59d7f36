"""Load the compiled kernels and call them. Once they are cached, numba is not even imported."""

import ctypes
import hashlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

from atrm._clock import untimed
from atrm.core.compiler.cache import cached
from atrm.core.compiler.memory import Block, BufferFull

SYMBOL = "atrm_entry"
ACCESS_ROOT = "atrm"  # of the types by which LLVM tells what a store can change

_loading = threading.Lock()


def _processor() -> tuple[str, str]:
    """The name and features to compile for: this machine's, unless numba is told otherwise."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


class Program:
    """The kernels under `folder`, entered through the function "module:name", which takes three integers."""

    def __init__(self, folder: Path, entry: str) -> None:
        self._folder, self._entry = folder, entry

    def source_digest(self) -> str:
        sources = [file for folder in (self._folder, Path(__file__).parent) for file in sorted(folder.rglob("*.py"))]
        return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()

    def cache_key(self) -> str:
        """Everything that the machine code depends on, so that a stale file is never even looked at."""
        facts = self.source_digest(), version("numba"), llvm.get_process_triple(), _processor()
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]

    def build(self, *options: str) -> bytes:
        """The output of the module `build`, run with this process's packages."""
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[3]), *sys.path])}
        command = [sys.executable, "-P", "-m", "atrm.core.compiler.build", self._entry, *options]
        done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"The kernels did not compile:\n{done.stderr.decode(errors='replace')}")
        return done.stdout

    def _compile(self) -> bytes:
        print("atrm: compiling the kernels, once; this takes up to a minute.", file=sys.stderr, flush=True)
        return self.build()

    @cached_property
    def _loaded(self) -> tuple[llvm.ExecutionEngine, Callable[..., int]]:
        """The entry point, and the engine that owns its memory."""
        with untimed():
            code = cached(f"kernels-{self.cache_key()}", self._compile)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        # Numba's convention: places for the result and for an exception come first, and the status is returned.
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *[ctypes.c_int64] * 3)
        return engine, prototype(engine.get_function_address(SYMBOL))

    def __call__(self, root: Any, command: int, argument: int = 0) -> int:
        """Call the entry point with the address of a dataclass, and with the GIL released."""
        with nullcontext() if "_loaded" in vars(self) else _loading:
            _, entry = self._loaded
        block, result, exception = Block.of(root), ctypes.c_int64(), ctypes.c_void_p()
        try:
            status = entry(ctypes.byref(result), ctypes.byref(exception), block.address, command, argument)
            block.read_back()
        except BaseException as interrupt:  # Ctrl-C, at any point of those two, must not part scalars from arrays
            block.read_back()
            if exception.value:
                raise BufferFull from interrupt
            raise
        if status:
            raise BufferFull
        return result.value
