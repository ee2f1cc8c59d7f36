"""The two problems of Robinson, Flegg and Erban, ready to be swept.

It imports `core`, and nothing of sweeps.
"""

from atrm.experiments._fisher import fisher
from atrm.experiments._morphogen import morphogen

__all__ = ["fisher", "morphogen"]
