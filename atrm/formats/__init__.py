"""Files that people write, read into plain values and into models.

It may import `core`, and nothing of sweeps. Sweeps may import only the modules that do not import `core`.
"""

MODEL_SUFFIXES = (".toml", ".xml", ".sbml", ".ant")
