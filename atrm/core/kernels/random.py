"""Random variates, made a block at a time by loops without branches, which the compiler vectorises."""

import math
from collections.abc import Callable

import numpy as np
from numpy import float32, int32, uint32, uint64

from atrm.core.compiler.instructions import rarely
from atrm.core.compiler.jit import inline, kernel
from atrm.core.compiler.memory import Floats, Singles
from atrm.core.kernels.state import BLOCK, GENERATORS, LANES, Random

# The 39 bits behind a single-precision exponential give none above this; a normal's radius ends at 7.4.
GREATEST_EXPONENTIAL = 40 * math.log(2)

Cubic = tuple[float32, float32, float32, float32]

_ROOT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))
_ONE_BITS = np.float64(1).view(uint64)


def _cubic_in_square(function: Callable[[np.ndarray], np.ndarray], end: float) -> Cubic:
    """Coefficients in x² for an even function on (-end, end). Those below are exact to single precision."""
    fit = np.polynomial.Chebyshev.interpolate(lambda square: function(np.sqrt(square)), 3, [0, end**2])
    a, b, c, d = fit.convert(kind=np.polynomial.Polynomial).coef.astype(float32)
    return a, b, c, d


_LOG = _cubic_in_square(lambda s: 2 * np.arctanh(s) / s, 3 - math.sqrt(8))
_SINE = _cubic_in_square(lambda t: math.sqrt(2) * np.sin(t) / t, math.pi / 4)
_COSINE = _cubic_in_square(lambda t: math.sqrt(2) * np.cos(t), math.pi / 4)


@inline
def _cubic(c: Cubic, x: float32) -> float32:
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]))


@kernel
def draw_words(random: Random) -> None:
    """LANES words of 64 bits: a few rounds of SFC64 from each generator."""
    a, b, c, words, counter = random.a, random.b, random.c, random.words, random.counter
    random.counter += LANES // GENERATORS
    for i in range(GENERATORS):
        p, q, r = a[i], b[i], c[i]
        for turn in range(LANES // GENERATORS):
            words[turn * GENERATORS + i] = word = p + q + uint64(counter + turn)
            p, q, r = q ^ (q >> uint64(11)), r + (r << uint64(3)), ((r << uint64(24)) | (r >> uint64(40))) + word
        a[i], b[i], c[i] = p, q, r


@kernel
def fill_exponentials(random: Random, out: Singles) -> None:
    """LANES unit exponentials, -log u. Each u takes 31 bits of a `high` half-word and 8 of a `low` one.

    That leaves the lowest bit of `high`, and the highest 23 of `low`, in `random.words` for the caller.
    """
    draw_words(random)
    halves = random.words.view(uint32)
    for i in range(LANES):
        high, low = halves[i], halves[LANES + i]
        scaled = float32(int32(high >> 1)) * float32(512) + float32(int32(low & 511 | 1))  # 2⁴⁰ u
        # u = m 2^e with m within a factor √2 of 1, and log m = 2 artanh((m - 1) / (m + 1)).
        bits = int32(float32(scaled).view(int32) - _ROOT_HALF_BITS - (40 << 23))
        e, m = int32(bits >> 23), int32((bits & 0x7FFFFF) + _ROOT_HALF_BITS).view(float32)
        s = (float32(1) - m) / (float32(1) + m)
        out[i] = s * _cubic(_LOG, s * s) - float32(e) * float32(math.log(2))


@kernel
def fill_normals(random: Random, out: Singles) -> None:
    """BLOCK normals by the Box–Muller transform.

    Half the angle lies within ±π/4, where cubics suffice; the sign of the radius covers the rest of the circle.
    """
    fill_exponentials(random, out)
    halves = random.words.view(uint32)
    for i in range(LANES):
        radius = uint32(float32(np.sqrt(out[i] + out[i])).view(uint32) ^ (halves[i] << 31)).view(float32)
        t = float32(int32(halves[LANES + i])) * float32(math.pi * 2.0**-33)
        sine, cosine = t * _cubic(_SINE, t * t), _cubic(_COSINE, t * t)  # each times √2
        out[i], out[LANES + i] = radius * sine * cosine, radius - radius * sine * sine


@kernel
def fill_block(random: Random, count: int) -> None:
    """Begin `random.block` with this many normals. Less than most of a block comes from the stock, to waste none."""
    done = 0
    if count > BLOCK - BLOCK // 8:
        fill_normals(random, random.block)
        return
    while done < count:
        if random.normals_used == BLOCK:
            fill_normals(random, random.normals)
            random.normals_used = 0
        stock, out = random.normals[random.normals_used :][: count - done], random.block[done:]
        for i in range(len(stock)):
            out[i] = stock[i]
        done, random.normals_used = done + len(stock), random.normals_used + len(stock)


@kernel
def fill_uniforms(random: Random, out: Floats) -> None:
    """LANES uniforms on [0, 1), of 52 bits each."""
    draw_words(random)
    words = random.words
    for i in range(LANES):
        out[i] = uint64((words[i] >> uint64(12)) | _ONE_BITS).view(np.float64) - 1.0


@inline
def uniform(random: Random) -> float:
    if rarely(random.uniforms_used == LANES):
        fill_uniforms(random, random.uniforms)
        random.uniforms_used = 0
    random.uniforms_used += 1
    return random.uniforms[uint64(random.uniforms_used - 1)]


@inline
def normal(random: Random) -> float:
    if rarely(random.normals_used == BLOCK):
        fill_normals(random, random.normals)
        random.normals_used = 0
    random.normals_used += 1
    return random.normals[uint64(random.normals_used - 1)]


@inline
def exponential(random: Random) -> float:
    """A unit exponential in single precision."""
    if rarely(random.exponentials_used == LANES):
        fill_exponentials(random, random.exponentials)
        random.exponentials_used = 0
    random.exponentials_used += 1
    return random.exponentials[uint64(random.exponentials_used - 1)]


@inline
def wait(random: Random, rate: float) -> float:
    """The time to the next event, in double precision, so that the rarest events keep their rate."""
    return -math.log(1.0 - uniform(random)) / rate if rate > 0 else math.inf


@inline
def below(random: Random, n: int) -> int:
    """A uniform integer from 0 to n - 1."""
    return int(uniform(random) * n)
