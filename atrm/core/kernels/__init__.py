"""The compiled part of a simulation. Start at `step`, which is one time step; `state` declares the data.

It imports `compiler` only. Inside, `step` imports `interface`, which imports `particles` and `lattice`.
"""

from pathlib import Path

from atrm.core.compiler.native import Program

call = Program(Path(__file__).parent, "atrm.core.kernels.step:run_command")
