"""Visit the few items that a vectorised loop has marked, 64 at a time and with no branch for each of the others."""

from numpy import uint64

from atrm.core.compiler.instructions import flags_as_bits, trailing_zeros
from atrm.core.compiler.jit import inline
from atrm.core.compiler.memory import Bytes

GROUP = 64


@inline
def marked(marks: Bytes, start: int, end: int) -> uint64:
    """As bits, those of the group at `start` that come before `end`. The array must hold the whole group."""
    return flags_as_bits(marks, start) & (~uint64(0) >> uint64(max(start + GROUP - end, 0)))


@inline
def take_first(bits: uint64, start: int) -> tuple[uint64, uint64]:
    """The index of the group's first marked item, and the bits that are left."""
    return uint64(start) + trailing_zeros(bits), bits & (bits - uint64(1))
