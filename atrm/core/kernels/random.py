"""Random variates, made a block at a time by loops without branches, which the compiler vectorises."""

import math

import numpy as np
from numpy import float32, int32, uint32, uint64

from atrm.core.kernels.jit import inline, kernel
from atrm.core.kernels.layout import Floats, Singles
from atrm.core.kernels.state import BLOCK, LANES, Random

# The 39 bits behind a single-precision exponential give none above this; a normal's radius ends at 7.4.
GREATEST_EXPONENTIAL = 40 * math.log(2)

_ROOT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))
_ONE_BITS = np.float64(1).view(uint64)


@kernel
def draw_words(random: Random) -> None:
    """Advance every lane by one round of SFC64."""
    a, b, c, words = random.a, random.b, random.c, random.words
    counter = uint64(random.counter)
    random.counter += 1
    for i in range(LANES):
        old_b, old_c = b[i], c[i]
        word = a[i] + old_b + counter
        a[i] = old_b ^ (old_b >> uint64(11))
        b[i] = old_c + (old_c << uint64(3))
        c[i] = ((old_c << uint64(24)) | (old_c >> uint64(40))) + word
        words[i] = word


@inline
def exponential_from(high: uint32, low: uint32) -> float32:
    """-log u, for u made of 31 bits of `high` and the lowest 8 of `low`."""
    fine = float32(int32(low & 255)) * float32(2.0**-39) + float32(2.0**-40)
    bits = float32(float32(int32(high >> 1)) * float32(2.0**-31) + fine).view(int32)
    # u = m 2^e with m within a factor √2 of 1, and log m = 2 artanh((m - 1) / (m + 1)).
    e = int32(int32(bits - _ROOT_HALF_BITS) >> 23)
    m = int32(bits - (e << 23)).view(float32)
    s = (float32(1) - m) / (float32(1) + m)
    q = s * s
    series = float32(2) + q * (float32(2 / 3) + q * (float32(2 / 5) + q * (float32(2 / 7) + q * float32(2 / 9))))
    return s * series - float32(e) * float32(math.log(2))


@kernel
def fill_normals(random: Random, out: Singles) -> None:
    """BLOCK normals by the Box–Muller transform."""
    draw_words(random)
    halves = random.words.view(uint32)
    for i in range(LANES):
        high, low = halves[i], halves[LANES + i]
        radius = np.sqrt(float32(2) * exponential_from(high, low))
        radius = uint32(float32(radius).view(uint32) ^ (high << 31)).view(float32)
        # Half the angle lies within ±π/4, where short series are exact to rounding. The sign of the radius
        # covers the other half of the circle.
        t = float32(int32(int32(low) >> 8)) * float32(math.pi * 2.0**-25) + float32(math.pi * 2.0**-26)
        q = t * t
        sine = float32(1 / 120) + q * (float32(-1 / 5040) + q * float32(1 / 362880))
        sine = t + t * q * (float32(-1 / 6) + q * sine)
        cosine = float32(1 / 24) + q * (float32(-1 / 720) + q * float32(1 / 40320))
        cosine = float32(1) + q * (float32(-1 / 2) + q * cosine)
        chord = (radius + radius) * sine
        out[i] = chord * cosine
        out[LANES + i] = radius - chord * sine


@kernel
def fill_exponentials(random: Random, out: Singles) -> None:
    """LANES unit exponentials. Bits 8 to 31 of the upper half of `random.words` stay unused."""
    draw_words(random)
    halves = random.words.view(uint32)
    for i in range(LANES):
        out[i] = exponential_from(halves[i], halves[LANES + i])


@kernel
def fill_uniforms(random: Random, out: Floats) -> None:
    """LANES uniforms on [0, 1), of 52 bits each."""
    draw_words(random)
    words = random.words
    for i in range(LANES):
        out[i] = uint64((words[i] >> uint64(12)) | _ONE_BITS).view(np.float64) - 1.0


@inline
def uniform(random: Random) -> float:
    if random.uniforms_used == LANES:
        fill_uniforms(random, random.uniforms)
        random.uniforms_used = 0
    random.uniforms_used += 1
    return random.uniforms[uint64(random.uniforms_used - 1)]


@inline
def normal(random: Random) -> float:
    if random.normals_used == BLOCK:
        fill_normals(random, random.normals)
        random.normals_used = 0
    random.normals_used += 1
    return random.normals[uint64(random.normals_used - 1)]


@inline
def exponential(random: Random) -> float:
    """A unit exponential in single precision, for lengths."""
    if random.exponentials_used == LANES:
        fill_exponentials(random, random.exponentials)
        random.exponentials_used = 0
    random.exponentials_used += 1
    return random.exponentials[uint64(random.exponentials_used - 1)]


@kernel
def wait(random: Random, rate: float) -> float:
    """The time to the next event, in double precision, so that the rarest events keep their rate."""
    return -math.log(1.0 - uniform(random)) / rate if rate > 0 else math.inf


@inline
def below(random: Random, n: int) -> int:
    """A uniform integer from 0 to n - 1."""
    return int(uniform(random) * n)
