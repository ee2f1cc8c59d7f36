"""Whether a point, or a straight path, lies in a region."""

import math

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.space import Point, Vector, along, within_walls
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


@inline
def _ahead(distance: float, speed: float) -> float:
    return distance / speed if distance * speed > 0 else math.inf


@inline
def _to_next_edge(regions: Regions, k: int, at: Point, offset: Vector) -> float:
    """In multiples of `offset`, to where a line may next enter or leave one shape."""
    operation, numbers, nearest = regions.operations[k, 0], regions.numbers[k], math.inf
    if operation == BALL:
        a, b, c = 0.0, 0.0, -(numbers[3] ** 2)
        for axis in range(3):
            x = at[axis] - numbers[axis]
            a, b, c = a + offset[axis] ** 2, b + x * offset[axis], c + x * x
        root = math.sqrt(max(b * b - a * c, 0.0))
        return min(_ahead(-b - root, a), _ahead(root - b, a))
    for axis in range(3 if operation <= MASK else 0):
        low, high = numbers[axis], numbers[3 + axis]
        if operation == MASK and numbers[axis] > 0:
            low = math.floor(at[axis] * numbers[axis]) / numbers[axis]
            high = low + 1 / numbers[axis]
        nearest = min(nearest, _ahead(low - at[axis], offset[axis]), _ahead(high - at[axis], offset[axis]))
    return nearest


@kernel
def contains_path(state: State, zone: int, start: Point, offset: Vector) -> bool:
    """Test one point between every two edges that a straight path meets, so that no wall is too thin to count.

    The path may pass through periodic walls only.
    """
    regions, space, done = state.regions, state.space, 0.0
    while done < 1:
        at, ahead = within_walls(space, along(start, offset, done)), 1 - done
        for axis in range(3):
            if space.periodic[axis]:
                ahead = min(ahead, _ahead(-at[axis], offset[axis]), _ahead(space.high[axis] - at[axis], offset[axis]))
        for k in range(regions.start[zone], regions.start[zone + 1]):
            ahead = min(ahead, _to_next_edge(regions, k, at, offset))
        if not contains(regions, zone, within_walls(space, along(at, offset, ahead / 2))):
            return False
        done += ahead + 1e-7
    return contains(regions, zone, within_walls(space, along(start, offset, 1.0)))
