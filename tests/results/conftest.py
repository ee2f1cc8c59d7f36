import sys
from pathlib import Path

# The modules of results/ import one another as a script's neighbours do.
sys.path.append(str(Path(__file__).parents[2] / "results"))
