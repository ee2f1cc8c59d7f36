"""Plots of results. Each takes `ax=` and returns the matplotlib Axes that it drew on."""

from atrm.analysis.curves import errorbars, lines, scatter
from atrm.analysis.maps import colour
from atrm.analysis.profiles import profile

__all__ = ["colour", "errorbars", "lines", "profile", "scatter"]
