"""Teach numba the state's dataclasses, and translate each kernel for the one signature in its annotations.

In a kernel a dataclass is a pointer into a `memory.Block`, so passing one costs nothing. Kernels allocate
nothing and count no references.
"""

from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import Any, NamedTuple, TypeVar, get_args, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.compiler import Flags, compile_extra
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.registry import cpu_target
from numba.core.target_extension import target_override
from numba.core.typing.templates import AttributeTemplate, infer_getattr, make_concrete_template
from numba.extending import models, register_model

from atrm.core.compiler.memory import array_kind, layout
from atrm.core.compiler.native import ACCESS_ROOT

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

intrinsic: Callable[..., Any] = numba.extending.intrinsic
signed: Any = np.int64  # in a kernel, int() leaves an unsigned integer unsigned

_WORD = ir.IntType(64)
_kernels: list[tuple[Callable[..., Any], bool]] = []  # each with whether to inline it


class _Pointer(types.Type):
    def __init__(self, cls: type) -> None:
        self.slots = layout(cls)[0]
        super().__init__(cls.__name__)


@register_model(_Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pointer: _Pointer) -> None:
        super().__init__(manager, pointer, _WORD.as_pointer())


def _numba_type(annotation: Any) -> Any:
    element, ndim = array_kind(annotation)
    if ndim:
        return types.Array(numba.from_dtype(element), ndim, "C")
    if is_dataclass(annotation):
        return _Pointer(annotation)  # type: ignore[arg-type]
    if get_args(annotation):
        return types.Tuple([_numba_type(item) for item in get_args(annotation)])
    plain = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}
    return plain.get(annotation) or numba.from_dtype(annotation)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, pointer: _Pointer, name: str) -> Any:  # type: ignore[override]
        return _numba_type(pointer.slots[name].annotation) if name in pointer.slots else None


def _address(builder: Any, base: Any, offset: int, held: Any) -> Any:
    return builder.bitcast(builder.gep(base, [_WORD(offset)], inbounds=True), held.as_pointer())


def _unaliased(access: Any, pointer: _Pointer, name: str) -> Any:
    """Only an access to the same field of the same class can touch this memory."""
    node = access.module.add_metadata
    kind = node([f"{pointer.name}.{name}", node([ACCESS_ROOT]), _WORD(0)])
    access.set_metadata("tbaa", node([kind, kind, _WORD(0)]))
    return access


def _load_array(context: Any, builder: Any, kind: Any, base: Any, offset: int) -> Any:
    def fixed(word: int, held: Any) -> Any:  # no kernel moves or reshapes an array
        value = builder.load(_address(builder, base, offset + word, held))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    element = context.get_data_type(kind.dtype)
    shape = [fixed(1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(element))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = fixed(0, element.as_pointer())
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@lower_getattr_generic(_Pointer)
def _get_field(context: Any, builder: Any, pointer: _Pointer, base: Any, name: str) -> Any:
    slot = pointer.slots[name]
    kind = _numba_type(slot.annotation)
    if slot.ndim:
        return _load_array(context, builder, kind, base, slot.offset)
    if isinstance(kind, _Pointer):
        return _address(builder, base, slot.offset, _WORD)
    return _unaliased(builder.load(_address(builder, base, slot.offset, context.get_value_type(kind))), pointer, name)


@lower_setattr_generic(_Pointer)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (pointer, given), (base, value) = signature.args, arguments
    slot = pointer.slots[name]
    value = context.cast(builder, value, given, _numba_type(slot.annotation))
    _unaliased(builder.store(value, _address(builder, base, slot.offset, value.type)), pointer, name)


def pointer_to(cls: type[T]) -> Callable[[int], T]:
    """A kernel's way from the address of a block to the dataclass that lies there."""

    def at(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], _WORD.as_pointer())

        return _Pointer(cls)(address), generate

    return intrinsic(at)


def kernel(function: F) -> F:
    """Mark a function as compiled code. It must be defined after the kernels that it calls."""
    _kernels.append((function, False))
    return function


def inline(function: F) -> F:
    """Mark a function as compiled code that is merged into each caller."""
    _kernels.append((function, True))
    return function


def _flags(inlined: bool) -> Flags:
    flags: Any = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inlined
    flags.fastmath = {"contract"}  # fused multiply-add is the only liberty taken with floating point
    return flags


class Translation(NamedTuple):
    function: Callable[..., Any]
    inlined: bool
    symbol: str
    libraries: list[Any]  # its own LLVM code, and that of the built-in functions that it calls


def translate() -> Iterator[Translation]:
    """Each kernel as LLVM code, callees first."""
    typing, target = cpu_target.typing_context, cpu_target.target_context
    for function, inlined in _kernels:
        hints = get_type_hints(function, include_extras=True)
        returned, arguments = _numba_type(hints.pop("return")), tuple(map(_numba_type, hints.values()))
        with target_override("cpu"):
            result = compile_extra(typing, target, function, arguments, returned, _flags(inlined), {})
        template = make_concrete_template(function.__name__, function, [result.signature])
        typing.insert_user_function(function, template)
        target.insert_user_function(function, result.fndesc)
        libraries = [result.library, *result.library._linking_libraries]
        yield Translation(function, inlined, result.fndesc.mangled_name, libraries)
