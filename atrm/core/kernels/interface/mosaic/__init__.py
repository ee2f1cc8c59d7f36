"""A lattice of any shape, species by species: its faces, the molecules that cross them, and its rule.

It imports `particles`, `lattice` and `exchange`.
"""
