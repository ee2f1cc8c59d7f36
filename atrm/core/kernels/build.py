"""Compile the kernels with numba into one object file for this processor."""

from llvmlite import binding as llvm

from atrm.core.kernels.jit import compile_kernels
from atrm.core.kernels.native import ENTRY, target_machine
from atrm.core.kernels.step import obey


def kernel_module() -> llvm.ModuleRef:
    """The optimised kernels, with `step.obey` as their only exported function."""
    compile_kernels()
    (compiled,) = obey.overloads.values()  # type: ignore[attr-defined]
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    for function in module.functions:
        if function.name == compiled.fndesc.mangled_name:
            function.name = ENTRY
        elif not function.is_declaration:
            function.linkage = "internal"
    builder = llvm.create_pass_builder(target_machine(), llvm.create_pipeline_tuning_options())
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, builder)
    return module


def object_code() -> bytes:
    return bytes(target_machine().emit_object(kernel_module()))
