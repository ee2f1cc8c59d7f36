"""Compile the kernels into one object file for this processor, and write it to standard output.

Numba only translates the kernels here, and LLVM then optimises them once, as one module. That is far quicker
than numba's way, which optimises each function again inside every caller. It takes settings that are global to
numba, so this module is run as a process of its own.
"""

import gc
import os
import pkgutil
import re
import sys
import threading
import time

from llvmlite import binding as llvm

from atrm.core.compiler.native import ACCESS_ROOT, SYMBOL, target_machine

_ELEMENTS = ("i16", "i32", "i64", "float", "double")  # as in C, a byte may be part of anything
_FREE_NODE = 10**6  # a number of metadata that no module reaches


def _translated(entry: str) -> llvm.ModuleRef:
    """The kernels before optimisation, with the function `entry` ("module:name") as their only exported function."""
    os.environ.update(NUMBA_OPT="0", NUMBA_DISABLE_JIT="0")
    from atrm.core.compiler.jit import translate

    exported = pkgutil.resolve_name(entry)
    kernels = list(translate())
    libraries = dict.fromkeys(library for kernel in kernels for library in kernel.libraries)
    # Such a function keeps the registers to itself, and its name in a profile.
    apart = {kernel.symbol for kernel in kernels if not kernel.inlined and kernel.function is not exported}
    codes = (_with_noinline(_with_access_types(_without_none(library.get_llvm_str())), apart) for library in libraries)
    module, *others = map(llvm.parse_assembly, codes)
    for other in others:
        module.link_in(other)
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = "internal"
    [function] = (module.get_function(kernel.symbol) for kernel in kernels if kernel.function is exported)
    function.name, function.linkage = SYMBOL, "external"
    assert all(b"noinline" in b" ".join(module.get_function(symbol).attributes) for symbol in apart)
    return module


def _without_none(code: str) -> str:
    """No caller looks at a None, and it need not keep a place for one that is never written."""
    return re.sub(r"(?m)^ *store ptr null, ptr %retptr\b.*$", "", code)


def _with_noinline(code: str, symbols: set[str]) -> str:
    """In the text, because before llvmlite 0.48 `add_function_attribute` marks the return value instead."""
    header = r'(?m)^define [^@]*@"?([^"(]+).*\)(?: local_unnamed_addr)?'
    return re.sub(header, lambda match: match[0] + " noinline" * (match[1] in symbols), code)


def _with_access_types(code: str) -> str:
    """Tell LLVM that memory written as one type is not read as another, which spares reloads after each store.

    `jit` has already given each scalar of the state a type of its own. So a function must not write an array and
    read a view of it, unless a call to a `kernel` does one of the two.
    """
    access = rf"(?m)^ *(?:\S+ = load|store) ({'|'.join(_ELEMENTS)})[ ,][^!\n]*$"
    code = re.sub(access, lambda match: f"{match[0]}, !tbaa !{_FREE_NODE + _ELEMENTS.index(match[1])}", code)
    for number, element in enumerate(_ELEMENTS, _FREE_NODE):
        kind = f'!{{!"{element}", !{{!"{ACCESS_ROOT}"}}, i64 0}}'
        code += f"\n!{number} = !{{{kind}, {kind}, i64 0}}"
    return code


def _optimised(module: llvm.ModuleRef) -> llvm.ModuleRef:
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.loop_interleaving = options.slp_vectorization = True
    builder = llvm.create_pass_builder(target_machine(), options)
    builder.getModulePassManager().run(module, builder)
    return module


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    gc.set_threshold(300_000)  # by default, collecting takes a quarter of numba's time
    if llvm.get_process_triple().startswith("x86_64"):  # a choice that a kernel makes without a branch is a random one
        llvm.set_option("", "-x86-cmov-converter=false")
    kernels = _optimised(_translated(sys.argv[1]))
    if sys.argv[2:] == ["--assembly"]:
        print(target_machine().emit_assembly(kernels))
    else:
        sys.stdout.buffer.write(target_machine().emit_object(kernels))
