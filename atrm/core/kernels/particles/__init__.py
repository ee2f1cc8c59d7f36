"""Molecules with positions: how they move, react, and are absorbed by the lattice.

It imports `state`, `random` and the compiler, and nothing of `lattice`.
"""
