"""What is drawn over an image: the lattice, and what lies outside the domain."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from atrm.analysis import style

_OUTLINE, _GROUND = "#FF5C5C", "#2A788E"  # a red that viridis lacks, and its middle
_HATCHED: dict[str, Any] = {"hatch": "//", "edgecolor": (1, 1, 1, 0.5), "linewidth": 0, "hatch_linewidth": 0.6}


def outside(ax: Axes, across: np.ndarray, up: np.ndarray, inside: np.ndarray) -> None:
    """Grey, which thins out over the bins that the domain's edge cuts."""
    if (inside < 1).any():
        veil = np.tile(to_rgba(style.OUTSIDE), (*inside.shape, 1))
        veil[..., 3] = np.clip(1 - np.ma.filled(inside, 0) / (inside.max() or 1), 0, 1)
        ax.pcolormesh(across, up, veil, rasterized=True)


def lattice(ax: Axes, part: xr.Dataset, axes: list[str], edges: list[np.ndarray]) -> None:
    """Hatch and outline the bins whose molecules are mostly lattice, or all that lies before the interface."""
    across, up = edges
    present, share = (part[name].broadcast_like(part["value"]).transpose(*axes).values for name in ("value", "lattice"))
    present, held = ~np.isnan(present), share >= 0.5
    if not np.isnan(interface := np.atleast_1d(part["interface"].values)).all():
        finer = np.union1d(across, np.clip(interface[~np.isnan(interface)], across[0], across[-1]))
        present = present[np.searchsorted(across, finer[:-1], side="right") - 1]
        across, held = finer, present & ((finer[1:] + finer[:-1])[:, np.newaxis] / 2 < interface)

    row, column = np.nonzero(np.diff(held.T, axis=1, prepend=False, append=False))  # a run's two ends in turn
    left, right, low, high = across[column[::2]], across[column[1::2]], up[row[::2]], up[row[::2] + 1]
    boxes = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    ax.add_artist(PathPatch(Path.make_compound_path_from_polys(boxes), fill=False, **_HATCHED))

    i, j = np.nonzero((held[1:] != held[:-1]) & present[1:] & present[:-1])
    k, m = np.nonzero((held[:, 1:] != held[:, :-1]) & present[:, 1:] & present[:, :-1])
    upright = [[across[i + 1], up[j]], [across[i + 1], up[j + 1]]]
    level = [[across[k], up[m + 1]], [across[k + 1], up[m + 1]]]
    segments = np.concatenate([upright, level], axis=2).transpose(2, 0, 1)
    ax.add_collection(LineCollection(list(segments), colors=_OUTLINE, lw=1.1, capstyle="projecting"), autolim=False)


def key(data: xr.Dataset, regimes: bool) -> style.Entries:
    """What a legend should say of the marks on a view."""
    mostly, entries = "mostly " * data.attrs["averaged"], []
    if regimes:
        hatched = Patch(facecolor=_GROUND, edgecolor="white", linewidth=0, hatch="////")
        entries += [(hatched, f"{mostly}lattice"), (Patch(color=_GROUND), f"{mostly}particles")]
    if (data["inside"] == 0).any():
        entries.append((Patch(color=style.OUTSIDE), "outside"))
    return entries
