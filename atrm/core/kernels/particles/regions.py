"""Whether a point lies in a region."""

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.space import Point
from atrm.core.kernels.state import AND, BALL, BOX, MASK, NOT, Regions, State


@inline
def _in_shape(regions: Regions, k: int, at: Point) -> bool:
    operation, numbers = regions.operations[k], regions.numbers[k]
    if operation[0] == BOX:
        inside = True
        for axis in range(3):
            inside &= numbers[axis] <= at[axis] <= numbers[3 + axis]
        return inside
    if operation[0] == BALL:
        return (at[0] - numbers[0]) ** 2 + (at[1] - numbers[1]) ** 2 + (at[2] - numbers[2]) ** 2 <= numbers[3] ** 2
    pixel = 0
    for axis in range(3):
        pixel = pixel * operation[2 + axis] + min(int(at[axis] * numbers[axis]), operation[2 + axis] - 1)
    return regions.pixels[operation[1] + pixel] != 0


@kernel
def contains(regions: Regions, zone: int, at: Point) -> bool:
    """Run a zone's program, with the bits of an integer for a stack. The point must be in the box."""
    stack = 0
    for k in range(regions.start[zone], regions.start[zone + 1]):
        operation = regions.operations[k, 0]
        if operation <= MASK:
            stack = 2 * stack + _in_shape(regions, k, at)
        elif operation == NOT:
            stack ^= 1
        else:
            stack = stack >> 1 & (stack | ~1) if operation == AND else stack >> 1 | stack & 1
    return stack == 1


@inline
def happens_at(state: State, reaction: int, at: Point) -> bool:
    zone = state.chemistry.zone[reaction]
    return zone < 0 or contains(state.regions, zone, at)
