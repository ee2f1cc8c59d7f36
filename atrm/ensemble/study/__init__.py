"""Study files: a sweep and its figures, written down in TOML.

It may import all the rest of `ensemble`, and `formats`.
"""
