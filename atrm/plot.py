"""Plots of results. Each but `movie` takes `ax=` and returns the matplotlib Axes that it drew on."""

from atrm.analysis.curves import errorbars, lines, scatter
from atrm.analysis.images import field, kymograph
from atrm.analysis.maps import colour
from atrm.analysis.movies import movie
from atrm.analysis.profiles import profile

__all__ = ["colour", "errorbars", "field", "kymograph", "lines", "movie", "profile", "scatter"]
