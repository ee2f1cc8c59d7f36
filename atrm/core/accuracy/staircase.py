"""Whether a lattice parts a domain that is in one piece."""

from functools import lru_cache, reduce

import numpy as np
from scipy import ndimage

from atrm.core.model import Region
from atrm.core.model.geometry import reaches
from atrm.core.model.regions import Size

_MOST_CELLS = 2_000_000


def _lattice_pieces(inside: Region, size: Size, shape: tuple[int, ...]) -> np.ndarray:
    """Labels by compartment. Along each axis, thin cells about the middles alternate with the links between them."""
    edges = [
        (np.arange(n)[:, np.newaxis] + [0.499999, 0.500001]).ravel() * (length / n)
        for length, n in zip(size, shape, strict=True)
    ]
    links = reduce(np.add, np.ix_(*(np.arange(2 * n - 1) % 2 for n in shape)))
    labels = ndimage.label(~reaches(~inside, size, edges) & (links <= 1))[0]
    return labels[(slice(None, None, 2),) * len(size)]


@lru_cache(maxsize=8)
def closes_a_passage(inside: Region, size: Size, shape: tuple[int, ...]) -> bool:
    """It sees a passage that whole cells of a finer grid can fill."""
    factor = min(int((_MOST_CELLS / np.prod(shape)) ** (1 / len(size))), 40) - 1 | 1
    if factor < 3 or (coarse := _lattice_pieces(inside, size, shape)).max() < 2:
        return False
    edges = [np.linspace(0, length, factor * n + 1) for length, n in zip(size, shape, strict=True)]
    fine = ndimage.label(~reaches(~inside, size, edges))[0][(slice(factor // 2, None, factor),) * len(size)]
    both = (coarse > 0) & (fine > 0)
    return len(set(zip(coarse[both], fine[both], strict=True))) > len(set(fine[both]))
