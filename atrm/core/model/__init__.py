"""What is simulated, as checked and frozen values: the box, the species, their reactions, and regions.

It imports nothing else of the core but `limits`.
"""

from atrm.core.model.reactions import Reaction
from atrm.core.model.regions import Ball, Box, Mask, Region
from atrm.core.model.supply import Bath, Change, Fill, Source
from atrm.core.model.system import Model

__all__ = ["Ball", "Bath", "Box", "Change", "Fill", "Mask", "Model", "Reaction", "Region", "Source"]
