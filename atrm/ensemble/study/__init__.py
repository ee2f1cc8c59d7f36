"""Study files: a sweep and its figures, written down in TOML."""
